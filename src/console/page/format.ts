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

export function milliseconds(value: number): string {
  return `${short(value)} ms`;
}
