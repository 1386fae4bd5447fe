const KIB = 1024;
const MIB = 1024 * KIB;
const GIB = 1024 * MIB;

const UNITS: Partial<Record<string, number>> = {
  '': 1,
  b: 1,
  k: KIB,
  ki: KIB,
  mi: MIB,
  gi: GIB,
  kib: KIB,
  kb: 1e3,
  m: MIB,
  mib: MIB,
  mb: 1e6,
  g: GIB,
  gib: GIB,
  gb: 1e9,
  t: 1024 * GIB,
  tib: 1024 * GIB,
  tb: 1e12,
};

/** Reads `65536`, `64MiB`, `1.5G` or `2GB`. Undefined if it is none of those. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.trim().toLowerCase());
  const unit = match && UNITS[match[2]];
  const bytes = typeof unit === 'number' && match ? Math.floor(Number(match[1]) * unit) : NaN;
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** Rounds up, in a form that `parseSize` reads. */
export function formatSize(bytes: number): string {
  if (bytes >= GIB) return `${Math.ceil((bytes / GIB) * 10) / 10}GiB`;
  if (bytes >= MIB) return `${Math.ceil(bytes / MIB)}MiB`;
  return bytes >= KIB ? `${Math.ceil(bytes / KIB)}KiB` : `${bytes}B`;
}
