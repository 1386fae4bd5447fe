import { build } from 'hdr-histogram-js';

/** To three significant digits, from an HDR histogram of nanoseconds. */
export function percentilesOf(
  timesMs: readonly number[],
): Record<'p50Ms' | 'p99Ms' | 'p999Ms' | 'maxMs', number> {
  const histogram = build({ numberOfSignificantValueDigits: 3 });
  for (const ms of timesMs) histogram.recordValue(Math.max(1, Math.round(ms * 1e6)));
  const at = (percent: number): number => histogram.getValueAtPercentile(percent) / 1e6;
  return { p50Ms: at(50), p99Ms: at(99), p999Ms: at(99.9), maxMs: at(100) };
}
