/*
 * What one table shows. Every large difference between medians becomes a finding, also one that
 * does not count, so no sentence can call two choices level where the table shows otherwise.
 */
import type { Spread } from '../statistics.js';
import {
  HELD,
  isWorse,
  type Measure,
  paceMeasureOf,
  PEAK,
  spreadOn,
  timesWorse,
} from './measures.js';
import type { Row, Table } from './rows.js';

/** Medians that are this far apart are never said to be within noise. */
const NOTABLE_RATIO = 1.25;

export interface Entrant {
  readonly choice: string;
  readonly spread: Spread;
}

/** The choices, ranked on one measure. */
export interface Ranking {
  readonly measure: Measure;
  /** The best median first. */
  readonly entrants: readonly Entrant[];
}

/** Only a `clear` difference counts. The others name the test that it failed. */
type Strength = 'clear' | 'overlapping' | 'small';

export interface Finding {
  readonly measure: Measure;
  readonly strength: Strength;
  readonly leader: Entrant;
  /** The nearest to the leader first. */
  readonly behind: Entrant[];
}

export function listOf(items: readonly string[]): string {
  return new Intl.ListFormat('en-GB').format(items);
}

export function rank(measure: Measure, entrants: readonly Entrant[]): Ranking {
  const sign = measure.isMoreBetter ? -1 : 1;
  return {
    measure,
    entrants: entrants.toSorted((left, right) => sign * (left.spread.median - right.spread.median)),
  };
}

/** The rows that have a figure for this measure, in their own order. */
export function entrantsOf(measure: Measure, rows: readonly Row[]): Entrant[] {
  return rows.flatMap(({ choice, samples }) => {
    const spread = spreadOn(measure, samples);
    return spread ? { choice, spread } : [];
  });
}

export function rankRows(measure: Measure, rows: readonly Row[]): Ranking {
  return rank(measure, entrantsOf(measure, rows));
}

/** How an entrant trails, if it does. The best median may not be clearly ahead when another is. */
function trailing(
  { measure, entrants }: Ranking,
  { spread }: Entrant,
): [Strength, Entrant] | undefined {
  const better = entrants.find((other) => isWorse(measure, spread, other.spread));
  if (better) return ['clear', better];
  const [best] = entrants;
  const isNotable =
    timesWorse(measure, spread, best.spread) > Math.max(NOTABLE_RATIO, measure.noiseRatio);
  if (!isNotable) return undefined;
  return [
    Math.abs(spread.median - best.spread.median) > measure.noiseGap ? 'overlapping' : 'small',
    best,
  ];
}

export function findingsOf(ranking: Ranking): Finding[] {
  const findings: Finding[] = [];
  for (const entrant of ranking.entrants) {
    const [strength, leader] = trailing(ranking, entrant) ?? [];
    if (!strength || !leader) continue;
    const alike = findings.find((each) => each.strength === strength && each.leader === leader);
    if (alike) alike.behind.push(entrant);
    else findings.push({ measure: ranking.measure, strength, leader, behind: [entrant] });
  }
  return findings;
}

export function widestRatio({ measure, leader, behind }: Finding): number {
  return timesWorse(measure, behind[behind.length - 1].spread, leader.spread);
}

/** A clause with the figures, as they stand in the table. */
export function describe({ measure, strength, leader, behind }: Finding): string {
  const figure = ({ spread }: Entrant): string => measure.format(spread.median);
  const times = ({ spread }: Entrant): string =>
    timesWorse(measure, spread, leader.spread).toFixed(1);
  const figures = measure.isMoreBetter
    ? `${leader.choice} does ${figure(leader)}, which is ${listOf(behind.map((each) => `${times(each)} times ${each.choice}`))}`
    : `${leader.choice} has ${figure(leader)}, against ${listOf(behind.map((each) => `${figure(each)} for ${each.choice}`))}, or ${listOf(behind.map(times))} times as much`;
  const doubts = {
    clear: '',
    overlapping: ', but the rounds overlap, so that may be chance',
    small: `, but a gap of up to ${measure.format(measure.noiseGap)} is too small to count`,
  };
  return figures + doubts[strength];
}

export function measuresOf(table: Table): Measure[] {
  return [paceMeasureOf(table), PEAK, HELD];
}

function warningsOn({ choice, samples, leakedBytes }: Row): string[] {
  const lagging = [...new Set(samples.flatMap((sample) => sample.behind ?? []))].map((who) =>
    who === 'server'
      ? `The server could not keep up with this rate, with ${choice}: its latencies grow with the length of the run.`
      : `The generator could not keep up with this rate, with ${choice}: its latencies are partly the generator's.`,
  );
  return leakedBytes ? [`${choice} leaked memory.`, ...lagging] : lagging;
}

/** The sentences that stand with a table. */
export function verdictOn(table: Table): string[] {
  const comparisons = measuresOf(table).flatMap((measure) => {
    const ranking = rankRows(measure, table.rows);
    const level = ranking.entrants.filter((each) => !trailing(ranking, each));
    const tie =
      measure === paceMeasureOf(table) && level.length > 1
        ? [`${listOf(level.map(({ choice }) => choice))} are within noise`]
        : [];
    const clauses = [...tie, ...findingsOf(ranking).map(describe)];
    return clauses.length > 0 ? `On ${measure.label}, ${clauses.join('; ')}.` : [];
  });
  return [...table.rows.flatMap(warningsOn), ...comparisons];
}
