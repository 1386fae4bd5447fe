import type { HeapMap } from '../src/table/heaps/heap-map.js';
import type { LockUsage } from '../src/allocators/primitives/mutex.js';
import { sum } from './statistics.js';

/** A null is a figure that the choice does not have. */
export interface Figures {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly p999Ms: number;
  readonly maxMs: number;
  readonly peakBytes: number | null;
  /** Reserved, but not handed out. */
  readonly wastedBytes: number | null;
  /** Still in use once the load's namespaces have been dropped. */
  readonly heldBytes: number | null;
  /** Allocations and frees, for tables and scratch. */
  readonly callsPerRequest: number | null;
  /** The time in them and their locks, as a share of the server's. */
  readonly allocatorShare: number | null;
  /** Times that a lock had to be waited for. */
  readonly contended: number | null;
  readonly lockWaitMs: number | null;
  readonly leakedBytes: number | null;
}

/** One run of one choice. */
export interface Sample extends Figures {
  readonly memory?: [seconds: number, bytes: number][];
  readonly heapMap?: HeapMap;
  readonly behind?: 'generator' | 'server';
}

/** A scenario or a workload, and each choice's samples of it: one for each round. */
export interface Trial {
  readonly kind: 'http' | 'threads';
  readonly name: string;
  /** Requests a second, if it is not closed-loop. */
  readonly rate?: number;
  readonly description: string;
  readonly samples: Map<string, Sample[]>;
}

export function addSample(trial: Trial, choice: string, sample: Sample): void {
  trial.samples.get(choice)?.push(sample);
}

export function contentionBetween(
  before: readonly LockUsage[],
  after: readonly LockUsage[],
): { contended: number; lockWaitMs: number } {
  const rise = (field: keyof LockUsage): number =>
    sum(after.map((lock) => lock[field])) - sum(before.map((lock) => lock[field]));
  return {
    contended: rise('contended'),
    lockWaitMs: rise('waitSeconds') * 1000,
  };
}
