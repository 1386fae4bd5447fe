/*
 * Finds the values of chosen fields in JSON lines, checks all the rest, and moves no byte.
 *
 *   names:  a `Name` for each, sorted by their bytes | the bytes
 *
 * Since they are sorted, the names that go on from any prefix are one run of them.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import {
  BACKSLASH,
  byteAt,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  CR,
  isDigit,
  LF,
  OPEN_BRACE,
  OPEN_BRACKET,
  POINT,
  QUOTE,
  ZERO,
} from '../base/ascii';
import { refuse } from '../base/host';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { writeCodePoint } from '../base/utf8';
import { STEP, Vector } from '../base/vector';
import { END, JsonScanner, LOWER_CASE, spells } from '../read/json-scanner';
import { bodyOf } from '../read/text';
import { afterMark, Cells } from './cell';

const MAX_DEPTH: u32 = 1000;
const PLUS: u32 = 0x2b;
const MINUS: u32 = 0x2d;
const LETTER_E: u32 = 0x65;

/** The JSON scanner's own state comes first. */
const WORK_OFFSET: u32 = 128;

/** The host writes these words, and reads the last one back. */
@unmanaged
class Name {
  offset: u32;
  length: u32;
  group: u32;
  isSeen: u32;
}

/** Reads up to the closing quote. Returns whether the string has an escape. */
function skipString(json: JsonScanner, line: u32): bool {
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
function pushUnescaped(json: JsonScanner, out: List, start: usize, end: usize): void {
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

function takeWord(json: JsonScanner, word: string): bool {
  if (!spells(json.at, word.length, word)) return false;
  json.at += word.length;
  return true;
}

/** Python writes NaN and Infinity, though JSON has neither. */
function skipNumber(json: JsonScanner, line: u32): void {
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

@unmanaged
class Walker {
  json: JsonScanner;
  names: List;
  cells: List;
  /** For a key with escapes. */
  spare: List;
  holdsIds: bool;
  /** Whether an empty string is one to intern. */
  takesEmpty: bool;
  line: u32;

  @inline static get current(): Walker {
    return changetype<Walker>(ThreadLocal.work(WORK_OFFSET, offsetof<Walker>()));
  }

  @inline nameAt(index: u32): Name {
    return changetype<Name>(this.names.data + index * offsetof<Name>());
  }

  /** The value is in `group`, or NONE. The names from `first` to `end` go on after `done` bytes. */
  value(group: i32, first: u32, end: u32, done: u32, depth: u32): void {
    const json = this.json;
    const byte = json.peek();
    const start = json.at;
    const wrongType = this.holdsIds ? Problem.NotIdField : Problem.NotStringField;
    if (depth > MAX_DEPTH) refuse(Problem.TooDeep, this.line, 0);
    if (byte === QUOTE) {
      json.at++;
      skipString(json, this.line);
      // An empty string is a gap to `decode`, since `encode` may have left it so.
      if (group === NONE || (this.holdsIds && json.at === start + 2)) return;
      if (this.holdsIds) json.unexpected(wrongType, this.line);
      this.choose(start, group);
    } else if (byte === OPEN_BRACE) {
      if (group !== NONE && first === end) json.unexpected(wrongType, this.line);
      this.object(first, end, done, depth + 1);
    } else if (json.take(OPEN_BRACKET)) {
      if (json.take(CLOSE_BRACKET)) return;
      do this.value(group, first, end, done, depth + 1);
      while (json.take(COMMA));
      json.expect(CLOSE_BRACKET, Problem.CommaOrBracket, this.line);
    } else if (!json.takeNull() && !takeWord(json, 'NaN')) {
      const isNumber = !takeWord(json, 'true') && !takeWord(json, 'false');
      if (isNumber) skipNumber(json, this.line);
      if (group === NONE) return;
      if (!isNumber || !this.holdsIds) json.unexpected(wrongType, this.line);
      this.choose(start, group);
    }
  }

  object(first: u32, end: u32, done: u32, depth: u32): void {
    const json = this.json;
    json.expect(OPEN_BRACE, Problem.RowObject, this.line);
    if (json.take(CLOSE_BRACE)) return;
    do {
      json.expect(QUOTE, Problem.Key, this.line);
      let key = json.at;
      const hasEscape = skipString(json, this.line);
      let length = <u32>(json.at - 1 - key);
      if (hasEscape) {
        this.spare.length = 0;
        pushUnescaped(json, this.spare, key, key + length);
        key = this.spare.data;
        length = this.spare.length;
      }
      let group = NONE;
      let innerFirst: u32 = 0;
      let innerEnd: u32 = 0;
      for (let index = first; index < end; index++) {
        const name = this.nameAt(index);
        const rest = this.names.data + name.offset + done;
        if (name.length < done + length || Vector.commonBytes(rest, key, length) < length) continue;
        if (name.length === done + length) {
          group = name.group;
          name.isSeen = 1;
        } else if (byteAt(rest + length) === POINT) {
          if (innerEnd === 0) innerFirst = index;
          innerEnd = index + 1;
        }
      }
      json.expect(COLON, Problem.Colon, this.line);
      this.value(group, innerFirst, innerEnd, done + length + 1, depth);
    } while (json.take(COMMA));
    json.expect(CLOSE_BRACE, Problem.CommaOrBrace, this.line);
  }

  private choose(start: usize, group: i32): void {
    const length = this.json.at - start;
    const isQuoted = !this.holdsIds;
    if (isQuoted && length === 2 && !this.takesEmpty) return;
    const offset = start - bodyOf(this.json.text);
    Cells.add(this.cells, offset, length, this.line, group).isQuoted = isQuoted;
  }
}

/** Scans the whole lines of the text, and returns their bytes. */
export function scanJsonLines(
  text: List,
  names: List,
  nameCount: u32,
  cells: List,
  spare: List,
  holdsIds: bool,
  takesEmpty: bool,
  isLast: bool,
): u32 {
  const walker = Walker.current;
  const json = (walker.json = JsonScanner.over(text));
  walker.names = names;
  walker.cells = cells;
  walker.spare = spare;
  walker.holdsIds = holdsIds;
  walker.takesEmpty = takesEmpty;
  walker.line = cells.length = 0;
  let start = bodyOf(text);
  while (start < text.end) {
    let end = start;
    while (end < text.end && Vector.lineEnds(end) === 0) end += STEP;
    if (end < text.end) end += ctz(Vector.lineEnds(end));
    end = min(end, text.end);
    const next = end + (load<u16>(end) === (CR | (LF << 8)) ? 2 : 1);
    if (!isLast && (next > text.end || (next === text.end && byteAt(next - 1) === CR))) break;
    json.open(afterMark(start), end);
    if (json.peek() !== END) walker.object(0, nameCount, 0, 0);
    if (json.peek() !== END) json.unexpected(Problem.End, walker.line);
    walker.line++;
    start = min(next, text.end);
  }
  return <u32>(start - bodyOf(text));
}

export function scannedJsonLines(): u32 {
  return Walker.current.line;
}

/** One group's strings as a request, in the binary format. */
export function writeJsonCells(out: List, text: List, cells: List, group: u16): void {
  const json = JsonScanner.over(text);
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    if (cell.group !== group) continue;
    const start = bodyOf(text) + cell.start;
    out.pushWord(0);
    const before = out.length;
    pushUnescaped(json, out, start + 1, start + cell.length - 1);
    store<u32>(out.data + before - sizeof<u32>(), out.length - before);
  }
}
