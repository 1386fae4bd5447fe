import type { LockUsage } from '../src/memory/mutex.js';
import { sum } from './statistics.js';

/** One run of one choice. A null is a figure that the choice does not have. */
export interface Sample {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly peakBytes: number | null;
  /** Reserved, but not handed out. */
  readonly wastedBytes: number | null;
  /** Times that a lock had to be waited for. */
  readonly contended: number | null;
  readonly lockWaitMs: number | null;
  readonly leakedBytes: number | null;
}

/** A scenario or a workload, and each choice's samples of it: one for each round. */
export interface Trial {
  readonly kind: 'http' | 'threads';
  readonly name: string;
  readonly description: string;
  readonly samples: Map<string, Sample[]>;
}

export function addSample(trial: Trial, choice: string, sample: Sample): void {
  trial.samples.get(choice)?.push(sample);
}

export function contentionBetween(
  before: readonly LockUsage[],
  after: readonly LockUsage[],
): Pick<Sample, 'contended' | 'lockWaitMs'> {
  const rise = (field: keyof LockUsage): number =>
    sum(after.map((lock) => lock[field])) - sum(before.map((lock) => lock[field]));
  return {
    contended: rise('contended'),
    lockWaitMs: rise('waitSeconds') * 1000,
  };
}
