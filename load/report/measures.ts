/* What choices are compared on, and how much of a difference is more than noise. */
import { MIB } from '../../src/allocators/primitives/heap.js';
import type { Sample } from '../sample.js';
import { type Spread, spreadOf } from '../statistics.js';
import { formatBytes, formatNumber, formatTime } from './format.js';

export interface Measure {
  readonly label: string;
  readonly field: 'perSecond' | 'p99Ms' | 'peakBytes' | 'heldBytes';
  readonly format: (value: number) => string;
  readonly isMoreBetter?: boolean;
  /** A few rounds understate the spread, so a smaller ratio, or a smaller gap, counts as none. */
  readonly noiseRatio: number;
  readonly noiseGap: number;
}

/** A difference of this much is the allocators' fixed cost, and does not grow with the table. */
const MEMORY = { format: formatBytes, noiseRatio: 1.1, noiseGap: 2 * MIB };

export const SPEED: Measure = {
  label: 'speed',
  field: 'perSecond',
  format: (value) => `${formatNumber(value)}/s`,
  isMoreBetter: true,
  noiseRatio: 1.1,
  noiseGap: 0,
};
export const LATENCY: Measure = {
  label: 'p99 latency',
  field: 'p99Ms',
  format: formatTime,
  noiseRatio: 1.5,
  noiseGap: 2,
};
export const PEAK: Measure = { label: 'peak memory', field: 'peakBytes', ...MEMORY };
export const HELD: Measure = { label: 'memory held afterwards', field: 'heldBytes', ...MEMORY };

/** At a fixed rate all go at the same speed. */
export function paceMeasureOf({ rate }: { readonly rate?: number }): Measure {
  return rate === undefined ? SPEED : LATENCY;
}

export function spreadOn({ field }: Measure, samples: readonly Sample[]): Spread | undefined {
  const values = samples.flatMap((sample) => sample[field] ?? []);
  return values.length > 0 ? spreadOf(values) : undefined;
}

/** How many times worse `one` is than `other`, by their medians. */
export function timesWorse(measure: Measure, one: Spread, other: Spread): number {
  return measure.isMoreBetter ? other.median / one.median : one.median / other.median;
}

/** Beyond noise: the ranges do not overlap, and the medians are far enough apart. */
export function isWorse(
  measure: Measure,
  one: Spread,
  other: Spread,
  leastRatio = measure.noiseRatio,
): boolean {
  const isApart = measure.isMoreBetter ? one.high < other.low : one.low > other.high;
  return (
    isApart &&
    timesWorse(measure, one, other) > leastRatio &&
    Math.abs(one.median - other.median) > measure.noiseGap
  );
}
