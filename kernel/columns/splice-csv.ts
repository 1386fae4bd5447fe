/* Writes a block of delimited text again, with the answers in place of its cells, or beside them. */
import { CsvFlag } from '../../src/table/wasm/columns-contract';
import { NONE, Problem } from '../../src/table/wasm/contract';
import { APOSTROPHE, byteAt, COMMA, isDigit, LF, POINT, positionIn, SPACE } from '../base/ascii';
import { refuse } from '../base/host';
import { MISSING, NO_ID } from '../base/key';
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { bodyOf } from '../read/text';
import { isUtf8, pushBytes } from '../write/strings';
import { afterMark, Cell, CellKind, Cells } from './cell';
import { Dialect, isBlank } from './dialect';
import { Splice } from './splice';

/** A spreadsheet runs a cell that starts so, unless it is only a number with a sign. */
function isFormula(start: usize, length: u32): bool {
  const lead = length === 0 ? NONE : positionIn('+-=@\t\r', byteAt(start));
  if (lead < 0 || lead > 1 || length === 1) return lead > 1;
  for (let at = start + 1; at < start + length; at++) {
    if (!isDigit(byteAt(at)) && byteAt(at) !== POINT) return true;
  }
  return false;
}

/** Whether a reader would end the cell inside the string, or take part of it for layout. */
function wouldSplit(start: usize, length: u32, isFirst: bool): bool {
  const dialect = Dialect.current;
  const end = start + length;
  if (length === 0) return true;
  if (isFirst && (dialect.isComment(byteAt(start)) || afterMark(start) !== start)) return true;
  const isPadded = dialect.isPadding(byteAt(start)) || dialect.isPadding(byteAt(end - 1));
  if (isPadded && dialect.has(CsvFlag.Trim)) return true;
  for (let at = start; at < end;) {
    const stops = dialect.stops(at);
    at += ctz(stops | (1 << STEP));
    if (stops === 0 || at >= end) continue;
    if (!dialect.isLead(byteAt(at)) || dialect.startsDelimiter(at, <u32>(end - at))) return true;
    at++;
  }
  return false;
}

function holds(start: usize, length: u32, byte: u32): bool {
  for (let done: u32 = 0; done < length; done += STEP) {
    const found = Vector.matchByte(start + done, byte);
    if (found !== 0) return done + ctz(found) < length;
  }
  return false;
}

function needsQuotes(start: usize, length: u32, isFirst: bool): bool {
  const dialect = Dialect.current;
  if (wouldSplit(start, length, isFirst)) return true;
  if (dialect.quote === <u32>NONE) return false;
  // Other programs take a file of one column for comma-separated.
  return (
    holds(start, length, dialect.quote) || (dialect.lead === LF && holds(start, length, COMMA))
  );
}

function pushQuoted(out: List, start: usize, length: u32, asText: bool): void {
  const quote = Dialect.current.quote;
  const escape = Dialect.current.escape;
  out.pushByte(quote);
  if (asText) out.pushByte(APOSTROPHE);
  for (let at = start; at < start + length; at++) {
    if (byteAt(at) === quote || byteAt(at) === escape) out.pushByte(escape);
    out.pushByte(byteAt(at));
  }
  out.pushByte(quote);
}

/** Writes the cell as it is, and a delimiter after it. A table of one column gets commas. */
function pushWithDelimiter(out: List, start: usize, cell: Cell): void {
  const dialect = Dialect.current;
  if (dialect.lead === LF) {
    const isQuoted = cell.is(CellKind.Plain) && holds(start, cell.length, COMMA);
    if (isQuoted && dialect.quote === <u32>NONE) refuse(Problem.NeedsDelimiter, cell.line, 0);
    if (isQuoted) pushQuoted(out, start, cell.length, false);
    else pushBytes(out, start, cell.length);
    out.pushByte(COMMA);
    return;
  }
  pushBytes(out, start, cell.length);
  if (dialect.has(CsvFlag.Runs)) {
    const after = byteAt(start + cell.length);
    const before = cell.start > 0 ? byteAt(start - 1) : SPACE;
    out.pushByte(isBlank(after) ? after : isBlank(before) ? before : SPACE);
  } else {
    pushBytes(out, dialect.delimiter, dialect.delimiterBytes);
  }
}

