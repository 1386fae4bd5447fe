/* Finds a file's header, its delimiter and the columns that were named. */
import { isPosition, listed, placesOf } from '../names.js';
import type { CsvOptions } from '../table.js';
import { NO_DELIMITER, RUNS } from './dialect.js';
import {
  afterLine,
  eitherOf,
  type Layout,
  type Sample,
  steadyWidth,
  USUAL_DELIMITERS,
} from './sample.js';

/** How far down a header is looked for. */
const HEADER_LINES = 100;

/** This many full rows above a would-be header are a table, and no title. */
const TABLE_ROWS = 3;

interface Row {
  readonly delimiter: string;
  readonly line: number;
  readonly cells: string[];
  readonly end: number;
}

/** The row that would start at each of the first lines. A title may have quotes that never close. */
function rowsAtEachLine(sample: Sample, delimiter: string): Row[] {
  const { head } = sample;
  const rows: Row[] = [];
  for (let start = 0, line = 1; start < head.length && line <= HEADER_LINES; line++) {
    const row = sample.rowAt(start, delimiter);
    // In `# src dst`, the mark is no column.
    const isMarked = delimiter === RUNS && /^[#%]$/.test(row?.cells[0] ?? '');
    const isShifted =
      isMarked &&
      sample.rowAt(afterLine(head, start), delimiter)?.cells.length !== row?.cells.length;
    if (row?.cells.some((cell) => cell.trim() !== ''))
      rows.push({
        delimiter,
        line,
        cells: row.cells.slice(Number(isShifted)),
        end: start + row.sizeBytes,
      });
    start = afterLine(head, start);
  }
  return rows;
}

function isAmidTable(row: Row, rows: Row[]): boolean {
  const above = rows.filter(
    ({ delimiter, line }) =>
      delimiter === row.delimiter && line < row.line && line >= row.line - TABLE_ROWS,
  );
  const isFull = ({ cells }: Row): boolean =>
    cells.length === row.cells.length && !cells.includes('');
  return row.cells.length > 1 && above.filter(isFull).length === TABLE_ROWS;
}

function unknownColumn(names: readonly string[], rows: Row[]): Error {
  const found = ({ cells }: Row): number =>
    names.filter((name) => placesOf(name, cells).length > 0).length;
  const filled = ({ cells }: Row): number => cells.filter(Boolean).length;
  const header = rows
    .filter((row) => !isAmidTable(row, rows))
    .sort(
      (left, right) =>
        found(right) - found(left) || filled(right) - filled(left) || left.line - right.line,
    )
    .at(0);
  if (!header)
    return new Error('The file has no header row. If it has none by design, pass --no-header.');
  const missing = names
    .filter((name) => placesOf(name, header.cells).length === 0)
    .map((name) => `"${name}"`);
  return new Error(
    `There is no column ${missing.join(' or ')}. Line ${header.line} has: ${listed(header.cells)}. To give columns by number, pass --no-header.`,
  );
}

/** The rows that have every name, the likeliest first. */
function headersAmong(rows: Row[], names: readonly string[]): Row[] {
  // Any title has a first cell, or an empty one. Only its shape tells it from the header.
  const isVague = names.every((name) => name.trim() === '' || isPosition(name));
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

/** Spaces and `::` are more often part of a cell, so they must explain every row. */
function unusualHeaders(sample: Sample, names: readonly string[]): Row[] {
  return ['::', RUNS]
    .flatMap((delimiter) => headersAmong(rowsAtEachLine(sample, delimiter), names).slice(0, 1))
    .filter(({ cells, end, delimiter }) => {
      const below = sample.rowsFrom(end, delimiter);
      const fitting = below.filter(({ length }) => length === cells.length);
      const isPlain = !USUAL_DELIMITERS.some((usual) => cells.join('').includes(usual));
      return isPlain && cells.length > 1 && 2 * fitting.length >= below.length;
    });
}

function placeOf(name: string, { cells, line }: Row): number {
  const places = placesOf(name, cells);
  if (places.length === 1) return places[0];
  const choices = places.map((place) => `#${place + 1}`).join(' or ');
  throw new Error(
    `Line ${line}: more than one column is named "${name}". Give it by its place, as ${choices}.`,
  );
}

export function layoutByHeader(
  sample: Sample,
  names: readonly string[],
  options: CsvOptions,
): Layout {
  const given = options.delimiter;
  const rows = (given === undefined ? USUAL_DELIMITERS : [given]).flatMap((delimiter) =>
    rowsAtEachLine(sample, delimiter),
  );
  const usual = headersAmong(rows, names);
  const headers = given === undefined && usual.length === 0 ? unusualHeaders(sample, names) : usual;
  const header = headers.at(0);
  if (!header) throw unknownColumn(names, rows);
  const { line, cells, end: headBytes } = header;
  const places = names.map((name) => placeOf(name, header));
  const rivals = headers.filter((each) => each.line === line && each.cells.length > 1);
  if (rivals.length > 1)
    throw eitherOf(
      rivals.map((each) => each.delimiter),
      `Line ${line}, the header,`,
    );

  const delimiter = given ?? (cells.length === 1 ? NO_DELIMITER : header.delimiter);
  const layout = {
    delimiter,
    places,
    headBytes,
    width: cells.length,
    isStrict: true,
    header: cells,
  };
  const below = sample.rowsFrom(headBytes, delimiter);
  const width = steadyWidth(below);
  if (width <= cells.length || options.ragged) return layout;
  // Some programs end every row with a delimiter.
  if (below.every((row) => row.slice(cells.length).join('') === '')) return { ...layout, width };
  if (below.length === 1 || width > cells.length + 1) return layout;
  if (given !== undefined) return { ...layout, isStrict: false };
  throw new Error(
    `Line ${line}: the header has one cell fewer than the rows, as where the first column holds row names. Name that column; or pass --ragged to count from the left.`,
  );
}
