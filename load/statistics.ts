const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB'];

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

/** 0 up to `count`. */
export function indexes(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

/** Each round starts with another item, so that none always gets the cold or the warm machine. */
export function inTurn<T>(items: readonly T[], round: number): T[] {
  return items.map((_, index) => items[(index + round) % items.length]);
}

export function formatBytes(bytes: number): string {
  const unit = Math.max(0, Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(bytes) / 10)));
  return `${Number((bytes / 1024 ** unit).toPrecision(3))}${BYTE_UNITS[unit]}`;
}

/** Three significant digits, such as 1.25M. */
export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
}
