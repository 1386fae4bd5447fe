import type { Trial } from '../sample.js';
import { type Advice, advise } from './advice.js';
import { verdictOn } from './findings.js';
import { rowOf, type Table } from './rows.js';

export interface Section extends Table {
  readonly verdict: string;
}

export interface Report extends Advice {
  /** What ran, and on what. */
  readonly settings: Record<string, string | number>;
  readonly sections: Section[];
  readonly isQuick?: boolean;
  /** With --baseline: what got worse beyond noise. */
  readonly regressions?: string[];
}

export function summarize(
  trials: readonly Trial[],
  settings: Report['settings'],
  defaultChoice?: string,
): Report {
  const sections = trials.map(({ samples, ...trial }) => {
    const table = { ...trial, rows: Array.from(samples, ([choice, each]) => rowOf(choice, each)) };
    return { ...table, verdict: verdictOn(table).join(' ') };
  });
  return { settings, sections, ...advise(sections, defaultChoice) };
}
