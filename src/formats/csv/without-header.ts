/* Finds the delimiter of a file that has no header, from the shape of its first rows. */
import type { Plan } from '../table.js';
import { delimiterName, NO_DELIMITER, RUNS } from './dialect.js';
import {
  afterLine,
  eitherOf,
  type Layout,
  type Sample,
  steadyWidth,
  USUAL_DELIMITERS,
  usualWidth,
} from './sample.js';

const NUMBER = /^[-+]?[\d.]+(e[-+]?\d+)?$/i;

interface Split {
  readonly delimiter: string;
  readonly rows: string[][];
  /** That of every row, or 0. */
  readonly width: number;
}

/** The bytes of the comments that KONECT and Matrix Market start a file with, marked by %. */
export function preambleBytes(head: Buffer): number {
  const text = head.toString('latin1');
  const comments = /^(?:(?:%|\/\/)(?:[ %].*)?(?:\r\n?|\n|$))*/.exec(text)?.[0].length ?? 0;
  // Its first row is the size of the matrix.
  return text.startsWith('%%MatrixMarket') ? afterLine(head, comments) : comments;
}

function isInsideBrackets({ rows }: Split): boolean {
  const count = (cell: string, marks: RegExp): number => cell.match(marks)?.length ?? 0;
  const isOpen = (cell: string): boolean =>
    /\s/.test(cell) && count(cell, /[{[(]/g) > count(cell, /[}\])]/g);
  return rows.some((cells) => cells.slice(0, -1).some(isOpen));
}

/** Whether the delimiter is only part of the cells, or of the layout, of rows that `runs` explains. */
function yieldsToRuns(split: Split, runs: Split, places: number[]): boolean {
  const { delimiter, rows, width } = split;
  if (runs.rows.some(({ length }) => length <= Math.max(...places))) return false;
  if (isInsideBrackets(split)) return true;
  if (delimiter !== '\t' || runs.width === 0) return false;
  const isAligned = places.some((place) => rows.every((cells) => !cells[place]));
  return (width === 0 || isAligned) && !rows.flat().some((cell) => cell.trim().includes(' '));
}

/** `1 2 0,5` is three numbers as much as it is two cells. */
function checkRival(chosen: Split, runs: Split, places: number[], warn: Plan['warn']): void {
  if (runs.width <= Math.max(1, ...places)) return;
  const cells = chosen.rows.flatMap((row) => places.map((place) => row.at(place)?.trim() ?? ''));
  const spaced = cells.filter((cell) => /\s/.test(cell));
  if (spaced.length === 0) return;
  if (spaced.every((cell) => cell.split(/\s+/).every((part) => NUMBER.test(part))))
    throw eitherOf([chosen.delimiter, RUNS], 'The first rows');
  if (chosen.rows.length === 1) return;
  const name = delimiterName(chosen.delimiter);
  warn(
    `The rows are split by ${name}, though each has as many spaces as the next. Pass --delimiter ${name} or --delimiter space to settle it.`,
  );
}

/** One column is what is left when no delimiter explains every row, though one may explain most. */
function oneColumn(usual: Split[], runs: Split, warn: Plan['warn']): string {
  if (runs.width > 1)
    throw new Error(
      'Each of the first rows has the same number of spaces, so it may be one cell or several. Pass --delimiter space, or --delimiter tab for one.',
    );
  const rival = usual.find(({ rows }) => usualWidth(rows) > 1)?.delimiter;
  if (rival !== undefined) {
    const name = delimiterName(rival);
    warn(
      `Each line is read as one cell, though most of the first have a ${name}. Pass --delimiter ${name} to split them, or --delimiter ${rival === '\t' ? 'bar' : 'tab'} to keep them whole.`,
    );
  }
  return NO_DELIMITER;
}

function guess(sample: Sample, headBytes: number, places: number[], warn: Plan['warn']): string {
  const split = (delimiter: string): Split => {
    const rows = sample.rowsFrom(headBytes, delimiter);
    return { delimiter, rows, width: steadyWidth(rows) };
  };
  const wanted = Math.max(...places) + 1;
  const [runs, colons] = [RUNS, '::'].map(split);
  if (colons.width > 1 && colons.rows.every(([first]) => /^\d+$/.test(first))) return '::';

  const splits = USUAL_DELIMITERS.map(split);
  const usual = splits.filter(
    (each) => (each.rows.at(0)?.length ?? 0) > 1 && !yieldsToRuns(each, runs, places),
  );
  const fits = ({ rows }: Split): boolean =>
    rows.every(({ length }) => length >= Math.max(2, wanted));
  const steady = usual.filter((each) => each.width > 0 && fits(each));
  const fitting = steady.length > 0 ? steady : usual.filter(fits);
  if (fitting.length > 1)
    throw eitherOf(
      fitting.map(({ delimiter }) => delimiter),
      'The first rows',
    );
  if (fitting.length === 1) {
    checkRival(fitting[0], runs, places, warn);
    return fitting[0].delimiter;
  }
  if (wanted === 1) return oneColumn(splits, runs, warn);
  if (colons.width >= wanted) {
    if (fits(runs)) throw eitherOf(['::', RUNS], 'The first rows');
    return '::';
  }
  // A first row that a delimiter can't split may have a quote at fault, and not too few cells.
  const blocked = splits.find(
    ({ delimiter, rows }) => rows.length === 0 && sample.head.includes(delimiter, headBytes),
  );
  if (blocked && !(runs.rows.length > 0 && fits(runs)))
    sample.checkQuotes(headBytes, blocked.delimiter);
  // Where nothing fits, the scan names the first row that falls short.
  if (fits(runs) || usual.length === 0) return RUNS;
  return usual[0].delimiter;
}

export function numberedPlaces(names: readonly string[]): number[] {
  if (!names.every((name) => /^#?[1-9]\d{0,4}$/.test(name)))
    throw new Error('With --no-header, --columns takes numbers from 1, like 1,2.');
  return names.map((name) => Number(name.replace('#', '')) - 1);
}

export function layoutByNumber(
  sample: Sample,
  places: number[],
  headBytes: number,
  plan: Plan,
): Layout {
  const delimiter = plan.csv.delimiter ?? guess(sample, headBytes, places, plan.warn);
  const rows = sample.rowsFrom(headBytes, delimiter);
  const wanted = Math.max(...places) + 1;
  const narrowest = Math.max(
    wanted,
    Math.min(...rows.map(({ length }) => length), rows.at(0)?.length ?? 0),
  );
  // An edge list may give a weight, or attributes, to only some of its edges.
  const extras = rows.flatMap((cells) => cells.slice(narrowest)).filter(Boolean);
  const areWeights =
    extras.length > 0 && extras.every((cell) => NUMBER.test(cell) || cell.startsWith('{'));
  // Where a few rows are narrower than the rest, it is they that are in doubt. Between runs of
  // spaces, though, more cells most often mean that a string has a space in it.
  const trustsUsual = delimiter !== RUNS || areWeights;
  return {
    delimiter,
    places,
    headBytes,
    width: Math.max(narrowest, trustsUsual ? usualWidth(rows) : 0),
    isStrict: plan.csv.delimiter === undefined && !areWeights,
  };
}
