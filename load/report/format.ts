const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB'];

export function formatBytes(bytes: number): string {
  const unit = Math.max(0, Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(bytes) / 10)));
  return `${Number((bytes / 1024 ** unit).toPrecision(3))}${BYTE_UNITS[unit]}`;
}

/** Three significant digits, such as 1.25M. */
export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
}

export function formatTime(ms: number): string {
  return ms > 0 && ms < 0.1 ? `${formatNumber(ms * 1000)}µs` : `${formatNumber(ms)}ms`;
}
