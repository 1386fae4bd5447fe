/* How --memory is divided. Every thread works it out alike. */
import type { AllocatorChoice, PoolOptions } from '../../allocators/options.js';
import { MIB } from '../../allocators/primitives/heap.js';
import type { SealingPlan } from '../sealing-plan.js';
import { MAX_MEMORY_BYTES } from '../wasm/module.js';

export const HTTP_THREAD = 0;
export const HTTP_SCRATCH_BYTES = 2 * MIB;

/** The part of the memory that tables leave to requests. */
const SCRATCH_SHARE = 1 / 8;
const MIN_SCRATCH_BYTES = 4 * MIB;
const MAX_SCRATCH_BYTES = 512 * MIB;

/** How far past its limit scratch may go for what is stored already. */
export const SCRATCH_OVERDRAFT_BYTES = 128 * MIB;

const MIN_RESERVE_BYTES = 256 * MIB;
const RESERVE_SHARE = 1 / 4;

/** The rest of the reserve is for what a segment gains while it is copied. */
const SEGMENT_SHARE = 7 / 8;

/** What a heap after the first keeps for the runs of keys that visit it. */
const GUEST_SCRATCH_BYTES = 96 * MIB;

/** A bound on a heap's own state. */
const STATE_BYTES = 32 * MIB;

export interface MemoryPlan {
  readonly memoryBytes: number;
  /** A bound on the tables in each heap, beside a heap's own. Tests make it small. */
  readonly tableBytesPerHeap: number;
  /** For tests: a bound on all the tables together, below what `memoryBytes` leaves them. */
  readonly tableLimitBytes?: number;
  /** For tests: the size at which a segment ends, in place of the usual one. */
  readonly maxSegmentBytes?: number;
  /** For tests: other thresholds than the usual ones. */
  readonly sealing?: SealingPlan;
  readonly workerThreads: number;
  readonly allocator: AllocatorChoice;
  readonly scratchAllocator: AllocatorChoice;
  readonly pool: PoolOptions | undefined;

  /** The name of the channel on which a new heap is announced. */
  readonly channel: string;
}

/**
 * How far past their limit tables may go for what is stored already: in a replay, whose pages fill a
 * little differently each time, and in a compaction, which needs room to free any.
 */
export function reserveBytesOf({ memoryBytes }: MemoryPlan): number {
  return Math.max(MIN_RESERVE_BYTES, Math.ceil(memoryBytes * RESERVE_SHARE));
}

/** A copy of one segment always fits in the reserve. */
export function maxSegmentBytesOf(plan: MemoryPlan): number {
  return plan.maxSegmentBytes ?? reserveBytesOf(plan) * SEGMENT_SHARE;
}

export function scratchBytesOf(pageBytes: number): number {
  return Math.floor(
    Math.min(Math.max(pageBytes * SCRATCH_SHARE, MIN_SCRATCH_BYTES), MAX_SCRATCH_BYTES),
  );
}

/** A --memory that leaves the tables `tableBytes`, whatever the plan. */
export function memoryBytesFor(tableBytes: number): number {
  return tableBytes / (1 - SCRATCH_SHARE) + 2 * (MIN_SCRATCH_BYTES + HTTP_SCRATCH_BYTES);
}

/** What tables must leave free in one heap. */
export function keptBytesOf({ memoryBytes }: MemoryPlan, index: number): number {
  return index === 0 ? scratchBytesOf(memoryBytes) + SCRATCH_OVERDRAFT_BYTES : GUEST_SCRATCH_BYTES;
}

/** The sizes of all the heaps that there may come to be. Only the pages in use are resident. */
export function heapSizes(plan: MemoryPlan): number[] {
  const sizes: number[] = [];
  for (
    let left = plan.memoryBytes - scratchBytesOf(plan.memoryBytes) / 2 + reserveBytesOf(plan);
    left > 0;
  ) {
    const keptBytes = keptBytesOf(plan, sizes.length) + STATE_BYTES;
    const tableBytes = Math.min(left, plan.tableBytesPerHeap, MAX_MEMORY_BYTES - keptBytes);
    sizes.push(keptBytes + tableBytes);
    left -= tableBytes;
  }
  return sizes;
}
