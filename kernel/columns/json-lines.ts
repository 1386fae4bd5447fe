/* Finds the values of chosen fields in JSON lines, checks all the rest, and moves no byte. */
import { JsonFlag } from '../../src/table/wasm/columns-contract';
import { NONE, Problem } from '../../src/table/wasm/contract';
import {
  byteAt,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  CR,
  LF,
  OPEN_BRACE,
  OPEN_BRACKET,
  POINT,
  QUOTE,
} from '../base/ascii';
import { refuse } from '../base/host';
import { MISSING } from '../base/key';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { STEP, Vector } from '../base/vector';
import { END, JsonScanner } from '../read/json-scanner';
import { bodyOf } from '../read/text';
import { afterMark, CellKind, Cells, MARKER_GROUP } from './cell';
import { Name } from './json-names';
import { isInteger, pushUnescaped, skipNumber, skipString, takeWord } from './json-tokens';

const MAX_DEPTH: u32 = 1000;

/** The first letters of null and NaN. */
const LETTER_N: u32 = 0x6e;
const CAPITAL_N: u32 = 0x4e;

/** The JSON scanner's own state comes first. */
const WORK_OFFSET: u32 = 128;

@unmanaged
class Walker {
  json: JsonScanner;
  names: List;
  cells: List;
  /** For a key with escapes. */
  spare: List;
  /** A set of `JsonFlag`. */
  flags: u32;
  line: u32;
  emptyLine: i32;
  /** How many objects the block has had, and the number of the current row's own. */
  objects: u32;
  rowObject: u32;

  @inline static get current(): Walker {
    return changetype<Walker>(ThreadLocal.work(WORK_OFFSET, offsetof<Walker>()));
  }

  @inline has(flag: JsonFlag): bool {
    return (this.flags & flag) !== 0;
  }

  row(nameCount: u32): void {
    this.rowObject = this.objects + 1;
    this.object(0, nameCount, 0, 0);
    if (!this.has(JsonFlag.OnePerRow)) return;
    for (let index: u32 = 0; index < nameCount; index++) {
      const name = Name.at(this.names, index);
      if (name.seenIn < this.rowObject) this.add(this.json.at, index, name.group, CellKind.Absent);
    }
  }

  /** The value is in `group`, or NONE. The names from `first` to `end` go on after `done` bytes. */
  value(group: i32, first: u32, end: u32, done: u32, depth: u32): void {
    const json = this.json;
    const byte = json.peek();
    const start = json.at;
    if (depth > MAX_DEPTH) refuse(Problem.TooDeep, this.line, 0);
    if (byte === QUOTE) {
      json.at++;
      skipString(json, this.line);
      if (group !== NONE) this.chooseString(start, group);
    } else if (byte === OPEN_BRACE) {
      if (group !== NONE && first === end) this.refuseType();
      this.object(first, end, done, depth + 1);
    } else if (json.take(OPEN_BRACKET)) {
      if (json.take(CLOSE_BRACKET)) return;
      do this.value(group, first, end, done, depth + 1);
      while (json.take(COMMA));
      json.expect(CLOSE_BRACKET, Problem.CommaOrBracket, this.line);
    } else if (json.takeNull() || takeWord(json, 'NaN')) {
      if (group !== NONE && !this.has(JsonFlag.HoldsIds))
        this.add(start, json.at - start, group, CellKind.Gap);
    } else if (takeWord(json, 'true') || takeWord(json, 'false')) {
      if (group !== NONE) this.refuseType();
    } else {
      skipNumber(json, this.line);
      if (group !== NONE) this.chooseNumber(start, group);
    }
  }

  object(first: u32, end: u32, done: u32, depth: u32): void {
    const json = this.json;
    const object = ++this.objects;
    json.expect(OPEN_BRACE, Problem.RowObject, this.line);
    if (!json.take(CLOSE_BRACE)) {
      do this.member(object, first, end, done, depth);
      while (json.take(COMMA));
      json.expect(CLOSE_BRACE, Problem.CommaOrBrace, this.line);
    }
    if (!this.has(JsonFlag.AddsAbsent)) return;
    for (let index = first; index < end; index++) {
      const name = Name.at(this.names, index);
      const isLacking = name.seenIn !== object && name.parentBytes(this.names) === done;
      if (isLacking && name.group !== NONE && !name.isList)
        this.add(json.at - 1, index, name.group, CellKind.Absent);
    }
  }

  @inline private member(object: u32, first: u32, end: u32, done: u32, depth: u32): void {
    const json = this.json;
    json.expect(QUOTE, Problem.Key, this.line);
    const keyStart = json.at;
    const hasEscape = skipString(json, this.line);
    const keyEnd = json.at - 1;
    let key = keyStart;
    let length = <u32>(keyEnd - keyStart);
    if (hasEscape) {
      this.spare.length = 0;
      pushUnescaped(json, this.spare, keyStart, keyEnd);
      key = this.spare.data;
      length = this.spare.length;
    }
    let chosen = NONE;
    let innerFirst: u32 = 0;
    let innerEnd: u32 = 0;
    for (let index = first; index < end; index++) {
      const name = Name.at(this.names, index);
      const rest = this.names.data + name.offset + done;
      if (name.length < done + length || Vector.commonBytes(rest, key, length) < length) continue;
      if (name.length === done + length) {
        chosen = index;
      } else if (byteAt(rest + length) === POINT) {
        if (innerEnd === 0) innerFirst = index;
        innerEnd = index + 1;
      }
    }
    json.expect(COLON, Problem.Colon, this.line);
    const group = chosen === NONE ? NONE : this.meet(Name.at(this.names, chosen), object);
    const isCopied = chosen !== NONE && this.has(JsonFlag.Beside) && json.peek() !== OPEN_BRACE;
    const marker = Cells.count(this.cells);
    if (isCopied) {
      this.add(keyStart - 1, 0, MARKER_GROUP, CellKind.Member);
      this.add(keyEnd, 0, MARKER_GROUP, CellKind.KeyEnd);
    }
    this.value(group, innerFirst, innerEnd, done + length + 1, depth);
    if (isCopied) Cells.at(this.cells, marker).length = <u32>(json.at - (keyStart - 1));
  }

