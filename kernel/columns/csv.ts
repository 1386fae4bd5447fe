/*
 * Finds the cells of chosen columns in delimited text, and leaves every byte where it is.
 *
 * A cell that starts with a quote runs to the quote that closes it, and "" inside stands for one.
 * Any other quote is a plain character: 5" disk. So is the first in "Weird Al" Yankovic, where more
 * follows the closing one; but if a delimiter or a line end is between them, that is in doubt.
 */
import { NONE, Problem } from '../../src/wasm/contract';
import { byteAt, CR, HASH, LF, QUOTE, SPACE, TAB } from '../base/ascii';
import { ThreadLocal } from '../base/thread-local';
import { Check } from '../base/check';
import { refuse } from '../base/host';
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { bodyOf } from '../read/text';

export const MARK: u32 = 0xbfbbef;
export const MARK_BYTES: u32 = 3;

/** As a position: the text ends before the row does, and more is to come. */
const CUT_SHORT: usize = 0;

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

export const CELL_BYTES = <u32>offsetof<Cell>();

export class Cells {
  @inline static count(cells: List): u32 {
    return cells.length / CELL_BYTES;
  }

  @inline static at(cells: List, index: u32): Cell {
    Check.that(index < Cells.count(cells));
    return changetype<Cell>(cells.data + index * CELL_BYTES);
  }
}

/** What carries from one cell, and one block, to the next. */
@unmanaged
class Scanner {
  text: List;
  /** LF, where a row is one cell. */
  delimiter: u32;
  isLast: bool;
  /** From 0, in the block. */
  line: u32;
  isQuoted: bool;
  /** The last byte of the first line end that was met, or 0. */
  ending: u32;

  @inline stopFrom(start: usize): usize {
    const end = this.text.end;
    let at = start;
    for (; at < end; at += STEP) {
      this.text.checkStep(at);
      const stops = Vector.lineEnds(at) | Vector.matchByte(at, this.delimiter);
      if (stops === 0) continue;
      at += ctz(stops);
      break;
    }
    return min(at, end);
  }

  /** The end of the cell that starts with the quote at `start`. */
  quotedEnd(start: usize): usize {
    const end = this.text.end;
    const opened = this.line;
    let at = start + 1;
    while (true) {
      if (at >= end) {
        if (this.isLast) refuse(Problem.OpenQuote, opened, 0);
        return CUT_SHORT;
      }
      this.text.checkStep(at);
      const stops = Vector.matchByte(at, QUOTE) | Vector.lineEnds(at);
      at += ctz(stops | (1 << STEP));
      if (stops === 0) continue;
      const byte = byteAt(at++);
      if (byte !== QUOTE) this.line += <u32>(byte === LF || byteAt(at) !== LF);
      else if (byteAt(at) === QUOTE) at++;
      else break;
    }
    const stop = this.stopFrom(at);
    this.isQuoted = stop === at;
    if (!this.isQuoted && this.stopFrom(start) !== stop) refuse(Problem.StrayQuote, opened, 0);
    return stop;
  }

  /** The start of the row after the one that ends at `end`. */
  nextRow(end: usize): usize {
    const length: u32 = load<u16>(end) === (CR | (LF << 8)) ? 2 : 1;
    const isAtEnd = end + length >= this.text.end;
    const ending = byteAt(end + length - 1);
    if (isAtEnd && ending !== LF) return this.isLast ? this.text.end : CUT_SHORT;
    if (this.ending === 0) this.ending = ending;
    if (ending !== this.ending) refuse(Problem.MixedLineEnds, this.line, 0);
    this.line++;
    return end + length;
  }
}

function scanner(): Scanner {
  return changetype<Scanner>(ThreadLocal.work(0, offsetof<Scanner>()));
}

function isBlank(start: usize, end: usize): bool {
  for (let at = start; at < end; at++) if (byteAt(at) !== SPACE && byteAt(at) !== TAB) return false;
  return true;
}

/** Returns the row's end. With no columns it adds every cell, and otherwise those that hold anything. */
function scanRow(csv: Scanner, columns: List, cells: List, rowStart: usize): usize {
  const body = bodyOf(csv.text);
  const firstLine = csv.line;
  let column: u32 = 0;
  let end: usize;
  for (let start = rowStart; ; start = end + 1) {
    const line = csv.line;
    csv.isQuoted = false;
    end = byteAt(start) === QUOTE ? csv.quotedEnd(start) : csv.stopFrom(start);
    if (end === CUT_SHORT || (end === csv.text.end && !csv.isLast)) return CUT_SHORT;
    const goesOn = csv.delimiter !== LF && byteAt(end) === csv.delimiter;
    if (column === 0 && !goesOn && csv.delimiter !== LF && columns.words > 1 && isBlank(start, end))
      return end;
    const group = column < columns.words ? columns.wordAt(column) : <u32>NONE;
    if (columns.words === 0 || (group !== <u32>NONE && end - start > (csv.isQuoted ? 2 : 0))) {
      cells.reserve(CELL_BYTES);
      const cell = changetype<Cell>(cells.end);
      cell.start = <u32>(start - body);
      cell.length = <u32>(end - start);
      cell.line = line;
      cell.group = <u16>group;
      cell.isQuoted = csv.isQuoted;
      cell.isFirst = column === 0;
      cells.length += CELL_BYTES;
    }
    column++;
    if (!goesOn) break;
  }
  if (column < columns.words) refuse(Problem.ShortRow, firstLine, column);
  return end;
}

/** Starts a file. */
export function openCsv(delimiter: u32): void {
  scanner().delimiter = delimiter;
  scanner().ending = 0;
}

/**
 * Scans up to `maxRows` whole rows, and returns their bytes. `columns` has the group of each column
 * up to the last that is wanted, or NONE.
 */
export function scanCsv(
  text: List,
  columns: List,
  cells: List,
  hasComments: bool,
  isLast: bool,
  maxRows: u32,
): u32 {
  const csv = scanner();
  csv.text = text;
  csv.isLast = isLast;
  csv.line = cells.length = 0;
  let start = bodyOf(text);
  for (let rows: u32 = 0; rows < maxRows && start < text.end; rows++) {
    const line = csv.line;
    const cellBytes = cells.length;
    // Files that `cat` has joined each bring their own byte-order mark.
    let end = start + ((load<u32>(start) & 0xffffff) === MARK ? MARK_BYTES : 0);
    if (hasComments && byteAt(end) === HASH) {
      while (end < text.end && byteAt(end) !== LF && byteAt(end) !== CR) end++;
    } else {
      end = scanRow(csv, columns, cells, end);
    }
    const next = end === CUT_SHORT ? CUT_SHORT : csv.nextRow(end);
    if (next === CUT_SHORT) {
      csv.line = line;
      cells.length = cellBytes;
      break;
    }
    start = next;
  }
  return <u32>(start - bodyOf(text));
}

export function scannedLines(): u32 {
  return scanner().line;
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

export function cellCount(cells: List): u32 {
  return Cells.count(cells);
}
