import type { Trial } from '../sample.js';
import { recommend, verdictOn } from './advice.js';
import { rowOf, type Table } from './rows.js';

export interface Section extends Table {
  readonly verdict: string;
}

export interface Report {
  /** What ran, and on what. */
  readonly settings: Record<string, string | number>;
  readonly sections: Section[];
  readonly recommendation: string;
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
    return { ...table, verdict: verdictOn(table) };
  });
  return { settings, sections, recommendation: recommend(sections, defaultChoice) };
}
