/* Finds, from the start of a file, its delimiter, its header and the columns that were named. */
import type { Kernel } from '../../wasm/kernel.js';
import { COMMA, CR, LF, SPACE, TAB } from '../../wire/bytes.js';
import { firstRow, NO_DELIMITER } from './sheet.js';

const SEMICOLON = 0x3b;
const BAR = 0x7c;
const HASH = 0x23;

export const DELIMITERS = { comma: COMMA, semicolon: SEMICOLON, tab: TAB, bar: BAR, space: SPACE };
const USUAL = [COMMA, SEMICOLON, TAB, BAR];

/** How far down a header is looked for, and how many rows a delimiter must fit. */
const SAMPLE_LINES = 100;

/** This many full rows above a would-be header are a table, and no title. */
const TABLE_ROWS = 3;

export interface Layout {
  readonly delimiter: number;
  /** The place of each named column, from 0. */
  readonly places: number[];
  /** The titles and the header, which pass through. */
  readonly headBytes: number;
}

interface Row {
  readonly delimiter: number;
  readonly line: number;
  readonly cells: string[];
  readonly end: number;
}

function nameOf(delimiter: number): string {
  return (
    Object.entries(DELIMITERS).find(([, byte]) => byte === delimiter)?.[0] ??
    String.fromCharCode(delimiter)
  );
}

function eitherOf(delimiters: number[], where: string): Error {
  return new Error(
    `${where} could be split by ${delimiters.map(nameOf).join(' or by ')}. Say which with --delimiter.`,
  );
}

/** The row that would start at each of the first lines. A title may have quotes that never close. */
function rowsAtEachLine(kernel: Kernel, head: Buffer, delimiter: number): Row[] {
  const rows: Row[] = [];
  for (let start = 0, line = 1; start < head.length && line <= SAMPLE_LINES; line++) {
    const row = firstRow(kernel, head.subarray(start), delimiter);
    if (row?.cells.some((cell) => cell.trim() !== ''))
      rows.push({ delimiter, line, cells: row.cells, end: start + row.sizeBytes });
    while (start < head.length && head[start] !== LF && head[start] !== CR) start++;
    start += head[start] === CR && head[start + 1] === LF ? 2 : 1;
  }
  return rows;
}

/** The places of the cells that spell the name: exactly, or else but for case and spaces. */
function placesOf(name: string, cells: string[]): number[] {
  const loose = (text: string): string =>
    text
      .trim()
      .replace(/^"(.*)"$/s, '$1')
      .normalize()
      .toLowerCase()
      .replace(/\s+/g, ' ');
  const where = (test: (cell: string) => boolean): number[] =>
    cells.flatMap((cell, place) => (test(cell) ? place : []));
  const exact = where((cell) => cell === name);
  return exact.length > 0 ? exact : where((cell) => loose(cell) === loose(name));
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
  const ranked = rows.filter((row) => !isAmidTable(row, rows));
  const header = ranked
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
  const columns = header.cells
    .slice(0, 200)
    .map((cell) => JSON.stringify(cell.slice(0, 60)))
    .join(', ');
  return new Error(
    `There is no column ${missing.join(' or ')}. Line ${header.line} has: ${columns}. To give columns by number, pass --no-header.`,
  );
}

export function layoutByHeader(
  kernel: Kernel,
  head: Buffer,
  names: readonly string[],
  given: number | undefined,
): Layout {
  const rows = (given === undefined ? USUAL : [given]).flatMap((delimiter) =>
    rowsAtEachLine(kernel, head, delimiter),
  );
  const headers = rows
    .filter(
      (row) =>
        names.every((name) => placesOf(name, row.cells).length > 0) && !isAmidTable(row, rows),
    )
    .sort(
      (left, right) =>
        Number(left.cells.length === 1) - Number(right.cells.length === 1) ||
        left.line - right.line,
    );
  const header = headers.at(0);
  if (!header) throw unknownColumn(names, rows);
  const { line, cells, end: headBytes } = header;
  const places = names.map((name) => {
    const [place, ...others] = placesOf(name, cells);
    if (others.length === 0) return place;
    throw new Error(
      `Line ${line}: more than one column is named "${name}". Rename one in the file.`,
    );
  });
  if (given !== undefined) return { delimiter: given, places, headBytes };
  if (cells.length === 1) return { delimiter: NO_DELIMITER, places, headBytes };

  const rivals = headers.filter((each) => each.line === line && each.cells.length > 1);
  if (rivals.length > 1)
    throw eitherOf(
      rivals.map((each) => each.delimiter),
      `Line ${line}, the header,`,
    );
  const below = rows.filter((row) => row.delimiter === header.delimiter && row.end > headBytes);
  if (
    below.length > 1 &&
    below.every((row) => row.cells.length === cells.length + 1 && row.cells.at(-1) !== '')
  ) {
    throw new Error(
      `Line ${line}: the header has one cell fewer than the rows, as where the first column holds row names. Name that column; or pass --delimiter ${nameOf(header.delimiter)} to count from the left.`,
    );
  }
  return { delimiter: header.delimiter, places, headBytes };
}

/** The number of cells in each of the first rows that are not blank or comments. */
function widthsOf(kernel: Kernel, head: Buffer, delimiter: number): number[] {
  const widths: number[] = [];
  for (let start = 0; start < head.length && widths.length < SAMPLE_LINES;) {
    if (head[start] === HASH || head[start] === LF || head[start] === CR) {
      while (start < head.length && head[start] !== LF && head[start] !== CR) start++;
      start++;
      continue;
    }
    const row = firstRow(kernel, head.subarray(start), delimiter);
    if (!row) break;
    start += row.sizeBytes;
    // The sample may end inside its last row.
    if (row.cells.join('').trim() !== '' && (start < head.length || widths.length === 0))
      widths.push(row.cells.length);
  }
  return widths;
}

export function layoutByNumber(
  kernel: Kernel,
  head: Buffer,
  names: readonly string[],
  given: number | undefined,
): Layout {
  if (!names.every((name) => /^[1-9]\d{0,4}$/.test(name))) {
    throw new Error('With --no-header, --columns takes numbers from 1, like 1,2.');
  }
  const places = names.map((name) => Number(name) - 1);
  if (given !== undefined) return { delimiter: given, places, headBytes: 0 };
  const splits = [...USUAL, SPACE]
    .map((delimiter) => ({ delimiter, widths: widthsOf(kernel, head, delimiter) }))
    .filter(({ widths }) => widths[0] > 1);
  const steady = splits.filter(({ widths }) => widths.every((width) => width === widths[0]));
  // A space is far more often part of a cell, and so is a delimiter that only some rows have.
  const needsMore = Math.max(...places) > 0;
  const choices = [
    steady,
    splits.filter(({ widths }) => needsMore || widths.every((width) => width > 1)),
  ];
  const usual = choices
    .map((each) => each.filter(({ delimiter }) => delimiter !== SPACE))
    .find((each) => each.length > 0);
  const chosen = (usual ?? (needsMore ? splits : steady)).map(({ delimiter }) => delimiter);
  if (chosen.length > 1) throw eitherOf(chosen, 'The first rows');
  if (chosen[0] === SPACE && !needsMore) {
    throw new Error(
      'Each of the first rows has the same number of spaces, so it may be one cell or several. Pass --delimiter space, or --delimiter tab for one.',
    );
  }
  return { delimiter: chosen.at(0) ?? NO_DELIMITER, places, headBytes: 0 };
}
