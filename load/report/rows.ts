import type { HeapMap } from '../../src/table/heaps/heap-map.js';
import type { Figures, Sample, Trial } from '../sample.js';
import { quantile, type Spread, spreadOf } from '../statistics.js';

/** Medians over the rounds, but for `leakedBytes` and `maxMs`, which are the worst. */
export interface Row extends Omit<Figures, 'perSecond'> {
  readonly choice: string;
  readonly perSecond: Spread;
  /** Of the last round. */
  readonly heapMap: HeapMap | undefined;
  readonly samples: readonly Sample[];
}

export interface Table extends Omit<Trial, 'samples'> {
  readonly rows: Row[];
}

export function titleOf({ name, rate }: Pick<Trial, 'name' | 'rate'>): string {
  return rate === undefined ? name : `${name} at ${rate} requests/s`;
}

export function rowOf(choice: string, samples: readonly Sample[]): Row {
  const at = (field: keyof Figures, share = 0.5): number | null => {
    const values = samples.flatMap((sample) => sample[field] ?? []);
    return values.length > 0 ? quantile(values.map(Math.abs), share) : null;
  };
  return {
    choice,
    perSecond: spreadOf(samples.map((sample) => sample.perSecond)),
    p50Ms: at('p50Ms') ?? NaN,
    p99Ms: at('p99Ms') ?? NaN,
    p999Ms: at('p999Ms') ?? NaN,
    maxMs: at('maxMs', 1) ?? NaN,
    peakBytes: at('peakBytes'),
    wastedBytes: at('wastedBytes'),
    heldBytes: at('heldBytes'),
    callsPerRequest: at('callsPerRequest'),
    allocatorShare: at('allocatorShare'),
    contended: at('contended'),
    lockWaitMs: at('lockWaitMs'),
    leakedBytes: at('leakedBytes', 1),
    heapMap: samples.at(-1)?.heapMap,
    samples: samples.map((sample) => ({ ...sample, heapMap: undefined })),
  };
}
