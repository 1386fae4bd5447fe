/* From samples to medians, verdicts and a recommendation. */
import { MIB } from '../../src/memory/heap.js';
import type { Sample, Trial } from '../sample.js';
import { quantile, type Spread, spreadOf, sum } from '../statistics.js';

/** A few rounds understate the spread, so a smaller lead counts as none. */
const NOISE = 0.1;

/** A difference of this much is the allocators' fixed cost, and does not grow with the table. */
const NOISE_BYTES = 2 * MIB;

/** Medians over the rounds, but for `leakedBytes`, which is the worst. */
export interface Row extends Omit<Sample, 'perSecond'> {
  readonly choice: string;
  readonly perSecond: Spread;
  readonly samples: readonly Sample[];
}

export interface Section extends Omit<Trial, 'samples'> {
  readonly rows: Row[];
  readonly verdict: string;
}

export interface Report {
  /** What ran, and on what. */
  readonly settings: Record<string, string | number>;
  readonly sections: Section[];
  readonly recommendation: string;
}

interface Ranked {
  readonly choice: string;
  readonly perSecond: Spread;
}

function rowOf(choice: string, samples: readonly Sample[]): Row {
  const at = (field: keyof Sample, share = 0.5): number | null => {
    const values = samples.flatMap((sample) => sample[field] ?? []);
    return values.length > 0 ? quantile(values.map(Math.abs), share) : null;
  };
  return {
    choice,
    perSecond: spreadOf(samples.map((sample) => sample.perSecond)),
    p50Ms: at('p50Ms') ?? NaN,
    p99Ms: at('p99Ms') ?? NaN,
    peakBytes: at('peakBytes'),
    wastedBytes: at('wastedBytes'),
    contended: at('contended'),
    lockWaitMs: at('lockWaitMs'),
    leakedBytes: at('leakedBytes', 1),
    samples,
  };
}

/** Fastest first: those that can't be told from the fastest, and then the rest. */
function rank<T extends Ranked>(rows: readonly T[]): [leaders: T[], others: T[]] {
  const sorted = rows.toSorted((left, right) => right.perSecond.median - left.perSecond.median);
  const best = sorted[0].perSecond;
  const isLevel = ({ perSecond }: T): boolean =>
    perSecond.high >= best.low || perSecond.median * (1 + NOISE) >= best.median;
  return [sorted.filter(isLevel), sorted.filter((row) => !isLevel(row))];
}

function names(rows: readonly Ranked[]): string {
  return new Intl.ListFormat('en-GB').format(rows.map((row) => row.choice));
}

function verdictOn(rows: readonly Ranked[]): string {
  if (rows.length === 1) return '';
  const [leaders, others] = rank(rows);
  if (leaders.length > 1) return `${names(leaders)} are within noise.`;
  const lead = leaders[0].perSecond.median / others[0].perSecond.median;
  return `${names(leaders)} is fastest, at ${lead.toFixed(1)} times ${others[0].choice}.`;
}

/** For each choice that all sections have: each round's geometric mean, and the most memory. */
function overall(sections: readonly Section[]): (Ranked & { peakBytes: number; leaks: boolean })[] {
  return sections[0].rows.flatMap(({ choice, samples, peakBytes }) => {
    const rows = sections.flatMap((section) => section.rows.filter((row) => row.choice === choice));
    if (rows.length < sections.length || peakBytes === null) return [];
    const means = samples.map((_, round) =>
      Math.exp(sum(rows.map((row) => Math.log(row.samples[round].perSecond))) / rows.length),
    );
    return {
      choice,
      perSecond: spreadOf(means),
      peakBytes: Math.max(...rows.map((row) => row.peakBytes ?? 0)),
      leaks: rows.some((row) => Boolean(row.leakedBytes)),
    };
  });
}

/** What a server does over HTTP decides; the workloads do only where nothing else ran. */
function recommend(sections: readonly Section[]): string {
  const http = sections.filter((section) => section.kind === 'http');
  const all = overall(http.length > 0 ? http : sections);
  const leaking = all.filter((each) => each.leaks);
  const sound = all.filter((each) => !each.leaks);
  const warning = leaking.length > 0 ? `${names(leaking)} leaked memory. ` : '';
  if (sound.length === 0) return warning.trim();
  if (all.length === 1) return 'There was one choice, so there is nothing to compare it with.';

  const where = http.length > 0 ? 'Over HTTP' : 'On threads';
  const [leaders] = rank(sound);
  if (leaders.length === 1) {
    return `${warning}Use ${names(leaders)}. ${sound.length > 1 ? `${where}, ${verdictOn(sound)}` : ''}`.trim();
  }
  const leastBytes = Math.min(...leaders.map((each) => each.peakBytes));
  const lean = sound.filter(
    (each) => leaders.includes(each) && each.peakBytes <= leastBytes * (1 + NOISE) + NOISE_BYTES,
  );
  const speeds = `${where}, the speeds of ${names(leaders)} are within noise.`;
  const reason =
    lean.length === 1
      ? 'Of those, it needs the least memory.'
      : 'Of those that also need the least memory, it was named first.';
  return `${warning}Use ${lean[0].choice}. ${speeds} ${reason}`;
}

export function summarize(trials: readonly Trial[], settings: Report['settings']): Report {
  const sections = trials.map(({ samples, ...trial }) => {
    const rows = Array.from(samples, ([choice, each]) => rowOf(choice, each));
    return { ...trial, rows, verdict: verdictOn(rows) };
  });
  return { settings, sections, recommendation: recommend(sections) };
}
