/* Delimited text. Its dialect is decided here, once, before anything is interned. */
import { checkUtf8Lines, ENCODING_REMEDY } from '../../wire/text/encoding.js';
import { countLineEnds } from '../../wire/text/line-ends.js';
import { CsvFlag, NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { LF } from '../../wire/bytes.js';
import { fromLine, transcodeText } from '../blocks.js';
import { checkDistinct, listed } from '../names.js';
import { type CsvOptions, type Plan, SHOWN_ROWS, type Table, type Text } from '../table.js';
import { describeDialect, RUNS } from './dialect.js';
import { type Layout, Sample, steadyWidth } from './sample.js';
import { Sheet } from './sheet.js';
import { layoutByHeader } from './with-header.js';
import { layoutByNumber, numberedPlaces, preambleBytes } from './without-header.js';

function flagsOf({ quote, comment, escape, trim, ragged }: CsvOptions): number {
  return (
    (escape === 'backslash' ? CsvFlag.Backslash : 0) |
    (trim === undefined ? 0 : trim ? CsvFlag.Trim : CsvFlag.KeepsSpaces) |
    (ragged ? CsvFlag.AllowsLongRows : 0) |
    (quote === undefined ? 0 : CsvFlag.SureOfQuote) |
    (comment === undefined ? 0 : CsvFlag.SureOfComments)
  );
}

function findLayout(kernel: Kernel, text: Text, plan: Plan): { sample: Sample; layout: Layout } {
  const { head, isWhole } = text;
  const { hasHeader, quote = '"', comment } = plan.csv;
  const names = plan.columns.map(({ name }) => name);
  const flags = flagsOf(plan.csv);
  if (hasHeader) {
    const sample = new Sample(kernel, head, isWhole, { quote, comments: comment ?? '', flags });
    return { sample, layout: layoutByHeader(sample, names, plan.csv) };
  }
  const places = numberedPlaces(names);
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

export function openCsv(kernel: Kernel, text: Text, plan: Plan): Table {
  const { sample, layout } = findLayout(kernel, text, plan);
  const { delimiter, places, headBytes, isStrict } = layout;
  checkDistinct(places);
  const groups = new Array<number>(Math.max(...places) + 1).fill(NONE);
  places.forEach((place, at) => (groups[place] = plan.columns[at].group));
  const { width, flag } = withGaps(sample, layout);
  const flags = sample.syntax.flags | flag | (isStrict ? CsvFlag.RefusesLongRows : 0);
  const dialect = { ...sample.syntax, delimiter, groups, width, flags };

  const header = text.head.subarray(0, headBytes);
  const headerLine = header.subarray(header.subarray(0, -1).lastIndexOf(LF) + 1);
  const options = {
    holds: plan.operation === 'resolve' ? 'ids' : 'strings',
    keepsAsText: plan.csv.spreadsheet,
    header: width > 1 && layout.header ? headerLine : undefined,
  } as const;
  fromLine(1, () => checkUtf8Lines(header, ENCODING_REMEDY, 0));
  const rows = sample.rowsFrom(headBytes, delimiter).slice(0, SHOWN_ROWS);
  // A guess must explain the whole sample.
  fromLine(countLineEnds(header) + 1, () =>
    new Sheet(kernel, dialect, options).scan(text.head.subarray(headBytes), text.isWhole),
  );
  const headed = layout.header ? `header ${listed(layout.header)}` : 'no header';
  return {
    describe: () =>
      Promise.resolve({ dialect: `delimited text, ${describeDialect(dialect)}, ${headed}`, rows }),
    transcode: (mapper) =>
      transcodeText(new Sheet(kernel, dialect, options), text.all, header, mapper, plan.warn),
  };
}
