import { InvalidArgumentError } from 'commander';

/** The longest first. */
const UNIT_SECONDS = { d: 86_400, h: 3_600, m: 60, s: 1 };

/** In seconds, from text like `90d`. A number alone is seconds. `1M` is refused, as it may mean a month. */
export function duration(text: string): number {
  const [, count, unit = 's'] = /^(\d+) ?([wdhms])?$/.exec(text.trim()) ?? [];
  const units: Record<string, number> = { w: 7 * UNIT_SECONDS.d, ...UNIT_SECONDS };
  const seconds = Number(count) * units[unit];
  if (Number.isSafeInteger(seconds) && seconds >= 1) return seconds;
  throw new InvalidArgumentError(
    'Give a whole number of s, m, h, d or w above 0, like 90d, or "none".',
  );
}

/** In the longest unit that gives a whole number. */
export function formatDuration(seconds: number): string {
  const [unit, each] = Object.entries(UNIT_SECONDS).find(([, it]) => seconds % it === 0) ?? [
    's',
    1,
  ];
  return `${seconds / each}${unit}`;
}
