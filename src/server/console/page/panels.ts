/* What each chart shows, and the history that the charts are drawn from. */
import type { Amount, Role, Stats } from './api.js';
import { bytes, duration, short } from './format.js';

const HISTORY_SECONDS = 300;

export interface Line {
  readonly label: string;
  /** A property of the style sheet. */
  readonly color: `--${string}`;
  readonly isDashed?: boolean;
  /** `before` is the previous poll's answer, if the same process gave it. */
  readonly value: (now: Stats, before: Stats | undefined) => number | null;
}

export interface Panel {
  readonly title: string;
  readonly format: (value: number) => string;
  readonly lines: Line[];
  /** What to say when every line is zero or missing, given the time from which that is known. */
  readonly quiet: (since: string) => string;
}

export interface Point {
  readonly atSeconds: number;
  /** A point with no values is a gap in every line. */
  readonly values?: ReadonlyMap<Line, number | null>;
}

export function total<T>(items: readonly T[], pick: (item: T) => number): number {
  return items.reduce((sum, item) => sum + pick(item), 0);
}

function amount(role: Role, field: Amount): Line['value'] {
  return ({ allocators }) => total(allocators, (each) => (each.role === role ? each[field] : 0));
}

function rate(counter: (stats: Stats) => number): Line['value'] {
  return (now, before) =>
    before ? (counter(now) - counter(before)) / (now.uptimeSeconds - before.uptimeSeconds) : null;
}

function lockWaits(name: string): Line['value'] {
  return rate(({ locks }) =>
    total(locks, ({ lock, contended }) => (lock === name ? contended : 0)),
  );
}

/** The requests for data. The page's own polling is left out. */
function dataRequests({ requests }: Stats): Stats['requests'] {
  return requests.filter(({ route }) => /^\/v1\/(?!stats)/.test(route));
}

function requestRate(leastStatus: number, belowStatus: number): Line['value'] {
  return rate((stats) =>
    total(dataRequests(stats), ({ status, counts }) =>
      status >= leastStatus && status < belowStatus ? total(counts, Number) : 0,
    ),
  );
}

/** How many requests fall in each bucket. The feed of changes waits on purpose, so it is left out. */
function histogram(stats: Stats): number[] {
  const rows = dataRequests(stats).filter(({ route }) => route !== '/v1/changes');
  return [...stats.bucketBoundsSeconds, Infinity].map((_, at) =>
    total(rows, (row) => row.counts[at]),
  );
}

/** In milliseconds. It interpolates inside the bucket, as Prometheus does. */
function latency(quantile: number): Line['value'] {
  return (now, before) => {
    if (!before) return null;
    const earlier = histogram(before);
    const counts = histogram(now).map((count, at) => count - earlier[at]);
    const bounds = now.bucketBoundsSeconds;
    let rank = quantile * total(counts, Number);
    if (rank === 0) return null;
    let at = 0;
    while (at < bounds.length && rank > counts[at]) rank -= counts[at++];
    const low = at === 0 ? 0 : bounds[at - 1];
    return 1000 * (at === bounds.length ? low : low + ((bounds[at] - low) * rank) / counts[at]);
  };
}

export const PANELS: readonly Panel[] = [
  {
    title: 'Strings a second',
    format: short,
    quiet: (since) => `No traffic since ${since}`,
    lines: [
      { label: 'intern', color: '--blue', value: rate(({ strings }) => strings.intern) },
      { label: 'lookup', color: '--amber', value: rate(({ strings }) => strings.lookup) },
      { label: 'resolve', color: '--green', value: rate(({ strings }) => strings.resolve) },
      { label: 'new', color: '--purple', value: rate(({ strings }) => strings.created) },
    ],
  },
  {
    title: 'Latency',
    format: duration,
    quiet: (since) => `No requests since ${since}`,
    lines: [
      { label: 'p50', color: '--blue', value: latency(0.5) },
      { label: 'p99', color: '--amber', value: latency(0.99) },
    ],
  },
  {
    title: 'Requests a second',
    format: short,
    quiet: (since) => `No requests since ${since}`,
    lines: [
      { label: 'answered', color: '--blue', value: requestRate(0, 400) },
      { label: 'refused', color: '--amber', value: requestRate(400, 500) },
      { label: 'failed', color: '--red', value: requestRate(500, 600) },
    ],
  },
  {
    title: 'Live and reserved bytes',
    format: bytes,
    quiet: () => 'Nothing is allocated',
    lines: [
      { label: 'table', color: '--blue', value: amount('table', 'liveBytes') },
      {
        label: 'reserved',
        color: '--blue',
        isDashed: true,
        value: amount('table', 'reservedBytes'),
      },
      { label: 'scratch', color: '--amber', value: amount('scratch', 'liveBytes') },
      {
        label: 'reserved',
        color: '--amber',
        isDashed: true,
        value: amount('scratch', 'reservedBytes'),
      },
    ],
  },
  {
    title: 'Lock waits a second',
    format: short,
    quiet: (since) => `No waits since ${since}`,
    lines: [
      { label: 'pages', color: '--blue', value: lockWaits('pages') },
      { label: 'allocator', color: '--amber', value: lockWaits('table_allocator') },
      { label: 'writer', color: '--green', value: lockWaits('table_writer') },
    ],
  },
  {
    title: 'Leaked bytes',
    format: bytes,
    quiet: () => 'Nothing has leaked',
    lines: [
      { label: 'table', color: '--blue', value: amount('table', 'leakedBytes') },
      { label: 'scratch', color: '--amber', value: amount('scratch', 'leakedBytes') },
      { label: 'pages', color: '--green', value: amount('pages', 'leakedBytes') },
    ],
  },
];

/** Drops the points that are too old, and those that lie ahead because the clock was set back. */
function append(points: readonly Point[], point: Point): Point[] {
  const kept = points.filter(
    ({ atSeconds }) =>
      atSeconds <= point.atSeconds && atSeconds > point.atSeconds - HISTORY_SECONDS,
  );
  return [...kept, point];
}

export function withGap(points: readonly Point[], atSeconds: number): Point[] {
  return append(points, { atSeconds });
}

/** Counters can be compared only within one process, so a restart or another node leaves a gap. */
export function withSample(
  points: readonly Point[],
  atSeconds: number,
  now: Stats,
  before: Stats | undefined,
): Point[] {
  const isSameProcess =
    before !== undefined &&
    before.startedAt === now.startedAt &&
    now.uptimeSeconds > before.uptimeSeconds;
  const lines = PANELS.flatMap((panel) => panel.lines);
  const values = new Map(
    lines.map((line) => [line, line.value(now, isSameProcess ? before : undefined)]),
  );
  return append(isSameProcess ? points : withGap(points, atSeconds), { atSeconds, values });
}