/** A blank line of a table of one column has a cell, but is no row unless that cell gets a value. */
function isBlankLine(cell: Cell): bool {
  return cell.length === 0 && Dialect.current.width === 1;
}

/**
 * Writes a cell that has no value. That is nothing at all, which readers take for null among
 * integers, unless it would lose the row or the cell. Such a cell is noted if it had a value.
 */
function pushEmpty(out: List, cell: Cell): void {
  const dialect = Dialect.current;
  const isAlone = dialect.width === 1 && !dialect.has(CsvFlag.Beside);
  const isAmidRuns = dialect.has(CsvFlag.Runs) && (cell.isMissing || !dialect.has(CsvFlag.Gaps));
  if (cell.length === 0 || !(isAlone || isAmidRuns)) return;
  const hasQuotes = dialect.quote !== <u32>NONE;
  if (hasQuotes) pushQuoted(out, 0, 0, false);
  if (!cell.isMissing && (isAlone || !hasQuotes)) Splice.note(cell);
}

export function spliceCsvIds(out: List, text: List, cells: List, answers: List): void {
  const isBeside = Dialect.current.has(CsvFlag.Beside);
  const body = bodyOf(text);
  const count = Cells.count(cells);
  let from = body;
  for (let index: u32 = 0; index < count; index++) {
    const cell = Cells.at(cells, index);
    const start = body + cell.start;
    const id = Splice.takeId(answers, cell);
    Splice.copy(out, from, start);
    from = start + cell.length;
    if (isBeside && !(id === NO_ID && isBlankLine(cell))) pushWithDelimiter(out, start, cell);
    if (id === NO_ID) pushEmpty(out, cell);
    else Splice.pushId(out, id);
  }
  Splice.copy(out, from, text.end);
}

function pushString(out: List, start: usize, length: u32, cell: Cell, keepsAsText: bool): void {
  if (!isUtf8(start, start + length)) refuse(Problem.CellNotUtf8, cell.line, 0);
  const mayRun = isFormula(start, length);
  if (mayRun) Splice.note(cell);
  const asText = mayRun && keepsAsText;
  const isQuoted = needsQuotes(start, length, cell.isFirst);
  if (Dialect.current.quote === <u32>NONE) {
    if (isQuoted) refuse(Problem.NeedsQuotes, cell.line, 0);
    if (asText) out.pushByte(APOSTROPHE);
    pushBytes(out, start, length);
  } else if (isQuoted || asText) {
    pushQuoted(out, start, length, asText);
  } else {
    pushBytes(out, start, length);
  }
}

/** Starts at the cell `first`, and returns the first that is left. Notes a string that is a formula. */
export function spliceCsvStrings(
  out: List,
  text: List,
  cells: List,
  answers: List,
  first: u32,
  keepsAsText: bool,
): u32 {
  const isBeside = Dialect.current.has(CsvFlag.Beside);
  const body = bodyOf(text);
  let from = body;
  if (first > 0) from += Cells.at(cells, first - 1).start + Cells.at(cells, first - 1).length;
  for (let index = first; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    if (!Splice.hasAnswer(answers, cell)) return index;
    const start = body + cell.start;
    const length = Splice.takeLength(answers, cell);
    Splice.copy(out, from, start);
    from = start + cell.length;
    if (isBeside && !isBlankLine(cell)) pushWithDelimiter(out, start, cell);
    if (length === MISSING) Splice.copy(out, start, from);
    else pushString(out, Splice.take(answers, cell, length), length, cell, keepsAsText);
  }
  Splice.copy(out, from, text.end);
  return Cells.count(cells);
}
