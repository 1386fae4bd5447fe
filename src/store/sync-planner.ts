import { Histogram } from '../allocators/primitives/histogram.js';
import type { Load, Routing } from '../jobs/route.js';

/** How far each sync moves the estimate of the next. One slow sync is enough to stop blocking for a while. */
const ESTIMATE_WEIGHT = 1 / 8;

/**
 * Times the log's syncs, and says when the HTTP thread may wait for one itself. Handing a sync to
 * another thread and back takes about as long as a quick disk does, and gains nothing while the HTTP
 * thread has nothing else to do.
 */
export class SyncPlanner {
  readonly durations = new Histogram();
  /** Set by each request that is answered without a write, and so would be held up. */
  hasReader = false;
  private readerMs = -Infinity;
  private running = 0;
  private estimateMs: number;

  constructor(private readonly limits: Routing['blockingSync']) {
    // Nothing blocks until the disk has shown itself to be quick.
    this.estimateMs = 2 * limits.maxMs;
  }

  /** Returns whether a sync for so many writes may block. Each call is followed by one of `end`. */
  begin(writes: number, load: Load, nowMs: number): boolean {
    const { maxWrites, maxMs, quietMs } = this.limits;
    if (this.hasReader) [this.hasReader, this.readerMs] = [false, nowMs];
    const isAlone = this.running++ === 0 && load.isIdle && nowMs - this.readerMs > quietMs;
    return load.role === 'server' && isAlone && writes <= maxWrites && this.estimateMs < maxMs;
  }

  end(tookMs: number): void {
    this.running--;
    this.estimateMs += (tookMs - this.estimateMs) * ESTIMATE_WEIGHT;
  }
}
