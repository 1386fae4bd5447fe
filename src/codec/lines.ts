/* The text format: a string or an id on each line, and a blank line for a missing cell. */
import type { ByteList } from '../allocators/byte-list.js';
import { NULL, WORD_BYTES } from '../memory/heap.js';
import { firstMarked, isDigit, LF, lineEnds, SPACE, TAB, viewOf, ZERO } from './ascii.js';
import { MAX_ID_DIGITS, writeId } from './decimal.js';
import { InterndError } from './errors.js';
import { type KeyList, nextKey } from './key-list.js';
import { countLineEnds, lineEnd, nextLine } from './line-ends.js';
import { copyOut, DATA, dataWords, ID, LENGTH, NO_ID, type Packed } from './packed.js';
import { MAX_ID } from './wire.js';
import type { WordList } from './word-list.js';
import { firstInvalidByte } from './wtf8.js';

/** `lineEnd`, a word at a time. */
function findLineEnd(text: Uint8Array, view: DataView, start: number): number {
  let at = start;
  for (; at + WORD_BYTES <= text.length; at += WORD_BYTES) {
    const marks = lineEnds(view.getInt32(at, true));
    if (marks !== 0) return at + firstMarked(marks);
  }
  return lineEnd(text, at);
}

export function readLineKeys(text: Uint8Array, keys: KeyList): void {
  const view = viewOf(text);
  for (let start = 0; start < text.length;) {
    const end = findLineEnd(text, view, start);
    if (end === start) keys.pushMissing();
    else keys.push(view, start, end - start);
    start = nextLine(text, end);
  }
}

/** The id between `start` and `end`, or NO_ID if there is only white space. */
export function parseId(text: Uint8Array, start: number, end: number, index: number): number {
  let at = start;
  let last = end;
  while (at < last && (text[at] === SPACE || text[at] === TAB)) at++;
  while (at < last && (text[last - 1] === SPACE || text[last - 1] === TAB)) last--;
  if (at === last) return NO_ID;
  let id = 0;
  for (; at < last && isDigit(text[at]); at++) id = id * 10 + text[at] - ZERO;
  if (at === last && id <= MAX_ID) return id;
  const message = `This is not an id. Give one whole number from 0 to ${MAX_ID}, in digits alone.`;
  throw new InterndError('INVALID_REQUEST', message, index);
}

export function readLineIds(text: Uint8Array, ids: WordList): void {
  for (let start = 0; start < text.length;) {
    const end = lineEnd(text, start);
    ids.push(parseId(text, start, end, ids.count));
    start = nextLine(text, end);
  }
}

export function writeLineIds(out: ByteList, keys: KeyList): void {
  const { words, end } = keys;
  out.reserve(keys.count * (MAX_ID_DIGITS + 1));
  const { bytes } = out;
  let at = out.length;
  for (let key = keys.first; key < end; key = nextKey(words, key)) {
    if (words[key + ID] !== NO_ID) at = writeId(bytes, at, words[key + ID]);
    bytes[at++] = LF;
  }
  out.length = at;
}

function fitsOnALine(words: Int32Array, text: Packed): boolean {
  const length = words[text + LENGTH];
  let marks = 0;
  for (let index = 0; index < dataWords(length); index++) {
    marks |= lineEnds(words[text + DATA + index]);
  }
  return length > 0 && marks === 0;
}

function notText(reason: string, index: number): InterndError {
  const remedy = 'Resolve it as application/json or application/octet-stream.';
  return new InterndError('NOT_TEXT', `The string ${reason}. ${remedy}`, index);
}

export function writeLineStrings(out: ByteList, records: WordList): void {
  const { words } = records;
  for (let index = 0; index < records.count; index++) {
    const text = records.at(index) as Packed;
    if (text !== NULL) {
      if (!fitsOnALine(words, text)) throw notText('is empty or holds a line end', index);
      out.reserve(words[text + LENGTH] + WORD_BYTES);
      out.length = copyOut(words, text, out.view, out.length);
    }
    out.push(LF);
  }
  const invalidAt = firstInvalidByte(out.bytes.subarray(0, out.length));
  if (invalidAt >= 0)
    throw notText('is not UTF-8', countLineEnds(out.bytes.subarray(0, invalidAt)));
}
