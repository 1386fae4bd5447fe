import { build } from 'hdr-histogram-js';

export interface Spread {
  readonly median: number;
  readonly low: number;
  readonly high: number;
}

/** Between the two nearest values. `share` is from 0 to 1. */
export function quantile(values: readonly number[], share: number): number {
  const sorted = Float64Array.from(values).sort();
  const at = share * (sorted.length - 1);
  const below = sorted[Math.floor(at)];
  return below + (sorted[Math.ceil(at)] - below) * (at % 1);
}

export function spreadOf(values: readonly number[]): Spread {
  return { median: quantile(values, 0.5), low: quantile(values, 0), high: quantile(values, 1) };
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** To three significant digits, from an HDR histogram of nanoseconds. */
export function percentilesOf(
  timesMs: readonly number[],
): Record<'p50Ms' | 'p99Ms' | 'p999Ms' | 'maxMs', number> {
  const histogram = build({ numberOfSignificantValueDigits: 3 });
  for (const ms of timesMs) histogram.recordValue(Math.max(1, Math.round(ms * 1e6)));
  const at = (percent: number): number => histogram.getValueAtPercentile(percent) / 1e6;
  return { p50Ms: at(50), p99Ms: at(99), p999Ms: at(99.9), maxMs: at(100) };
}
