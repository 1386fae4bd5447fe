/* Finds a file's header, its delimiter and the columns that were named. */
import { listed, placesOf } from '../names.js';
import type { CsvOptions, Plan } from '../table.js';
import { NO_DELIMITER, RUNS } from './dialect.js';
import { chooseHeader, headersAmong, isAmidTable, type Row } from './header-choice.js';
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

/** The row that would start at each line that may be the header. A title's quotes may never close. */
function rowsAtEachLine(sample: Sample, delimiter: string, { headerLine }: CsvOptions): Row[] {
  const { head } = sample;
  const rows: Row[] = [];
  const lastLine = headerLine ?? HEADER_LINES;
  for (let start = 0, line = 1; start < head.length && line <= lastLine; line++) {
    const row = line >= (headerLine ?? 1) ? sample.rowAt(start, delimiter) : undefined;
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
        start: isShifted ? head.indexOf(row.cells[0], start) + 1 : start,
        end: start + row.sizeBytes,
      });
    start = afterLine(head, start);
  }
  return rows;
}

/** Throws if the first line has every name, but quotes that keep it from being read as the header. */
function checkFirstLine(sample: Sample, names: readonly string[], options: CsvOptions): void {
  const text = sample.head.toString('utf8', 0, afterLine(sample.head, 0)).toLowerCase();
  const delimiter = options.delimiter ?? USUAL_DELIMITERS.find((each) => text.includes(each));
  if (delimiter !== undefined && names.every((name) => text.includes(name.toLowerCase())))
    sample.checkQuotes(0, delimiter, 1);
}

/** What to do about a name that no cell of the header spells. */
function remedyFor(name: string, cells: readonly string[]): string {
  if (placesOf(`'${name}'`, cells).length > 0) return `If ' is the quote, pass --quote "'".`;
  const parts = cells.length === 1 ? cells[0].split(/[^\p{L}\p{N}_]+/u) : [];
  return placesOf(name, parts).length > 0
    ? 'If that is several cells, give what parts them with --delimiter.'
    : 'To give columns by number, pass --no-header.';
}

function unknownColumn(names: readonly string[], rows: Row[], { headerLine }: CsvOptions): Error {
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
    return new Error(
      headerLine === undefined
        ? `The file has no header in its first ${HEADER_LINES} lines. Give its line with --header-line, or pass --no-header.`
        : `Line ${headerLine} is blank, can't be read, or is past the start of the file. Check --header-line.`,
    );
  const missing = names.filter((name) => placesOf(name, header.cells).length === 0);
  const later = rows.find((row) => found(row) === names.length);
  const remedy = later
    ? `Line ${later.line} would do, but has rows above it; if it is the header, pass --header-line ${later.line}.`
    : remedyFor(missing[0], header.cells);
  return new Error(
    `There is no column ${missing.map((name) => `"${name}"`).join(' or ')}. Line ${header.line} has: ${listed(header.cells)}. ${remedy}`,
  );
}

/** Spaces and `::` are more often part of a cell, so they must explain every row. */
function unusualHeaders(sample: Sample, names: readonly string[], options: CsvOptions): Row[] {
  return ['::', RUNS]
    .flatMap((delimiter) =>
      headersAmong(rowsAtEachLine(sample, delimiter, options), names).slice(0, 1),
    )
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

function findHeader(sample: Sample, names: readonly string[], plan: Plan): Row {
  const { csv } = plan;
  const given = csv.delimiter;
  const rows = (given === undefined ? USUAL_DELIMITERS : [given]).flatMap((delimiter) =>
    rowsAtEachLine(sample, delimiter, csv),
  );
  const usual = headersAmong(rows, names);
  const headers =
    given === undefined && usual.length === 0 ? unusualHeaders(sample, names, csv) : usual;
  if (headers.length === 0) {
    checkFirstLine(sample, names, csv);
    throw unknownColumn(names, rows, csv);
  }
  const header = chooseHeader(sample, headers, rows, plan);
  const rivals = headers.filter(({ line, cells }) => line === header.line && cells.length > 1);
  if (rivals.length > 1)
    throw eitherOf(
      rivals.map((each) => each.delimiter),
      `Line ${header.line}, the header,`,
    );
  return header;
}

/** The refusal of rows that each have one cell more than the header. */
function oneCellMore({ line }: Row, rows: readonly string[][]): Error {
  const allHave = (pattern: RegExp): boolean =>
    rows.every((cells) => cells.slice(0, -1).some((cell) => pattern.test(cell)));
  if (allHave(/^\s*'[^']*$/))
    return new Error(
      `Line ${line + 1}: a cell seems to be quoted with ', and to hold the delimiter. Pass --quote "'" to read it.`,
    );
  if (allHave(/\\$/))
    return new Error(
      `Line ${line + 1}: a backslash seems to escape the delimiter, which only quotes can do here. Write the file with such cells in quotes.`,
    );
  return new Error(
    `Line ${line}: the header has one cell fewer than the rows. If the first column holds row names, name it; if a cell holds the delimiter, quote it; or pass --ragged to count from the left.`,
  );
}

export function layoutByHeader(sample: Sample, plan: Plan): Layout {
  const names = plan.columns.map(({ name }) => name);
  const header = findHeader(sample, names, plan);
  const { cells, end: headBytes } = header;
  const places = names.map((name) => placeOf(name, header));
  const given = plan.csv.delimiter;
  const delimiter = given ?? (cells.length === 1 ? NO_DELIMITER : header.delimiter);
  // In `id, "last, first", user`, a quote that is not read as one shifts the names after it.
  if (cells.slice(0, Math.max(...places)).some((cell) => /^ +"[^"]*$/.test(cell)))
    sample.checkQuotes(header.start, delimiter, 1);

  const layout = { delimiter, places, headBytes, width: cells.length, isStrict: true, header };
  const below = sample.rowsFrom(headBytes, delimiter);
  const width = steadyWidth(below);
  if (width <= cells.length || plan.csv.ragged) return layout;
  // Some programs end every row with a delimiter.
  if (below.every((row) => row.slice(cells.length).join('') === '')) return { ...layout, width };
  if (below.length === 1 || width > cells.length + 1) return layout;
  if (given !== undefined) return { ...layout, isStrict: false };
  sample.checkQuotes(headBytes, delimiter);
  throw oneCellMore(header, below);
}
