/* Chooses among the lines that could each be the header, and warns where that is a guess. */
import { isPosition, placesOf } from '../names.js';
import type { Plan } from '../table.js';
import type { Sample } from './sample.js';

/** This many full rows above a would-be header are a table, and no title. */
const TABLE_ROWS = 3;

/** The row that would start at a line, if the file had this delimiter. */
export interface Row {
  readonly delimiter: string;
  readonly line: number;
  readonly cells: string[];
  /** Where its first cell starts, and where the next row does. */
  readonly start: number;
  readonly end: number;
}

/** Any title has a first cell, or an empty one. Only its shape tells it from the header. */
function areVague(names: readonly string[]): boolean {
  return names.every((name) => name.trim() === '' || isPosition(name));
}

/** Those of the `count` lines just above the row that are not blank. */
function rowsAbove(row: Row, rows: Row[], count: number): Row[] {
  return rows.filter(
    ({ delimiter, line }) =>
      delimiter === row.delimiter && line < row.line && line >= row.line - count,
  );
}

function isFull({ cells }: Row, width: number): boolean {
  return cells.length === width && !cells.includes('');
}

export function isAmidTable(row: Row, rows: Row[]): boolean {
  const { length } = row.cells;
  const full = rowsAbove(row, rows, TABLE_ROWS).filter((each) => isFull(each, length));
  return length > 1 && full.length === TABLE_ROWS;
}

/** The rows that have every name, the likeliest first. */
export function headersAmong(rows: Row[], names: readonly string[]): Row[] {
  const isVague = areVague(names);
  const isLikeTitle = (row: Row): boolean => {
    const next = rows.find(({ delimiter, line }) => delimiter === row.delimiter && line > row.line);
    const isSparse = row.cells.length > 2 && row.cells.filter(Boolean).length < 2;
    return isVague && (isSparse || (next !== undefined && next.cells.length !== row.cells.length));
  };
  return rows
    .filter((row) => names.every((name) => placesOf(name, row.cells).length > 0))
    .filter((row) => !isAmidTable(row, rows))
    .sort(
      (left, right) =>
        Number(left.cells.length === 1) - Number(right.cells.length === 1) ||
        Number(isLikeTitle(left)) - Number(isLikeTitle(right)) ||
        left.line - right.line,
    );
}

function warnOfGuess(header: Row, doubt: string, warn: Plan['warn']): void {
  warn(
    `Line ${header.line} is taken for the header, though ${doubt}. Pass --header-line with the header's line to settle it.`,
  );
}

/** The lines above the header pass through as titles, which is wrong if they are rows. */
function checkTitles(header: Row, rows: Row[], warn: Plan['warn']): void {
  const width = header.cells.length;
  const count = width === 1 ? 2 : 1;
  const likeRows = rowsAbove(header, rows, count).filter(
    (row) => isFull(row, width) && !/^[#%]/.test(row.cells[0]),
  );
  if (likeRows.length === count)
    warnOfGuess(
      header,
      `line ${header.line - 1} above it looks like a row, and passes through`,
      warn,
    );
}

/**
 * In `tag`, `red`, `blue,tag`, the first line is the header of one column, or else a title above the
 * third. The third wins if a blank line sets it off, or if the rows below it have several cells.
 */
export function chooseHeader(sample: Sample, headers: Row[], rows: Row[], plan: Plan): Row {
  const [best] = headers;
  const lone = headers.find(({ cells, line }) => cells.length === 1 && line < best.line);
  if (!lone || best.cells.length === 1 || rowsAbove(best, rows, 1).length === 0) {
    checkTitles(best, rows, plan.warn);
    return best;
  }
  const isVague = areVague(plan.columns.map(({ name }) => name));
  const below = sample.rowsFrom(best.end, best.delimiter);
  const hasTable = 2 * below.filter(({ length }) => length > 1).length > below.length;
  const isNext = best.line === lone.line + 1;
  if (!hasTable && (below.length > 0 || !isNext)) {
    if (isVague) warnOfGuess(lone, `line ${best.line} has several cells`, plan.warn);
    return lone;
  }
  if (!hasTable || !(isVague || isNext))
    warnOfGuess(best, `line ${lone.line} could be the header of one column`, plan.warn);
  return best;
}
