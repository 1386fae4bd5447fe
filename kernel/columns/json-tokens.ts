/* Checks and skips the strings and numbers of any JSON, and leaves their bytes as they are. */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { BACKSLASH, byteAt, isDigit, POINT, QUOTE, ZERO } from '../base/ascii';
import { List } from '../base/list';
import { writeCodePoint } from '../base/utf8';
import { STEP, Vector } from '../base/vector';
import { JsonScanner, LOWER_CASE, spells } from '../read/json-scanner';

const PLUS: u32 = 0x2b;
const MINUS: u32 = 0x2d;
const LETTER_E: u32 = 0x65;

/** Reads up to the closing quote. Returns whether the string has an escape. */
export function skipString(json: JsonScanner, line: u32): bool {
  let hasEscape = false;
  let at = json.at;
  while (true) {
    json.text.checkStep(at);
    const specials = Vector.jsonSpecials(at);
    at += ctz(specials | (1 << STEP));
    if (specials === 0) continue;
    if (byteAt(at) === QUOTE) break;
    json.at = at;
    json.escape(line);
    at = json.at;
    hasEscape = true;
  }
  json.at = at + 1;
  return hasEscape;
}

/** Adds the text of a string that has been checked. It never takes more bytes than it had. */
export function pushUnescaped(json: JsonScanner, out: List, start: usize, end: usize): void {
  const resume = json.at;
  out.reserve(end - start);
  let to = out.end;
  for (let at = start; at < end;) {
    const escapes = Vector.matchByte(at, BACKSLASH);
    const plainBytes = min<usize>(ctz(escapes | (1 << STEP)), end - at);
    Vector.copyStep(to, at);
    to += plainBytes;
    at += plainBytes;
    if (escapes === 0 || at === end) continue;
    json.at = at;
    to = writeCodePoint(to, json.escape(NONE));
    at = json.at;
  }
  out.endAt(to);
  json.at = resume;
}

function skipDigits(json: JsonScanner, line: u32): void {
  if (!isDigit(byteAt(json.at))) json.unexpected(Problem.AnyValue, line);
  while (isDigit(byteAt(json.at))) json.at++;
}

export function takeWord(json: JsonScanner, word: string): bool {
  if (!spells(json.at, word.length, word)) return false;
  json.at += word.length;
  return true;
}

/** Python writes NaN and Infinity, though JSON has neither. */
export function skipNumber(json: JsonScanner, line: u32): void {
  if (byteAt(json.at) === MINUS) json.at++;
  if (takeWord(json, 'Infinity')) return;
  if (byteAt(json.at) === ZERO) json.at++;
  else skipDigits(json, line);
  if (byteAt(json.at) === POINT) {
    json.at++;
    skipDigits(json, line);
  }
  if ((byteAt(json.at) | LOWER_CASE) !== LETTER_E) return;
  json.at += byteAt(json.at + 1) === PLUS || byteAt(json.at + 1) === MINUS ? 2 : 1;
  skipDigits(json, line);
}

/** Whether the number that was skipped has only digits, after any sign. */
export function isInteger(start: usize, end: usize): bool {
  let at = byteAt(start) === MINUS ? start + 1 : start;
  while (at < end && isDigit(byteAt(at))) at++;
  return at === end;
}
