/* Delimited text. Its dialect is decided here, once, before anything is interned. */
import { encodeValues } from '../../client/interner/framing.js';
import { checkUtf8Lines, ENCODING_REMEDY } from '../../wire/text/encoding.js';
import { CsvFlag } from '../../table/wasm/columns-contract.js';
import { NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { fromLine, TextRows } from '../blocks.js';
import { checkDistinct, listed, placesOf } from '../names.js';
import { type CsvOptions, type Plan, SHOWN_ROWS, type Table, type Text } from '../table.js';
import { delimiterName, describeDialect, type Dialect, RUNS } from './dialect.js';
import { type Layout, Sample, steadyWidth, usualWidth } from './sample.js';
import { Sheet, type SheetOptions } from './sheet.js';
import { layoutByHeader } from './with-header.js';
import { layoutByNumber, numberedPlaces, preambleBytes } from './without-header.js';

function flagsOf({ quote, comment, escape, trim, ragged }: CsvOptions): number {
  return (
    (escape === 'backslash' ? CsvFlag.Backslash : 0) |
    (trim === undefined ? 0 : trim ? CsvFlag.Trim : CsvFlag.KeepsSpaces) |
    (ragged ? CsvFlag.Ragged : 0) |
    (quote === undefined ? 0 : CsvFlag.SureOfQuote) |
    (comment === undefined ? 0 : CsvFlag.SureOfComments)
  );
}

function findLayout(kernel: Kernel, text: Text, plan: Plan): { sample: Sample; layout: Layout } {
  const { head, isWhole } = text;
  const { hasHeader, quote = '"', comment } = plan.csv;
  const flags = flagsOf(plan.csv);
  if (hasHeader) {
    const sample = new Sample(kernel, head, isWhole, { quote, comments: comment ?? '', flags });
    return { sample, layout: layoutByHeader(sample, plan) };
  }
  const places = numberedPlaces(plan.columns.map(({ name }) => name));
  const headBytes = comment === '' ? 0 : preambleBytes(head);
  const comments = comment ?? (headBytes > 0 && head.toString('latin1', 0, 1) === '%' ? '#%' : '#');
  const sample = new Sample(
    kernel,
    head,
    isWhole,
    { quote, comments, flags },
    Math.max(...places) + 1,
  );
  return { sample, layout: layoutByNumber(sample, places, headBytes, plan) };
}

/** Where single spaces explain the rows, two in a row have an empty cell between them. */
function withGaps(sample: Sample, layout: Layout): { width: number; flag: number } {
  const { delimiter, headBytes, width, header } = layout;
  if (delimiter !== RUNS) return { width, flag: 0 };
  const singles = steadyWidth(sample.rowsFrom(headBytes, ' '));
  const widest = Math.max(...sample.rowsFrom(headBytes, RUNS).map(({ length }) => length));
  const fits = singles === width || (!header && singles === widest);
  return fits ? { width: singles, flag: CsvFlag.Gaps } : { width, flag: 0 };
}

/** Some programs end the header, or else every row, with a delimiter that the other lacks. */
function minWidthOf({ header }: Layout, width: number, rows: readonly string[][]): number {
  if (!header) return width;
  const named = header.cells.findLastIndex((cell) => cell.trim() !== '') + 1;
  return usualWidth(rows) === width ? width : named;
}

function dialectOf(sample: Sample, layout: Layout, { columns }: Plan): Dialect {
  const { delimiter, places, headBytes, isStrict } = layout;
  checkDistinct(places);
  const groups = new Array<number>(Math.max(...places) + 1).fill(NONE);
  places.forEach((place, at) => (groups[place] = columns[at].group));
  const { width, flag } = withGaps(sample, layout);
  const minWidth = minWidthOf(layout, width, sample.rowsFrom(headBytes, delimiter));
  const flags = sample.syntax.flags | flag | (isStrict ? CsvFlag.RefusesLongRows : 0);
  return { ...sample.syntax, delimiter, groups, width, minWidth, flags };
}

/** Warns of `7::310::5` split at each colon, and of any other chosen column with no name or value. */
function checkEmptyColumns(rows: readonly string[][], layout: Layout, plan: Plan): void {
  const { delimiter, places, header } = layout;
  if (rows.length === 0 || plan.csv.ragged) return;
  const all = header ? [header.cells, ...rows] : rows;
  const empty = places.find((place) => all.every((cells) => cells.at(place)?.trim() === ''));
  const isDoubled = all.every(
    (cells) => cells.length > 2 && cells.every((cell, at) => at % 2 === 0 || cell === ''),
  );
  const isUsual = [',', ';', '\t', RUNS].includes(delimiter);
  const holdsStrings = plan.operation !== 'resolve';
  if (
    isDoubled &&
    (isUsual ? holdsStrings && empty !== undefined : !header || empty !== undefined)
  ) {
    const doubled = /^\s+$/.test(delimiter) ? 'space' : `'${delimiter.repeat(2)}'`;
    plan.warn(
      `In the first rows the delimiter ${delimiterName(delimiter)} always comes in pairs, so column 2 and every other one after it is empty. Pass --delimiter ${doubled}, or --ragged if they are empty by design.`,
    );
  } else if (holdsStrings && empty !== undefined) {
    plan.warn(
      `Column ${empty + 1} is empty in each of the first rows, so the strings may be in another. Check --columns and --delimiter, or pass --ragged if it is empty by design.`,
    );
  }
}

/** The titles and the header, with a name for each column that --suffix adds. */
function headWithSuffix(
  kernel: Kernel,
  head: Buffer,
  layout: Layout,
  dialect: Dialect,
  suffix: string,
): Buffer {
  const { header, places } = layout;
  if (!header) return head;
  const added = places.toSorted((a, b) => a - b).map((at) => header.cells[at].trim() + suffix);
  const taken = added.find((name) => placesOf(name, header.cells).length > 0);
  if (taken !== undefined)
    throw new Error(`Line ${header.line} has a column "${taken}" already. Give another --suffix.`);
  const groups = dialect.groups.map((group) => (group === NONE ? NONE : 0));
  const flags = dialect.flags | CsvFlag.KeepsSpaces | CsvFlag.Ragged | CsvFlag.SureOfQuote;
  const sheet = new Sheet(kernel, { ...dialect, groups, flags }, { holds: 'strings', suffix });
  const { bytes } = fromLine(header.line, () =>
    sheet.joinStrings(sheet.scan(head.subarray(header.start), true), [encodeValues(added)]),
  );
  return Buffer.concat([head.subarray(0, header.start), bytes]);
}

export function openCsv(kernel: Kernel, text: Text, plan: Plan): Table {
  const { sample, layout } = findLayout(kernel, text, plan);
  const { header, headBytes } = layout;
  const dialect = dialectOf(sample, layout, plan);
  const head = text.head.subarray(0, headBytes);
  fromLine(1, () => checkUtf8Lines(head, ENCODING_REMEDY, 0));
  const { suffix, unknownId, missingId, csv } = plan;
  const newHead =
    suffix === undefined ? head : headWithSuffix(kernel, head, layout, dialect, suffix);
  const first = sample.rowsFrom(headBytes, dialect.flags & CsvFlag.Gaps ? ' ' : dialect.delimiter);
  checkEmptyColumns(first, layout, plan);

  const options: SheetOptions = {
    holds: plan.operation === 'resolve' ? 'ids' : 'strings',
    keepsAsText: csv.spreadsheet,
    header: header && csv.headerLine === undefined ? head.subarray(header.start) : undefined,
    suffix,
    unknownId,
    missingId,
  };
  const rows = new TextRows(text.all, head, plan);
  const headed = header ? `header ${listed(header.cells)} on line ${header.line}` : 'no header';
  return {
    // A guess must explain the whole sample.
    check: () => rows.check(new Sheet(kernel, dialect, options), text.head, text.isWhole),
    describe: () =>
      Promise.resolve({
        dialect: `delimited text, ${describeDialect(dialect)}, ${headed}`,
        rows: first.slice(0, SHOWN_ROWS),
      }),
    transcode: (mapper) => rows.transcode(new Sheet(kernel, dialect, options), mapper, newHead),
    cells() {
      const skipping = { ...dialect, flags: dialect.flags | CsvFlag.SkipsEmptyRows };
      return rows.cells(new Sheet(kernel, skipping, { ...options, takesEmpty: true }));
    },
  };
}
