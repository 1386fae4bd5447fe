/* The columns of a report's tables, and what each means. */
import type { Figures } from '../sample.js';
import { formatBytes, formatNumber, formatTime } from './format.js';
import type { Row, Table } from './rows.js';

export interface Column {
  readonly heading: string;
  readonly meaning: string;
  /** The one kind of table that has the column, if not all do. */
  readonly only?: Table['kind'];
  readonly cell: (row: Row) => string;
}

function figure(
  field: Exclude<keyof Figures, 'perSecond'>,
  format: (value: number) => string,
): Column['cell'] {
  return (row) => (row[field] === null ? '-' : format(row[field]));
}

function speed({ perSecond }: Row): string {
  return formatNumber(perSecond.median);
}

function range({ perSecond: { low, high } }: Row): string {
  return `${formatNumber(low)}–${formatNumber(high)}`;
}

function formatShare(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}

// prettier-ignore
const COLUMNS: readonly Column[] = [
  { heading: 'choice', cell: (row) => row.choice, meaning: 'The allocator or the server that the row measures.' },
  { heading: 'strings/s', only: 'http', cell: speed, meaning: 'The strings that the server handled in a second. K is a thousand, and M a million.' },
  { heading: 'operations/s', only: 'threads', cell: speed, meaning: 'The allocations and frees in a second, over all threads.' },
  { heading: 'range', cell: range, meaning: 'The speeds of the slowest round and the fastest. A wide range means a noisy run.' },
  { heading: 'p50', cell: figure('p50Ms', formatTime), meaning: 'Half of the requests, or of the groups of operations, took less time than this.' },
  { heading: 'p99', cell: figure('p99Ms', formatTime), meaning: '99 in 100 took less time than this.' },
  { heading: 'p99.9', cell: figure('p999Ms', formatTime), meaning: '999 in 1,000 took less time than this.' },
  { heading: 'max', cell: figure('maxMs', formatTime), meaning: 'The longest that one took, in any round.' },
  { heading: 'peak', cell: figure('peakBytes', formatBytes), meaning: 'The most memory that was in use at one time.' },
  { heading: 'wasted', cell: figure('wastedBytes', formatBytes), meaning: 'The part of that memory which the allocator had reserved but not handed out.' },
  { heading: 'held', only: 'http', cell: figure('heldBytes', formatBytes), meaning: "The memory still in use after the run's namespaces were dropped." },
  { heading: 'calls', only: 'http', cell: figure('callsPerRequest', formatNumber), meaning: 'The allocations and frees for each request.' },
  { heading: 'time', only: 'http', cell: figure('allocatorShare', formatShare), meaning: "The share of the server's time that went to the allocators and their locks. It is an estimate, which a busy machine can push past 100%." },
  { heading: 'contended', cell: figure('contended', formatNumber), meaning: 'How many times a thread found a lock taken, and had to wait.' },
  { heading: 'waited', cell: figure('lockWaitMs', formatTime), meaning: 'How long those waits took, in all.' },
  { heading: 'leaked', cell: figure('leakedBytes', formatBytes), meaning: 'The memory that was never given back, in the worst round. Anything but 0 is a bug.' },
];

/** The columns that any of these tables has. */
export function columnsOf(...tables: Table[]): Column[] {
  return COLUMNS.filter(({ only }) => !only || tables.some(({ kind }) => kind === only));
}

/** The header, and then a line for each choice. */
export function cellsOf(table: Table): string[][] {
  const columns = columnsOf(table);
  return [
    columns.map(({ heading }) => heading),
    ...table.rows.map((row) => columns.map(({ cell }) => cell(row))),
  ];
}
