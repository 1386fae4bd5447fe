import { BUCKET_BOUNDS, Histogram } from '../primitives/histogram.js';
import type { Engine } from '../store/engine.js';
import { engineStats } from '../store/stats.js';
import type { StoreStats } from '../wire/stats.js';

export interface Durations {
  /** One for each of `bucketBoundsSeconds`, and one for the rest. Not cumulative. */
  counts: number[];
  sumSeconds: number;
}

export interface Stats extends StoreStats {
  uptimeSeconds: number;
  cpuSeconds: number;
  residentBytes: number;
  inflightBytes: number;
  bucketBoundsSeconds: number[];
  requests: (Durations & { route: string; status: number })[];
  logSyncs: Durations;
}

function durationsOf({ counts, sumSeconds }: Histogram): Durations {
  return { counts: [...counts], sumSeconds };
}

/** Gathers what `/v1/stats` and `/metrics` both report. */
export class Recorder {
  private readonly requests = new Map<string, Map<number, Histogram>>();

  private readonly startMs = performance.now();

  constructor(private readonly engine: Engine) {}

  /** `route` is the pattern, never the URL, which would hold users' strings and have no bound. */
  observeRequest(route: string, status: number, seconds: number): void {
    let byStatus = this.requests.get(route);
    if (!byStatus) this.requests.set(route, (byStatus = new Map<number, Histogram>()));
    let histogram = byStatus.get(status);
    if (!histogram) byStatus.set(status, (histogram = new Histogram()));
    histogram.observe(seconds);
  }

  snapshot(): Stats {
    const { user, system } = process.cpuUsage();
    return {
      ...engineStats(this.engine),
      uptimeSeconds: (performance.now() - this.startMs) / 1000,
      cpuSeconds: (user + system) / 1e6,
      residentBytes: process.memoryUsage.rss(),
      inflightBytes: this.engine.inflight.usedBytes,
      bucketBoundsSeconds: BUCKET_BOUNDS,
      requests: [...this.requests].flatMap(([route, byStatus]) =>
        Array.from(byStatus, ([status, each]) => ({ route, status, ...durationsOf(each) })),
      ),
      logSyncs: durationsOf(this.engine.logSyncs),
    };
  }
}
