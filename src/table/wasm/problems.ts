/* The kernel's refusals, in words. */
import { OutOfMemoryError } from '../../allocators/allocator.js';
import { type ErrorCode, InterndError, MalformedChunkError } from '../../wire/errors.js';
import { batchTooLarge, emptyString, type Limits, stringTooLong } from '../../wire/limits.js';
import { MAX_ID } from '../../wire/wire.js';
import { Field, NONE, Problem } from './contract.js';

const JSON_NEEDS: Partial<Record<Problem, string>> = {
  [Problem.StringsObject]: 'an object like {"strings": ["a", "b"]}',
  [Problem.IdsObject]: 'an object like {"ids": [0, 1]}',
  [Problem.EntryObject]: 'an object like {"id": 0, "string": "a"}',
  [Problem.StringsField]: 'the field "strings" or "string"',
  [Problem.IdsField]: 'the field "ids" or "id"',
  [Problem.StringsOrIdsField]:
    'the field "strings", "string", "ids" or "id" alone, or else "prefix", or "fromId" and "toId"',
  [Problem.EntryField]: 'the field "id" or "string"',
  [Problem.Base64Field]: 'the field "base64"',
  [Problem.BothFields]: 'both "id" and "string"',
  [Problem.Colon]: '":"',
  [Problem.Array]: 'an array',
  [Problem.CommaOrBracket]: '"," or "]"',
  [Problem.LastBrace]: '"}" (no further field is allowed)',
  [Problem.Brace]: '"}"',
  [Problem.End]: 'to end',
  [Problem.Value]: 'a string in quotes, or {"base64": "..."}',
  [Problem.Base64Text]: 'base64 in quotes',
  [Problem.ClosingQuote]: 'a closing quote',
  [Problem.ControlEscape]: 'an escape for the control character',
  [Problem.ValidEscape]: 'a valid escape (a backslash is written \\\\)',
  [Problem.RowObject]: 'an object, with one on each line,',
  [Problem.Key]: 'a key in quotes',
  [Problem.CommaOrBrace]: '"," or "}"',
  [Problem.AnyValue]: 'a value',
  [Problem.Id]: `an id (a whole number from 0 to ${MAX_ID}, without quotes)`,
};

const AS_BYTES = 'Resolve it as application/json or application/octet-stream.';

