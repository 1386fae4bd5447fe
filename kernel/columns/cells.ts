/* One group's cells as a request, in the binary format. */
import { Problem } from '../../src/table/wasm/contract';
import { byteAt, POINT, ZERO } from '../base/ascii';
import { refuse } from '../base/host';
import { MISSING, NO_ID } from '../base/key';
import { List } from '../base/list';
import { Vector } from '../base/vector';
import { parseId } from '../read/lines';
import { bodyOf } from '../read/text';
import { CellKind, Cells } from './cell';
import { Dialect } from './dialect';

/** Returns the new position. */
function unquote(to: usize, start: usize, end: usize): usize {
  const quote = Dialect.current.quote;
  const escape = Dialect.current.escape;
  let next = to;
  for (let at = start + 1; at < end - 1; at++) {
    const isEscape = byteAt(at) === quote || byteAt(at) === escape;
    if (isEscape && (byteAt(at + 1) === quote || byteAt(at + 1) === escape)) at++;
    store<u8>(next++, byteAt(at));
  }
  return next;
}

/** If it `takesEmpty`, a pair of quotes is the empty string, and not a missing value. */
export function writeCellStrings(
  out: List,
  text: List,
  cells: List,
  group: u16,
  takesEmpty: bool,
): void {
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    if (cell.group !== group) continue;
    if (cell.isMissing) {
      out.pushWord(takesEmpty && cell.length > 0 ? 0 : MISSING);
      continue;
    }
    const start = bodyOf(text) + cell.start;
    out.reserve(sizeof<u32>() + cell.length);
    const to = out.end + sizeof<u32>();
    let end = to + cell.length;
    if (cell.is(CellKind.Quoted)) end = unquote(to, start, start + cell.length);
    else Vector.copyOver(to, start, cell.length);
    store<u32>(out.end, <u32>(end - to));
    out.endAt(end);
  }
}

/** Leaves out a fraction of zeroes, which pandas gives the ids of a column with gaps. */
function wholePartEnd(start: usize, end: usize): usize {
  let at = end;
  while (at > start && byteAt(at - 1) === ZERO) at--;
  return at < end && at > start + 1 && byteAt(at - 1) === POINT ? at - 1 : end;
}

export function writeCellIds(out: List, text: List, cells: List, group: u16): void {
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    if (cell.group !== group) continue;
    if (cell.isMissing) {
      out.pushWord(NO_ID);
      continue;
    }
    const quotes = <u32>cell.is(CellKind.Quoted);
    const start = bodyOf(text) + cell.start + quotes;
    const end = start + cell.length - 2 * quotes;
    const id = parseId(start, wholePartEnd(start, end), cell.line);
    if (id === NO_ID) refuse(Problem.NotAnId, cell.line, 0);
    out.pushWord(id);
  }
}
