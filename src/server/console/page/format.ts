const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

const TIME_UNITS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'min'],
] as const;

const WHOLE = new Intl.NumberFormat('en-US');
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });

export function whole(value: number): string {
  return WHOLE.format(value);
}

/** Three significant digits, such as 1.25M. */
export function short(value: number): string {
  return SHORT.format(value);
}

export function counted(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Rounded down, so that 100% means full. Multiplying first keeps 29 of 100 from being 28.99…. */
export function percentOf(held: number, most: number): number {
  return most === 0 ? 100 : Math.floor((held * 100) / most);
}

export function bytes(value: number): string {
  const power = Math.floor(Math.log2(Math.abs(value)) / 10);
  const unit = Math.max(0, Math.min(BYTE_UNITS.length - 1, power));
  const scaled = value / 1024 ** unit;
  const rounded = Math.abs(scaled) >= 100 ? Math.round(scaled) : Number(scaled.toPrecision(3));
  return `${whole(rounded)} ${BYTE_UNITS[unit]}`;
}

export function duration(ms: number): string {
  if (ms >= 999.5) return `${short(ms / 1000)} s`;
  return ms > 0 && ms < 0.9995 ? `${short(ms * 1000)} µs` : `${short(ms)} ms`;
}

/** Rounded down, in the largest unit of which there are at least two. */
export function uptime(seconds: number): string {
  const [size, unit] = TIME_UNITS.find(([each]) => seconds >= 2 * each) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

/** A setting, in the largest unit that gives it exactly. */
export function period(seconds: number): string {
  const [size, unit] = TIME_UNITS.find(([each]) => seconds % each === 0) ?? [1, 's'];
  return `${whole(seconds / size)} ${unit}`;
}

export function timeOfDay(atSeconds: number): string {
  return new Date(atSeconds * 1000).toLocaleTimeString('en-GB');
}
