/* Where the chosen values of a block of rows are, whatever its format. */
import { Check } from '../base/check';
import { List } from '../base/list';

/** A byte-order mark, in the low bytes of a word. */
const MARK: u32 = 0xbfbbef;

/** Files that `cat` has joined each bring their own byte-order mark. */
export function afterMark(at: usize): usize {
  return at + ((load<u32>(at) & 0xffffff) === MARK ? 3 : 0);
}

export enum CellKind {
  Plain,
  Quoted,
  /** A missing value: an empty cell, or in JSON a null, or an empty string that can have no id. */
  Gap,
  /** A missing value whose key a JSON object lacks. Its `length` is the index of its name. */
  Absent,
  /** A JSON key and its value, which are to be written twice. The cells after it are in the copy. */
  Member,
  /** The closing quote of a `Member`'s key, before which the copy gets the suffix. */
  KeyEnd,
}

/** The group of the cells that only mark a place, and are in no request. */
export const MARKER_GROUP: u32 = 0xfffe;

/** Its start counts from the body's, and its length includes its quotes. */
@unmanaged
export class Cell {
  start: u32;
  length: u32;
  line: u32;
  group: u16;
  /** A `CellKind`. */
  kind: u8;
  isFirst: bool;

  @inline is(kind: CellKind): bool {
    return <i32>this.kind === kind;
  }

  @inline get isMissing(): bool {
    return this.is(CellKind.Gap) || this.is(CellKind.Absent);
  }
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

  @inline static add(
    cells: List,
    start: usize,
    length: usize,
    line: u32,
    group: u32,
    kind: CellKind,
  ): Cell {
    cells.reserve(CELL_BYTES);
    const cell = changetype<Cell>(cells.end);
    cell.start = <u32>start;
    cell.length = <u32>length;
    cell.line = line;
    cell.group = <u16>group;
    cell.kind = <u8>kind;
    cell.isFirst = false;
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

/** A word for each of a group's cells: its line. */
export function writeCellLines(out: List, cells: List, group: u16): void {
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    if (Cells.at(cells, index).group === group) out.pushWord(Cells.at(cells, index).line);
  }
}

/** A word for each row: how many cells it has. */
export function writeRowWidths(out: List, cells: List): void {
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    if (Cells.at(cells, index).isFirst) out.pushWord(0);
    const last = out.end - sizeof<u32>();
    store<u32>(last, load<u32>(last) + 1);
  }
}
