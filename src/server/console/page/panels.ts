/* What each chart shows, from one snapshot and the one before it. */
import type { Amount, Role, Stats } from './api.js';
import { bytes, duration, short } from './format.js';

export interface Line {
  readonly label: string;
  readonly color: string;
  readonly isDashed?: boolean;
  readonly value: (now: Stats, before: Stats) => number | null;
}

export interface Panel {
  readonly title: string;
  readonly format: (value: number) => string;
  readonly lines: Line[];
  /** What to say while every line has been zero, or has had no value. */
  readonly quiet: string;
}

const [BLUE, AMBER, GREEN, PURPLE, RED] = ['#3b82f6', '#f59e0b', '#10b981', '#a855f7', '#ef4444'];
const COLORS = [BLUE, AMBER, GREEN, PURPLE];
const ROLES = ['table', 'scratch', 'pages'] as const;

export function total<T>(items: readonly T[], pick: (item: T) => number): number {
  return items.reduce((sum, item) => sum + pick(item), 0);
}

export function allocatorName(stats: Stats, role: Role): string {
  return stats.allocators.findLast((each) => each.role === role)?.allocator ?? '';
}

function amount(role: Role, field: Amount): (stats: Stats) => number {
  return ({ allocators }) => total(allocators, (each) => (each.role === role ? each[field] : 0));
}

function rate(counter: (stats: Stats) => number): Line['value'] {
  return (now, before) =>
    (counter(now) - counter(before)) / (now.uptimeSeconds - before.uptimeSeconds);
}

/** How many requests for data fall in each bucket. The page's own polling is left out. */
function histogram(stats: Stats, hasStatus: (status: number) => boolean = () => true): number[] {
  const rows = stats.requests.filter(
    ({ route, status }) => /^\/v1\/(?!stats)/.test(route) && hasStatus(status),
  );
  return [...stats.bucketBoundsSeconds, Infinity].map((_, at) =>
    total(rows, (row) => row.counts[at]),
  );
}

function requests(least: number, below: number): Line['value'] {
  const isCounted = (status: number): boolean => status >= least && status < below;
  return rate((stats) => total(histogram(stats, isCounted), Number));
}

/** Interpolates inside the bucket, as Prometheus does. */
function latency(share: number): Line['value'] {
  return (now, before) => {
    const earlier = histogram(before);
    const counts = histogram(now).map((count, at) => count - earlier[at]);
    const bounds = now.bucketBoundsSeconds;
    let rank = share * total(counts, Number);
    if (rank === 0) return null;
    let at = 0;
    while (at < bounds.length && rank > counts[at]) rank -= counts[at++];
    const low = at === 0 ? 0 : bounds[at - 1];
    return 1000 * (at === bounds.length ? low : low + ((bounds[at] - low) * rank) / counts[at]);
  };
}

export function panelsFor(stats: Stats): Panel[] {
  const strings = (['intern', 'lookup', 'resolve', 'created'] as const).map((label, at) => ({
    label: label === 'created' ? 'new' : label,
    color: COLORS[at],
    value: rate((each) => each.strings[label]),
  }));
  const latencies = [
    { label: 'p50', color: BLUE, value: latency(0.5) },
    { label: 'p99', color: AMBER, value: latency(0.99) },
  ];
  const answers = [
    { label: 'answered', color: BLUE, value: requests(0, 400) },
    { label: 'refused', color: AMBER, value: requests(400, 500) },
    { label: 'failed', color: RED, value: requests(500, 600) },
  ];
  const memory = (['table', 'scratch'] as const).flatMap((role, at) => [
    { label: role, color: COLORS[at], value: amount(role, 'liveBytes') },
    { label: 'reserved', color: COLORS[at], isDashed: true, value: amount(role, 'reservedBytes') },
  ]);
  const waits = stats.locks.map(({ lock }, at) => ({
    label: lock.replace('table_', ''),
    color: COLORS[at],
    value: rate((each) => each.locks[at].contended),
  }));
  const leaks = ROLES.map((role, at) => ({
    label: role,
    color: COLORS[at],
    value: amount(role, 'leakedBytes'),
  }));
  return [
    { title: 'Strings a second', format: short, lines: strings, quiet: 'No strings yet' },
    { title: 'Latency', format: duration, lines: latencies, quiet: 'No requests yet' },
    { title: 'Requests a second', format: short, lines: answers, quiet: 'No requests yet' },
    {
      title: 'Live and reserved bytes',
      format: bytes,
      lines: memory,
      quiet: 'Nothing is allocated',
    },
    {
      title: 'Lock waits a second',
      format: short,
      lines: waits,
      quiet: 'No thread has had to wait',
    },
    { title: 'Leaked bytes', format: bytes, lines: leaks, quiet: 'Nothing has leaked' },
  ];
}
