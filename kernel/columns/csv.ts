/* Finds the cells of chosen columns in delimited text, and leaves every byte where it is. */
import { CsvFlag, Doubt } from '../../src/table/wasm/columns-contract';
import { NONE, Problem } from '../../src/table/wasm/contract';
import { byteAt, HASH, LF, OPEN_BRACE, SPACE } from '../base/ascii';
import { refuse } from '../base/host';
import { List } from '../base/list';
import { bodyOf } from '../read/text';
import { afterMark, CellKind, Cells } from './cell';
import { CsvScanner, CUT_SHORT } from './csv-scanner';
import { Dialect, isBlank } from './dialect';
import { Header } from './header';

/** As a position: the row has too few cells, unless some are empty. */
const HAS_GAPS: usize = 1;

function afterBlanks(start: usize): usize {
  let at = start;
  while (isBlank(byteAt(at))) at++;
  return at;
}

function isLineEnd(csv: CsvScanner, at: usize): bool {
  return byteAt(at) < SPACE && csv.lineEndFrom(at) === at;
}

/** `filled` counts the row's cells up to the last that holds anything. */
function checkRow(
  csv: CsvScanner,
  start: usize,
  line: u32,
  cells: u32,
  filled: u32,
  wanted: u32,
): void {
  const dialect = csv.dialect;
  const isMarked = byteAt(start) === HASH && !dialect.has(CsvFlag.SureOfComments);
  if (cells < wanted) refuse(isMarked ? Problem.ShortComment : Problem.ShortRow, line, cells);
  const isLikeComment = isMarked && byteAt(start + 1) === SPACE;
  if (isLikeComment) csv.doubt(Doubt.RowLikeComment, line);
  csv.hasRows = true;
  if (dialect.has(CsvFlag.Ragged)) return;
  if (cells < dialect.minWidth && filled > 0 && !isLikeComment) csv.doubt(Doubt.ShortRow, line);
  if (cells <= dialect.width) return;
  if (filled > dialect.width && dialect.has(CsvFlag.RefusesLongRows))
    refuse(Problem.LongRow, line, cells);
  csv.doubt(Doubt.LongRow, line);
}

/**
 * Returns the row's end. With no columns it adds every cell, and otherwise those that are chosen.
 * `wanted` is how many columns the caller needs.
 */
function scanRow(
  csv: CsvScanner,
  columns: List,
  wanted: u32,
  cells: List,
  rowStart: usize,
  byRuns: bool,
): usize {
  const dialect = csv.dialect;
  const body = bodyOf(csv.text);
  const firstLine = csv.line;
  const trims = dialect.has(CsvFlag.Trim);
  const cellBytes = cells.length;
  const isWide = max(wanted, dialect.width) > 1;
  let column: u32 = 0;
  let filled: u32 = 0;
  let end: usize;
  for (let start = byRuns ? afterBlanks(rowStart) : rowStart; ;) {
    const line = csv.line;
    const group = column < columns.words ? columns.wordAt(column) : <u32>NONE;
    const isChosen = group !== <u32>NONE;
    if (trims) start = csv.afterPadding(start);
    const first = byteAt(start);
    const isPastWanted = byRuns && column >= wanted;
    csv.quotedEnd = 0;
    if (first === dialect.quote) end = csv.afterQuoted(start, isChosen);
    // networkx ends a row with its attributes, in braces and with spaces of their own.
    else if (isPastWanted && first === OPEN_BRACE) end = csv.lineEndFrom(start);
    else end = csv.stopFrom(start);
    if (end === CUT_SHORT || (end === csv.text.end && !csv.isLast)) return CUT_SHORT;
    if (isPastWanted && dialect.isComment(first)) return csv.lineEndFrom(start);

    const next = byRuns ? afterBlanks(end) : end + dialect.delimiterBytes;
    const goesOn = dialect.isLead(byteAt(end)) && !(byRuns && isLineEnd(csv, next));
    if (column === 0 && !goesOn && isWide && afterBlanks(start) >= end) return end;
    const isQuoted = csv.quotedEnd !== 0;
    const last = isQuoted ? csv.quotedEnd : trims ? csv.beforePadding(start, end) : end;
    const isFilled = last - start > (isQuoted ? 2 : 0);
    if (isFilled && first === SPACE) csv.checkPadded(start, end, isChosen);
    if (isChosen && !isFilled) {
      Cells.add(cells, start - body, last - start, line, group, CellKind.Gap);
      if (isQuoted && !isWide) csv.doubt(Doubt.LoneGap, line);
    } else if (isChosen || columns.words === 0) {
      const kind = isQuoted ? CellKind.Quoted : CellKind.Plain;
      Cells.add(cells, start - body, last - start, line, group, kind).isFirst = column === 0;
      if (first === SPACE || byteAt(last - 1) === SPACE) csv.doubt(Doubt.Padding, line);
    }
    column++;
    if (isFilled) filled = column;
    if (byRuns && !goesOn) end = next;
    if (!goesOn) break;
    start = next;
  }
  if (columns.words === 0) return end;
  if (byRuns && column < dialect.width && dialect.has(CsvFlag.Gaps)) {
    if (csv.delimitersIn(rowStart, end) + 1 === dialect.width) return HAS_GAPS;
  }
  if (filled === 0 && (column < wanted || dialect.has(CsvFlag.SkipsEmptyRows))) {
    cells.length = cellBytes;
    return end;
  }
  checkRow(csv, rowStart, firstLine, column, filled, wanted);
  if (dialect.has(CsvFlag.SeeksHeader) && Header.current.matches(rowStart, end))
    csv.doubt(Doubt.RepeatedHeader, firstLine);
  return end;
}

