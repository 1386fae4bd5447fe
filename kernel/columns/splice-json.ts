/* Writes a block of JSON lines again, with the answers in place of its values, or beside them. */
import { Problem } from '../../src/table/wasm/contract';
import { byteAt, COLON, COMMA, NULL_WORD, OPEN_BRACE, QUOTE, SPACE } from '../base/ascii';
import { refuse } from '../base/host';
import { NO_ID } from '../base/key';
import { List } from '../base/list';
import { bodyOf } from '../read/text';
import { writeText } from '../write/json-value';
import { pushBytes } from '../write/strings';
import { Cell, CellKind, Cells, MARKER_GROUP } from './cell';
import { Name } from './json-names';
import { Splice } from './splice';

/** The suffix is the last `suffixBytes` of the names. */
function pushSuffix(out: List, names: List, suffixBytes: u32): void {
  pushBytes(out, names.end - suffixBytes, suffixBytes);
}

/** Writes what is before a marker and what the marker stands for. Returns where the text goes on. */
function pushMarker(
  out: List,
  from: usize,
  start: usize,
  cell: Cell,
  names: List,
  suffixBytes: u32,
): usize {
  if (cell.is(CellKind.Member)) {
    Splice.copy(out, from, start + cell.length);
    out.pushByte(COMMA);
  } else {
    Splice.copy(out, from, start);
    pushSuffix(out, names, suffixBytes);
  }
  return start;
}

/** Adds a key, and its colon, to the object whose closing brace is to come next. */
function pushKey(out: List, name: Name, names: List, suffixBytes: u32): void {
  let last = out.end - 1;
  while (byteAt(last) <= SPACE) last--;
  if (byteAt(last) !== OPEN_BRACE) out.pushByte(COMMA);
  const start = names.data + name.offset;
  writeText(out, start + name.parentBytes(names), start + name.length);
  out.length--;
  pushSuffix(out, names, suffixBytes);
  out.pushByte(QUOTE);
  out.pushByte(COLON);
}

export function spliceJsonIds(
  out: List,
  text: List,
  cells: List,
  answers: List,
  names: List,
  suffixBytes: u32,
): void {
  const body = bodyOf(text);
  let from = body;
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    const start = body + cell.start;
    if (<u32>cell.group === MARKER_GROUP) {
      from = pushMarker(out, from, start, cell, names, suffixBytes);
      continue;
    }
    const id = Splice.takeId(answers, cell);
    const isAbsent = cell.is(CellKind.Absent);
    if (id === NO_ID && cell.isMissing && byteAt(start) !== QUOTE) continue;
    Splice.copy(out, from, start);
    from = isAbsent ? start : start + cell.length;
    if (isAbsent) pushKey(out, Name.at(names, cell.length), names, suffixBytes);
    if (id === NO_ID) out.pushWord(NULL_WORD);
    else Splice.pushId(out, id);
  }
  Splice.copy(out, from, text.end);
}

/** Starts at the cell `first`, and returns the first that is left. No cell is a missing value. */
export function spliceJsonStrings(
  out: List,
  text: List,
  cells: List,
  answers: List,
  first: u32,
  names: List,
  suffixBytes: u32,
): u32 {
  const body = bodyOf(text);
  let from = body;
  if (first > 0) from += Cells.at(cells, first - 1).start + Cells.at(cells, first - 1).length;
  for (let index = first; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    const start = body + cell.start;
    if (<u32>cell.group === MARKER_GROUP) {
      from = pushMarker(out, from, start, cell, names, suffixBytes);
      continue;
    }
    if (!Splice.hasAnswer(answers, cell)) return index;
    Splice.copy(out, from, start);
    from = start + cell.length;
    const length = Splice.takeLength(answers, cell);
    const string = Splice.take(answers, cell, length);
    if (!writeText(out, string, string + length)) refuse(Problem.CellNotUtf8, cell.line, 0);
  }
  Splice.copy(out, from, text.end);
  return Cells.count(cells);
}
