/*
 * How the heap is divided, and each thread's allocators:
 *
 *   table ──── the chosen allocator ── cap ──┐
 *                                            ├── lock ── pages ── the heap
 *   scratch ── the chosen allocator ─────────┘
 *
 * Thread 0 is the HTTP thread. It never waits on a lock, so it adds nothing to a table, and its
 * scratch comes from a few pages of its own.
 */
import type { Allocator } from '../allocators/allocator.js';
import { Capped } from '../allocators/capped.js';
import { privateStacks, sharedStacks } from '../allocators/choices.js';
import type {
  PoolOptions,
  ScratchAllocatorName,
  TableAllocatorName,
} from '../allocators/options.js';
import { Metered } from '../allocators/metered.js';
import { PageAllocator } from '../allocators/page.js';
import { type SharedPages, sharedPages } from '../allocators/shared-pages.js';
import { type Address, type Heap, MIB, PAGE_BYTES } from '../memory/heap.js';
import { Mutex } from '../memory/mutex.js';
import { Tally } from '../memory/tally.js';
import { Epochs } from '../table/epochs.js';
import { ThreadMemory } from './thread-memory.js';

export const HTTP_THREAD = 0;

const HTTP_SCRATCH_BYTES = 2 * MIB;
const MAX_RETAINED_BYTES = MIB;

/** The part of the heap that tables leave to requests. */
const SCRATCH_SHARE = 1 / 8;
const MIN_SCRATCH_BYTES = 4 * MIB;
const MAX_SCRATCH_BYTES = 512 * MIB;

export interface MemoryPlan {
  readonly workerThreads: number;
  readonly allocator: TableAllocatorName;
  readonly scratchAllocator: ScratchAllocatorName;
  readonly pool: PoolOptions | undefined;
  readonly seed: readonly [number, number];
}

/** A heap that leaves the tables `tableBytes`, whatever the plan. */
export function heapBytesFor(tableBytes: number): number {
  return tableBytes / (1 - SCRATCH_SHARE) + 2 * (MIN_SCRATCH_BYTES + HTTP_SCRATCH_BYTES);
}

/** Every thread builds the same one over the same heap, and then uses its own part. */
export class SharedMemory {
  readonly pages: SharedPages;
  readonly threads: readonly ThreadMemory[];
  readonly tableLimitBytes: number;
  private readonly threadCounter: Address;

  constructor(
    readonly heap: Heap,
    readonly plan: MemoryPlan,
  ) {
    const count = plan.workerThreads + 1;
    this.pages = sharedPages(heap, count, HTTP_SCRATCH_BYTES + 2 * PAGE_BYTES);
    const { carver, handles, sizeBytes } = this.pages;
    const meter = (inner: Allocator): Metered =>
      new Metered(heap, carver.take(Metered.STATE_WORDS), inner);
    const scratchBytes = Math.min(
      Math.max(sizeBytes * SCRATCH_SHARE, MIN_SCRATCH_BYTES),
      MAX_SCRATCH_BYTES,
    );
    this.tableLimitBytes = Math.floor(sizeBytes - scratchBytes);
    this.threadCounter = carver.take(1);

    const ownPages = new PageAllocator(
      heap,
      carver.take(PageAllocator.stateWords(HTTP_SCRATCH_BYTES)),
      carver.takePages(HTTP_SCRATCH_BYTES),
    );
    const capState = carver.take(Capped.STATE_WORDS);
    const clock = carver.take(Epochs.stateWords(count));
    const pages = handles.map(meter);
    const tablePages = pages.map(meter);
    const caps = tablePages.map((each) => new Capped(heap, capState, each, this.tableLimitBytes));
    const scratchPages = pages.map((each, thread) =>
      meter(thread === HTTP_THREAD ? ownPages : each),
    );
    const tables = sharedStacks(heap, carver, plan.allocator, caps, plan.pool);
    const scratches = privateStacks(heap, carver, plan.scratchAllocator, scratchPages);

    this.threads = pages.map((_, thread) => {
      const table = meter(tables[thread].allocator);
      return new ThreadMemory(carver, {
        table: { calls: table, stack: tables[thread], pages: tablePages[thread] },
        scratch: {
          calls: meter(scratches[thread].allocator),
          stack: scratches[thread],
          pages: scratchPages[thread],
        },
        pages: pages[thread],
        hasOwnPages: thread === HTTP_THREAD,
        cap: caps[thread],
        headroomBytes: scratchBytes / 2,
        retainedBytes: Math.min(MAX_RETAINED_BYTES, scratchBytes / (4 * count)),
        context: {
          heap,
          allocator: table,
          epochs: new Epochs(heap, clock, count, thread),
          seed: plan.seed,
          ledger: new Tally(heap, carver.take(Tally.STATE_WORDS)),
          lockCounters: carver.take(Mutex.COUNTER_WORDS),
        },
      });
    });
  }

  /** Gives a starting worker its part. One that replaces a dead worker gets none. */
  claimThread(): ThreadMemory {
    const thread = Atomics.add(this.heap.words, this.threadCounter, 1) + 1;
    if (thread >= this.threads.length) throw new Error('A worker was started twice.');
    return this.threads[thread];
  }
}