/** Returns its end. `#cats<TAB>#dogs` is more likely a row than a comment. */
function scanComment(csv: CsvScanner, start: usize, wanted: u32): usize {
  const end = csv.lineEndFrom(start);
  if (csv.dialect.has(CsvFlag.SureOfComments) || end === start + 1) return end;
  const cells = csv.delimitersIn(start, end) + 1;
  const isProse = byteAt(start + 1) === SPACE || byteAt(start + 1) === byteAt(start);
  const isParted = csv.dialect.lead !== SPACE && csv.dialect.lead !== LF;
  if (isProse ? csv.hasRows && isParted && cells === csv.dialect.width : cells >= wanted)
    csv.doubt(Doubt.CommentLikeRow, csv.line);
  return end;
}

/**
 * Scans up to `maxRows` whole rows, and returns their bytes. `columns` has the group of each column
 * up to the last that is wanted, or NONE.
 */
export function scanCsv(
  text: List,
  columns: List,
  wanted: u32,
  cells: List,
  isFirst: bool,
  isLast: bool,
  maxRows: u32,
): u32 {
  const csv = CsvScanner.current;
  const dialect = (csv.dialect = Dialect.current);
  const byRuns = dialect.has(CsvFlag.Runs);
  csv.text = text;
  csv.isLast = isLast;
  csv.line = cells.length = 0;
  if (isFirst) csv.ending = <u32>(csv.hasRows = false);
  for (let doubt = 0; doubt < Doubt.Count; doubt++) store<i32>(CsvScanner.lineOf(doubt), NONE);
  let start = bodyOf(text);
  for (let rows: u32 = 0; rows < maxRows && start < text.end; rows++) {
    const line = csv.line;
    const cellBytes = cells.length;
    const row = afterMark(start);
    const first = byRuns ? afterBlanks(row) : row;
    let end = dialect.isComment(byteAt(first))
      ? scanComment(csv, first, wanted)
      : scanRow(csv, columns, wanted, cells, row, byRuns);
    if (end === HAS_GAPS) {
      csv.line = line;
      cells.length = cellBytes;
      end = scanRow(csv, columns, wanted, cells, row, false);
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
  return CsvScanner.current.line;
}

/** The first line of the last scan that raised the doubt, or NONE. */
export function doubtedLine(doubt: Doubt): i32 {
  const line = load<i32>(CsvScanner.lineOf(doubt));
  // A row that was cut short is scanned again, whole, with the next block.
  return CsvScanner.current.isLast || line < <i32>scannedLines() ? line : NONE;
}