// prettier-ignore
const FIXED: Partial<Record<Problem, [ErrorCode, string]>> = {
  [Problem.IdsExhausted]: ['IDS_EXHAUSTED', 'The namespace has given out its last id. Put new strings in another one.'],
  [Problem.NotBase64]: ['INVALID_ENCODING', 'The value is not base64: use A-Z, a-z, 0-9, + and /, padded with =.'],
  [Problem.FrameCutShort]: ['INVALID_REQUEST', 'The body ends inside a string. Send each as a little-endian u32 length, then its bytes; send lines as text/plain.'],
  [Problem.NotAnId]: ['INVALID_REQUEST', `This is not an id. Give one whole number from 0 to ${MAX_ID}, in digits alone.`],
  [Problem.NotOneLine]: ['NOT_TEXT', `The string is empty or holds a line end. ${AS_BYTES}`],
  [Problem.NotUtf8]: ['NOT_TEXT', `The string is not UTF-8. ${AS_BYTES}`],
  [Problem.OpenQuote]: ['INVALID_REQUEST', 'A quote opens here, and never closes. If quotes are plain characters in this file, pass --quote none.'],
  [Problem.BackslashQuote]: ['INVALID_REQUEST', 'A quote inside quotes is written as \\". Pass --escape backslash to read it.'],
  [Problem.PaddedQuote]: ['INVALID_REQUEST', 'A space is between a delimiter and a quote. Pass --trim if it is only layout, or --no-trim if both are part of the cell.'],
  [Problem.QuotedRows]: ['INVALID_REQUEST', 'A quote opens here, and would make one cell of several whole rows. Pass --quote none if quotes are plain characters in this file, or --quote \'"\' if it is one cell.'],
  [Problem.ShortComment]: ['INVALID_REQUEST', 'The row lacks a column that was named. If lines that start with # are comments, pass --comment \'#\'.'],
  [Problem.NeedsQuotes]: ['NOT_TEXT', 'The string of this id can only be written inside quotes, which --quote none rules out.'],
  [Problem.NeedsDelimiter]: ['INVALID_REQUEST', 'The cell holds a comma, which is to part it from the column that --suffix adds. Give another --delimiter.'],
  [Problem.NotStringField]: ['INVALID_REQUEST', 'A field that was named holds a boolean or an object. It must hold a string, an array of strings or null; a dotted name reaches into an object.'],
  [Problem.IntegerField]: ['INVALID_REQUEST', 'A field that was named holds a number. Pass --as-text to take an integer as its digits.'],
  [Problem.FractionField]: ['INVALID_REQUEST', 'A field that was named holds a number that is not written as an integer. Only a string, or with --as-text an integer, can have an id.'],
  [Problem.NotOneValue]: ['INVALID_REQUEST', 'A field that was named comes twice, or holds a boolean, an array or an object. It must hold one string or number.'],
  [Problem.SuffixTaken]: ['INVALID_REQUEST', 'The row already has a field with the name that --suffix would add. Give another --suffix.'],
  [Problem.NotIdField]: ['INVALID_REQUEST', 'A field that was named is not an id, an array of ids or null.'],
  [Problem.TooDeep]: ['INVALID_REQUEST', 'The JSON nests more than 1,000 deep.'],
  [Problem.StrayQuote]: ['INVALID_REQUEST', 'A quote opens here, and the next one does not end a cell, so this one may never close. Inside quotes, write a quote as "". If quotes are plain characters in this file, pass --quote none.'],
  [Problem.MixedLineEnds]: ['INVALID_REQUEST', 'Some rows end with LF and others with a CR alone, which may instead be part of a cell. Quote that cell, or end all the rows alike.'],
  [Problem.UnknownId]: ['UNKNOWN_ID', 'No string has the id in this cell: it was never given, or has been deleted.'],
  [Problem.CellNotUtf8]: ['NOT_TEXT', 'The string of this id is not UTF-8. Get it with internd resolve -0.'],
};

/** `index` is the element at fault, or NONE. What `detail` is depends on the problem. */
export function errorFor(problem: Problem, index: number, detail: number, limits: Limits): Error {
  const coded = (code: ErrorCode, message: string): Error =>
    new InterndError(code, message, index === NONE ? undefined : index);
  switch (problem) {
    case Problem.OutOfMemory:
      return new OutOfMemoryError(detail >>> 0);
    case Problem.MalformedChunk:
      return new MalformedChunkError('a string runs past the end of its chunk');
    case Problem.StringTooLong:
      return stringTooLong(limits, index);
    case Problem.EmptyString:
      return emptyString(index);
    case Problem.BatchTooLarge:
      return batchTooLarge(limits);
    case Problem.RepeatedField:
      return coded('INVALID_REQUEST', `The field "${Field[detail].toLowerCase()}" is there twice.`);
    case Problem.ShortRow:
      return coded(
        'INVALID_REQUEST',
        `The row has ${detail} cell${detail === 1 ? '' : 's'}, so it lacks a column that was named. If it should have more, check --delimiter.`,
      );
    case Problem.LongRow:
      return coded(
        'INVALID_REQUEST',
        `The row has ${detail} cells, which is more than the table has columns, so a cell may hold the delimiter. Quote that cell, or pass --ragged to count columns from the left.`,
      );
    default: {
      const fixed = FIXED[problem];
      if (fixed) return coded(...fixed);
      const where = detail === NONE ? 'but it ends' : `at byte ${detail}`;
      return coded('INVALID_REQUEST', `The JSON needs ${JSON_NEEDS[problem]} ${where}.`);
    }
  }
}
