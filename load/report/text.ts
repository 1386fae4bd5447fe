import { formatTable } from '../../src/cli/terminal.js';
import { STEP_OPERATIONS } from '../threads/workloads.js';
import { cellsOf } from './columns.js';
import { titleOf } from './rows.js';
import type { Report, Section } from './summary.js';

export const QUICK_WARNING =
  'This was a --quick run, so its figures are rough: the rounds are few and short, and the servers never get warm. Run it again without --quick before you act on it.';

const ALLOCATOR_NOTE = `The column "calls" has the allocations and frees for each request, and "time" has their share of the server's time, locks included.`;

const KINDS = {
  http: {
    title: 'Over HTTP',
    paceTitle: 'Strings a second',
    note: 'Latencies are closed-loop: each connection waits for its answer.',
  },
  paced: {
    title: 'Over HTTP, at a fixed rate',
    paceTitle: 'p99 latency',
    note: 'A request is timed from when it was due.',
  },
  threads: {
    title: 'On threads, with no HTTP',
    paceTitle: 'Operations a second',
    note: `An operation is an allocation or a free. Latencies are of ${STEP_OPERATIONS} of them.`,
  },
};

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
    `${title}. ${note} ${sections[0].kind === 'http' ? ALLOCATOR_NOTE : ''}`,
    ...sections.map(
      (each) =>
        `${titleOf(each)}: ${each.description}\n${formatTable(cellsOf(each), 1)}${each.verdict}`,
    ),
  ]);
  const { recommendation, caveats, basis, isQuick } = report;
  const advice = [recommendation, ...caveats.map((caveat) => `- ${caveat}`)].join('\n');
  const ending = [advice, basis.join(' '), isQuick ? QUICK_WARNING : ''];
  return `${[...parts, ...ending, baselineLines(report).join('\n')]
    .filter(Boolean)
    .map((part) => part.trim())
    .join('\n\n')}\n`;
}
