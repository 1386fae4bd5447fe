const UNITS = ['B', 'KiB', 'MiB', 'GiB'];

export function whole(value: number): string {
  return value.toLocaleString('en-US');
}

export function short(value: number): string {
  return value.toLocaleString('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
}

export function bytes(value: number): string {
  const unit = Math.max(0, Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.abs(value)) / 10)));
  return `${Number((value / 1024 ** unit).toPrecision(3))} ${UNITS[unit]}`;
}

/** The value is in milliseconds. */
export function duration(value: number): string {
  if (value >= 999.5) return `${short(value / 1000)} s`;
  return value > 0 && value < 1 ? `${short(value * 1000)} µs` : `${short(value)} ms`;
}

export function uptime(seconds: number): string {
  const units = [
    [86_400, 'd'],
    [3600, 'h'],
    [60, 'min'],
  ] as const;
  const [size, unit] = units.find(([least]) => seconds >= 2 * least) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}
