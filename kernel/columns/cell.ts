/* Where the chosen values of a block of rows are, whatever its format. */
import { Check } from '../base/check';
import { List } from '../base/list';

/** A byte-order mark, in the low bytes of a word. */
const MARK: u32 = 0xbfbbef;

/** Files that `cat` has joined each bring their own byte-order mark. */
export function afterMark(at: usize): usize {
  return at + ((load<u32>(at) & 0xffffff) === MARK ? 3 : 0);
}

/** Its start counts from the body's, and its length includes its quotes. */
@unmanaged
export class Cell {
  start: u32;
  length: u32;
  line: u32;
  group: u16;
  isQuoted: bool;
  isFirst: bool;
}

const CELL_BYTES = <u32>offsetof<Cell>();

export class Cells {
  @inline static count(cells: List): u32 {
    return cells.length / CELL_BYTES;
  }

  @inline static at(cells: List, index: u32): Cell {
    Check.that(index < Cells.count(cells));
    return changetype<Cell>(cells.data + index * CELL_BYTES);
  }

  @inline static add(cells: List, start: usize, length: usize, line: u32, group: u32): Cell {
    cells.reserve(CELL_BYTES);
    const cell = changetype<Cell>(cells.end);
    cell.start = <u32>start;
    cell.length = <u32>length;
    cell.line = line;
    cell.group = <u16>group;
    cells.length += CELL_BYTES;
    return cell;
  }
}

export function cellCount(cells: List): u32 {
  return Cells.count(cells);
}

/** The line of a group's cell, counting only that group's cells. */
export function lineOfCell(cells: List, group: u32, place: u32): u32 {
  let left = place;
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    if (<u32>Cells.at(cells, index).group === group && left-- === 0)
      return Cells.at(cells, index).line;
  }
  return 0;
}

/** A word for each row: how many cells it has. */
export function writeRowWidths(out: List, cells: List): void {
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    if (Cells.at(cells, index).isFirst) out.pushWord(0);
    const last = out.end - sizeof<u32>();
    store<u32>(last, load<u32>(last) + 1);
  }
}
