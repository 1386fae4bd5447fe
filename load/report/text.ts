import { formatTable } from '../../src/cli/terminal.js';
import { STEP_OPERATIONS } from '../threads/workloads.js';
import { formatBytes, formatNumber, formatTime } from './format.js';
import type { Report, Row, Section } from './summary.js';

export const KINDS = {
  http: {
    title: 'Over HTTP',
    unit: 'strings/s',
    note: 'p50 and p99 are of a request, closed-loop: each connection waits for its answer.',
  },
  threads: {
    title: 'On threads, with no HTTP',
    unit: 'operations/s',
    note: `An operation is an allocation or a free. p50 and p99 are of ${STEP_OPERATIONS} of them.`,
  },
};

function cellsOf(row: Row): string[] {
  const { median, low, high } = row.perSecond;
  const cell = (value: number | null, format: (value: number) => string): string =>
    value === null ? '-' : format(value);
  return [
    row.choice,
    formatNumber(median),
    `${formatNumber(low)}–${formatNumber(high)}`,
    formatTime(row.p50Ms),
    formatTime(row.p99Ms),
    cell(row.peakBytes, formatBytes),
    cell(row.wastedBytes, formatBytes),
    cell(row.contended, formatNumber),
    cell(row.lockWaitMs, formatTime),
    cell(row.leakedBytes, formatBytes),
  ];
}

/** The header, and then a line for each choice. */
export function tableOf({ kind, rows }: Section): string[][] {
  const figures = ['range', 'p50', 'p99', 'peak', 'wasted', 'contended', 'waited', 'leaked'];
  return [['choice', KINDS[kind].unit, ...figures], ...rows.map(cellsOf)];
}

export function sectionsByKind(report: Report): [(typeof KINDS)['http'], Section[]][] {
  return (['http', 'threads'] as const).flatMap((kind) => {
    const sections = report.sections.filter((section) => section.kind === kind);
    return sections.length > 0 ? [[KINDS[kind], sections]] : [];
  });
}

export function renderText(report: Report): string {
  const parts = sectionsByKind(report).flatMap(([{ title, note }, sections]) => [
    `${title}. ${note}`,
    ...sections.map(
      (each) =>
        `${each.name}: ${each.description}\n${formatTable(tableOf(each), 1)}${each.verdict}`,
    ),
  ]);
  return `${[...parts, report.recommendation].map((part) => part.trim()).join('\n\n')}\n`;
}
