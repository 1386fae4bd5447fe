import type { Token } from '../../store/config/tokens.js';
import { BUCKET_BOUNDS, Histogram } from '../../allocators/primitives/histogram.js';
import type { Engine } from '../../store/engine.js';
import { engineStats } from '../../store/stats.js';
import { VERSION } from '../../store/config/version.js';
import { BUILD_ID } from '../../wire/installed.js';
import type { StoreStats } from '../../wire/stats.js';

export interface Durations {
  /** One for each of `bucketBoundsSeconds`, and one for the rest. Not cumulative. */
  counts: number[];
  sumSeconds: number;
}

export interface Stats extends StoreStats {
  /** The caller's token. Null on a server that takes none. */
  token: (Pick<Token, 'name' | 'access'> & { mayCreate?: true }) | null;
  /** While the tables load, `namespaces` is empty. */
  loading: boolean;
  build: { version: string; id: string; node: string };
  /** In ISO 8601. It tells a restart, or another node behind a balancer. */
  startedAt: string;
  uptimeSeconds: number;
  cpuSeconds: number;
  residentBytes: number;
  inflightBytes: number;
  waitingFollowers: number;
  bucketBoundsSeconds: number[];
  requests: (Durations & { route: string; status: number })[];
  logSyncs: Durations;
  tokens: { token: string; status: number; requests: number }[];
}

function durationsOf({ counts, sumSeconds }: Histogram): Durations {
  return { counts: [...counts], sumSeconds };
}

/** Gathers what `/v1/stats` and `/metrics` both report. */
export class Recorder {
  private readonly requests = new Map<string, Map<number, Histogram>>();

  private readonly tokens = new Map<string, Map<number, number>>();
  private readonly startMs = performance.now();
  private readonly startedAt = new Date().toISOString();

  constructor(
    private readonly engine: Engine,
    private readonly waitingFollowers: () => number,
  ) {}

  /** `route` is the pattern, never the URL, which would hold users' strings and have no bound. */
  observeRequest(route: string, status: number, seconds: number, token?: string): void {
    if (token !== undefined) {
      const counts = this.tokens.get(token) ?? new Map<number, number>();
      this.tokens.set(token, counts.set(status, (counts.get(status) ?? 0) + 1));
    }
    let byStatus = this.requests.get(route);
    if (!byStatus) this.requests.set(route, (byStatus = new Map<number, Histogram>()));
    let histogram = byStatus.get(status);
    if (!histogram) byStatus.set(status, (histogram = new Histogram()));
    histogram.observe(seconds);
  }

  /** A token for some namespaces is told of no other namespace, and no other token. */
  snapshot(viewer?: Token): Stats {
    const store = engineStats(this.engine);
    const own = viewer?.namespaces;
    const { user, system } = process.cpuUsage();
    return {
      ...store,
      namespaces: store.namespaces.filter(({ name }) => own?.has(name) ?? true),
      tokens: [...this.tokens]
        .filter(([token]) => !own || token === viewer.name)
        .flatMap(([token, counts]) =>
          Array.from(counts, ([status, requests]) => ({ token, status, requests })),
        ),
      token: viewer
        ? { name: viewer.name, access: viewer.access, mayCreate: viewer.create && true }
        : null,
      loading: this.engine.isLoading,
      build: { version: VERSION, id: BUILD_ID, node: process.versions.node },
      startedAt: this.startedAt,
      uptimeSeconds: (performance.now() - this.startMs) / 1000,
      cpuSeconds: (user + system) / 1e6,
      residentBytes: process.memoryUsage.rss(),
      inflightBytes: this.engine.inflight.usedBytes,
      waitingFollowers: this.waitingFollowers(),
      bucketBoundsSeconds: BUCKET_BOUNDS,
      requests: [...this.requests].flatMap(([route, byStatus]) =>
        Array.from(byStatus, ([status, each]) => ({ route, status, ...durationsOf(each) })),
      ),
      logSyncs: durationsOf(this.engine.logSyncs),
    };
  }
}