  /** Notes that the value which comes next has a chosen name. Returns its group, or NONE to skip it. */
  private meet(name: Name, object: u32): i32 {
    const byte = this.json.peek();
    if (name.group === NONE) refuse(Problem.SuffixTaken, this.line, 0);
    if (this.has(JsonFlag.OnePerRow)) {
      const isNested = byte === OPEN_BRACKET || byte === OPEN_BRACE;
      if (isNested || name.seenIn >= this.rowObject) refuse(Problem.NotOneValue, this.line, 0);
    }
    name.seenIn = object;
    if (byte === OPEN_BRACKET) name.isList = 1;
    const isNull = byte === LETTER_N || byte === CAPITAL_N;
    return name.isList && isNull ? NONE : name.group;
  }

  private chooseString(start: usize, group: i32): void {
    const length = this.json.at - start;
    const isEmpty = length === 2;
    if (this.has(JsonFlag.HoldsIds)) {
      // An empty string among ids is a missing value: earlier releases of `encode` left it so.
      if (!isEmpty) this.refuseType();
    } else if (isEmpty && !this.has(JsonFlag.TakesEmpty)) {
      if (this.emptyLine === NONE) this.emptyLine = this.line;
      this.add(start, length, group, CellKind.Gap);
    } else {
      this.add(start, length, group, CellKind.Quoted);
    }
  }

  private chooseNumber(start: usize, group: i32): void {
    if (!this.has(JsonFlag.HoldsIds) && !this.has(JsonFlag.OnePerRow)) {
      if (!isInteger(start, this.json.at)) refuse(Problem.FractionField, this.line, 0);
      if (!this.has(JsonFlag.AsText)) refuse(Problem.IntegerField, this.line, 0);
    }
    this.add(start, this.json.at - start, group, CellKind.Plain);
  }

  private refuseType(): void {
    if (this.has(JsonFlag.OnePerRow)) refuse(Problem.NotOneValue, this.line, 0);
    refuse(this.has(JsonFlag.HoldsIds) ? Problem.NotIdField : Problem.NotStringField, this.line, 0);
  }

  @inline private add(start: usize, length: usize, group: u32, kind: CellKind): void {
    Cells.add(this.cells, start - bodyOf(this.json.text), length, this.line, group, kind);
  }
}

/** Scans the whole lines of the text, and returns their bytes. `flags` is a set of `JsonFlag`. */
export function scanJsonLines(
  text: List,
  names: List,
  nameCount: u32,
  cells: List,
  spare: List,
  flags: u32,
  isLast: bool,
): u32 {
  const walker = Walker.current;
  const json = (walker.json = JsonScanner.over(text));
  walker.names = names;
  walker.cells = cells;
  walker.spare = spare;
  walker.flags = flags;
  walker.emptyLine = NONE;
  walker.line = walker.objects = cells.length = 0;
  let start = bodyOf(text);
  while (start < text.end) {
    let end = start;
    while (end < text.end && Vector.lineEnds(end) === 0) end += STEP;
    if (end < text.end) end += ctz(Vector.lineEnds(end));
    end = min(end, text.end);
    const next = end + (load<u16>(end) === (CR | (LF << 8)) ? 2 : 1);
    if (!isLast && (next > text.end || (next === text.end && byteAt(next - 1) === CR))) break;
    json.open(afterMark(start), end);
    if (json.peek() !== END) walker.row(nameCount);
    if (json.peek() !== END) json.unexpected(Problem.End, walker.line);
    walker.line++;
    start = min(next, text.end);
  }
  return <u32>(start - bodyOf(text));
}

export function scannedJsonLines(): u32 {
  return Walker.current.line;
}

/** The first line of the last scan with an empty string that can have no id, or NONE. */
export function emptyStringLine(): i32 {
  return Walker.current.emptyLine;
}

/** One group's strings as a request, in the binary format. */
export function writeJsonCells(out: List, text: List, cells: List, group: u16): void {
  const json = JsonScanner.over(text);
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    if (cell.group !== group) continue;
    const start = bodyOf(text) + cell.start;
    out.pushWord(cell.isMissing ? MISSING : 0);
    if (cell.isMissing) continue;
    const quotes = <u32>cell.is(CellKind.Quoted);
    const before = out.length;
    pushUnescaped(json, out, start + quotes, start + cell.length - quotes);
    store<u32>(out.data + before - sizeof<u32>(), out.length - before);
  }
}
