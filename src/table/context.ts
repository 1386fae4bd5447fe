import type { Allocator } from '../allocators/allocator.js';
import type { Address, Heap } from '../allocators/primitives/heap.js';
import type { Tally } from '../allocators/primitives/tally.js';
import type { SealingPlan } from './sealing-plan.js';
import type { Kernel } from './wasm/kernel.js';

/** What one thread needs to work in one heap. */
export interface HeapContext {
  readonly index: number;
  readonly heap: Heap;
  readonly kernel: Kernel;
  readonly allocator: Allocator;
  /** What this thread has added to the tables, less what it has taken away, for the leak audit. */
  readonly ledger: Tally;
  /** Frees the kernel's lists, and resets the arena. */
  endRequest(): void;
}

/** What one thread needs to work on any table. */
export interface TableContext {
  /** The first heap. Requests are worked on there, and it holds every table's header. */
  readonly home: HeapContext;
  readonly lockCounters: Address;
  /** A table goes on in a new segment once its newest owns this much. */
  readonly maxSegmentBytes: number;
  readonly sealing: SealingPlan;
  /** False under an allocator that never frees, where a sealed copy would only take more. */
  readonly maySeal: boolean;
  /** A zeroed block of the first heap for a table's own state, for which there is room when it is full. */
  allocHeader(sizeBytes: number): Address;
  /** Lets `work` pass the limits on that heap and on all heaps, since it frees more than it takes. */
  withOverdraft(place: HeapContext, work: () => void): void;
  /** A heap with room for a whole segment of that size. */
  heapFor(neededBytes: number): HeapContext | undefined;
  heapAt(index: number): HeapContext;
  /**
   * Another heap to go on in, after an allocation has failed in `full`. Undefined if it failed for
   * the limit on all the heaps together.
   */
  heapAfter(full: HeapContext, neededBytes: number): HeapContext | undefined;
}
