/*
 * Writes a block again, with each of its cells replaced by what the server answered for it.
 *
 *   answers:  for each group, the offset of its next answer | the groups' answers, in the binary format
 */
import { CsvFlag, NONE, Problem } from '../../src/table/wasm/contract';
import { APOSTROPHE, byteAt, COMMA, isDigit, LF, POINT, positionIn } from '../base/ascii';
import { Check } from '../base/check';
import { refuse } from '../base/host';
import { MISSING, NO_ID } from '../base/key';
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { writeText } from '../write/json-value';
import { bodyOf } from '../read/text';
import { Decimal, MAX_ID_DIGITS } from '../write/decimal';
import { isUtf8, pushBytes } from '../write/strings';
import { afterMark, Cell, Cells } from './cell';
import { Dialect } from './dialect';

/** The next `sizeBytes` of the cell's group. */
function take(answers: List, cell: Cell, sizeBytes: u32): usize {
  const offset = answers.wordAt(cell.group);
  Check.inside(answers.data + offset, sizeBytes, answers.data, answers.length);
  store<u32>(answers.data + <u32>cell.group * sizeof<u32>(), offset + sizeBytes);
  return answers.data + offset;
}

/** `missing` is the text of an unseen string's cell: up to four bytes, as a little-endian word. */
export function spliceIds(out: List, text: List, cells: List, answers: List, missing: u32): void {
  const missingBytes = (39 - clz(missing)) >> 3;
  const count = Cells.count(cells);
  out.reserve(<u64>text.length + <u64>count * MAX_ID_DIGITS);
  let from = bodyOf(text);
  let to = out.end;
  for (let index: u32 = 0; index < count; index++) {
    const cell = Cells.at(cells, index);
    const between = <u32>(bodyOf(text) + cell.start - from);
    Vector.copyOver(to, from, between);
    to += between;
    from += between + cell.length;
    const id = load<u32>(take(answers, cell, sizeof<u32>()));
    store<u32>(to, missing);
    to = id === NO_ID ? to + missingBytes : Decimal.write(to, id);
  }
  out.endAt(to);
  pushBytes(out, from, <u32>(text.end - from));
}

/** A spreadsheet runs a cell that starts so, unless it is only a number with a sign. */
function isFormula(start: usize, length: u32): bool {
  const lead = length === 0 ? NONE : positionIn('+-=@\t\r', byteAt(start));
  if (lead < 0 || lead > 1 || length === 1) return lead > 1;
  for (let at = start + 1; at < start + length; at++) {
    if (!isDigit(byteAt(at)) && byteAt(at) !== POINT) return true;
  }
  return false;
}

/** Whether a reader would end the cell inside the string, or take part of it for layout. */
function wouldSplit(start: usize, length: u32, isFirst: bool): bool {
  const dialect = Dialect.current;
  const end = start + length;
  if (length === 0) return true;
  if (isFirst && (dialect.isComment(byteAt(start)) || afterMark(start) !== start)) return true;
  const isPadded = dialect.isPadding(byteAt(start)) || dialect.isPadding(byteAt(end - 1));
  if (isPadded && dialect.has(CsvFlag.Trim)) return true;
  for (let at = start; at < end;) {
    const stops = dialect.stops(at);
    at += ctz(stops | (1 << STEP));
    if (stops === 0 || at >= end) continue;
    if (!dialect.isLead(byteAt(at)) || dialect.startsDelimiter(at, <u32>(end - at))) return true;
    at++;
  }
  return false;
}

function holds(start: usize, length: u32, byte: u32): bool {
  for (let done: u32 = 0; done < length; done += STEP) {
    const found = Vector.matchByte(start + done, byte);
    if (found !== 0) return done + ctz(found) < length;
  }
  return false;
}

function needsQuotes(start: usize, length: u32, isFirst: bool): bool {
  const dialect = Dialect.current;
  if (wouldSplit(start, length, isFirst)) return true;
  if (dialect.quote === <u32>NONE) return false;
  // Other programs take a file of one column for comma-separated.
  return (
    holds(start, length, dialect.quote) || (dialect.lead === LF && holds(start, length, COMMA))
  );
}

function pushQuoted(out: List, start: usize, length: u32, asText: bool): void {
  const quote = Dialect.current.quote;
  const escape = Dialect.current.escape;
  out.pushByte(quote);
  if (asText) out.pushByte(APOSTROPHE);
  for (let at = start; at < start + length; at++) {
    if (byteAt(at) === quote || byteAt(at) === escape) out.pushByte(escape);
    out.pushByte(byteAt(at));
  }
  out.pushByte(quote);
}

/** Takes the length of the cell's string. Its bytes come next. */
function takeLength(answers: List, cell: Cell): u32 {
  const length = load<u32>(take(answers, cell, sizeof<u32>()));
  if (length === MISSING) refuse(Problem.UnknownId, cell.line, 0);
  return length;
}

/** Copies the text from `from` up to the cell, and returns where the cell ends. */
function copyUpTo(out: List, text: List, from: usize, cell: Cell): usize {
  const start = bodyOf(text) + cell.start;
  pushBytes(out, from, <u32>(start - from));
  return start + cell.length;
}

export function spliceJsonStrings(out: List, text: List, cells: List, answers: List): void {
  let from = bodyOf(text);
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    from = copyUpTo(out, text, from, cell);
    const length = takeLength(answers, cell);
    const start = take(answers, cell, length);
    if (!writeText(out, start, start + length)) refuse(Problem.CellNotUtf8, cell.line, 0);
  }
  pushBytes(out, from, <u32>(text.end - from));
}

/** Returns the line of the first string that could run as a formula, or NONE. */
export function spliceStrings(
  out: List,
  text: List,
  cells: List,
  answers: List,

  keepsAsText: bool,
): i32 {
  let formulaLine = NONE;
  let from = bodyOf(text);
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    from = copyUpTo(out, text, from, cell);
    const length = takeLength(answers, cell);
    const start = take(answers, cell, length);
    if (!isUtf8(start, start + length)) refuse(Problem.CellNotUtf8, cell.line, 0);

    const mayRun = isFormula(start, length);
    if (mayRun && formulaLine === NONE) formulaLine = cell.line;
    const asText = mayRun && keepsAsText;
    const isQuoted = needsQuotes(start, length, cell.isFirst);
    if (Dialect.current.quote === <u32>NONE) {
      if (isQuoted) refuse(Problem.NeedsQuotes, cell.line, 0);
      if (asText) out.pushByte(APOSTROPHE);
      pushBytes(out, start, length);
    } else if (isQuoted || asText) {
      pushQuoted(out, start, length, asText);
    } else {
      pushBytes(out, start, length);
    }
  }
  pushBytes(out, from, <u32>(text.end - from));
  return formulaLine;
}
