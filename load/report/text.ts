import { formatTable } from '../../src/cli/terminal.js';
import { STEP_OPERATIONS } from '../threads/workloads.js';
import { formatBytes, formatNumber, formatTime } from './format.js';
import { type Row, titleOf } from './rows.js';
import type { Report, Section } from './summary.js';

const ALLOCATOR_NOTE =
  "calls are the allocators' for each request, and time is their share of the server's, locks included.";

export const KINDS = {
  http: {
    title: 'Over HTTP',
    unit: 'strings/s',
    note: `Latencies are closed-loop: each connection waits for its answer. ${ALLOCATOR_NOTE}`,
  },
  paced: {
    title: 'Over HTTP, at a fixed rate',
    unit: 'strings/s',
    note: `A request is timed from when it was due. ${ALLOCATOR_NOTE}`,
  },
  threads: {
    title: 'On threads, with no HTTP',
    unit: 'operations/s',
    note: `An operation is an allocation or a free. Latencies are of ${STEP_OPERATIONS} of them.`,
  },
};

function cellsOf(row: Row, isHttp: boolean): string[] {
  const { median, low, high } = row.perSecond;
  const cell = (value: number | null, format: (value: number) => string): string =>
    value === null ? '-' : format(value);
  return [
    row.choice,
    formatNumber(median),
    `${formatNumber(low)}–${formatNumber(high)}`,
    ...[row.p50Ms, row.p99Ms, row.p999Ms, row.maxMs].map(formatTime),
    cell(row.peakBytes, formatBytes),
    cell(row.wastedBytes, formatBytes),
    ...(isHttp
      ? [
          cell(row.heldBytes, formatBytes),
          cell(row.callsPerRequest, formatNumber),
          cell(row.allocatorShare, (share) => `${(100 * share).toFixed(1)}%`),
        ]
      : []),
    cell(row.contended, formatNumber),
    cell(row.lockWaitMs, formatTime),
    cell(row.leakedBytes, formatBytes),
  ];
}

/** The header, and then a line for each choice. */
export function tableOf({ kind, rows }: Section): string[][] {
  const ofHttp = kind === 'http' ? ['held', 'calls', 'time'] : [];
  const figures = [
    'range',
    'p50',
    'p99',
    'p99.9',
    'max',
    'peak',
    'wasted',
    ...ofHttp,
    'contended',
    'waited',
    'leaked',
  ];
  return [
    ['choice', KINDS[kind].unit, ...figures],
    ...rows.map((row) => cellsOf(row, kind === 'http')),
  ];
}

export function baselineLines({ regressions }: Report): string[] {
  if (!regressions) return [];
  return regressions.length === 0
    ? ['Nothing is worse than the baseline, beyond noise.']
    : ['Worse than the baseline:', ...regressions];
}

export function sectionsByKind(report: Report): [(typeof KINDS)['http'], Section[]][] {
  return (['http', 'paced', 'threads'] as const).flatMap((kind) => {
    const sections = report.sections.filter(
      (section) => (section.rate === undefined ? section.kind : 'paced') === kind,
    );
    return sections.length > 0 ? [[KINDS[kind], sections]] : [];
  });
}

export function renderText(report: Report): string {
  const parts = sectionsByKind(report).flatMap(([{ title, note }, sections]) => [
    `${title}. ${note}`,
    ...sections.map(
      (each) =>
        `${titleOf(each)}: ${each.description}\n${formatTable(tableOf(each), 1)}${each.verdict}`,
    ),
  ]);
  return `${[...parts, report.recommendation, baselineLines(report).join('\n')]
    .filter(Boolean)
    .map((part) => part.trim())
    .join('\n\n')}\n`;
}
