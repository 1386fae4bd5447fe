/*
 * How one heap is divided, and each thread's allocators in it:
 *
 *   table ──── the chosen allocator ── the budget ── this heap's cap ──┐
 *                                                                      ├── lock ── pages
 *   scratch ── the chosen allocator ── the budget ─────────────────────┘
 *
 * Thread 0 is the HTTP thread. It never waits on a lock, so it adds nothing to a table, and its
 * scratch comes from a few pages of its own.
 */
import type { Allocator } from '../../allocators/allocator.js';
import { Capped, PageCount } from '../../allocators/capped.js';
import { privateStacks, sharedStacks } from '../../allocators/choices.js';
import { Guarded } from '../../allocators/guarded.js';
import { Mapped } from '../../allocators/mapped.js';
import { Metered } from '../../allocators/metered.js';
import { type AllocatorChoice, hasPlugin, isPlugin } from '../../allocators/options.js';
import { PageAllocator } from '../../allocators/page.js';
import { allocatorName, MAX_STATE_WORDS } from '../../allocators/plugin.js';
import { type SharedPages, sharedPages } from '../../allocators/shared-pages.js';
import { Timed } from '../../allocators/timed.js';
import {
  type Address,
  CACHE_LINE_WORDS,
  Heap,
  MIB,
  PAGE_BYTES,
  WORD_BYTES,
  wordsFor,
} from '../../allocators/primitives/heap.js';
import { STATIC_BYTES, THREAD_LOCAL_BYTES } from '../wasm/contract.js';
import { Budget } from './budget.js';
import {
  HTTP_SCRATCH_BYTES,
  HTTP_THREAD,
  keptBytesOf,
  type MemoryPlan,
  reserveBytesOf,
} from './plan.js';
import { ThreadHeap } from './thread-heap.js';

const MAX_RETAINED_BYTES = MIB;

/** Every thread builds the same one over the same memory, and then uses its own part. */
export class HeapLayout {
  readonly heap: Heap;
  readonly pages: SharedPages;
  readonly budget: Budget;
  readonly threads: readonly ThreadHeap[];
  /** The state of each `Mapped`. */
  readonly layers: Readonly<Record<'tableReserved' | 'tableLive' | 'scratchReserved', Address>>;
  /** Set while this thread takes a block that can go in no other heap. */
  mayPassCap = false;
  private readonly tables: PageCount;
  private readonly tableLimitBytes: number;

  /** The first heap makes the budget, and the others are given it. */
  constructor(
    readonly index: number,
    readonly memory: WebAssembly.Memory,
    module: WebAssembly.Module,
    plan: MemoryPlan,
    budget?: Budget,
  ) {
    const heap = (this.heap = new Heap(memory.buffer));
    const count = plan.workerThreads + 1;
    const layerWords = Mapped.stateWords(heap.sizeBytes);
    const guardWords = hasPlugin(plan) ? Guarded.stateWords(heap.sizeBytes) : 0;
    const extraBytes =
      (hasPlugin(plan) ? guardWords + (count + 1) * MAX_STATE_WORDS : 0) * WORD_BYTES +
      3 * layerWords * WORD_BYTES +
      STATIC_BYTES +
      count * THREAD_LOCAL_BYTES +
      HTTP_SCRATCH_BYTES +
      2 * PAGE_BYTES;
    this.pages = sharedPages(heap, count, extraBytes, STATIC_BYTES);
    const { carver, handles, sizeBytes } = this.pages;
    const meter = (inner: Allocator): Metered =>
      new Metered(heap, carver.take(Metered.STATE_WORDS), inner);
    this.budget =
      budget ??
      new Budget(
        heap,
        carver,
        plan.memoryBytes - this.setAsideBytes,
        reserveBytesOf(plan),
        plan.tableLimitBytes,
      );
    this.tables = new PageCount(heap, carver.take(PageCount.STATE_WORDS));
    this.tableLimitBytes = Math.min(plan.tableBytesPerHeap, sizeBytes - keptBytesOf(plan, index));

    const ownPages = new PageAllocator(
      heap,
      carver.take(PageAllocator.stateWords(HTTP_SCRATCH_BYTES)),
      carver.takePages(HTTP_SCRATCH_BYTES),
    );
    // A full heap must still have room for a table's header, and for the sealed copy of a page.
    const hasRoom = (takenBytes: number): boolean =>
      this.mayPassCap || takenBytes <= this.tableLimitBytes;
    const [tableReserved, tableLive, scratchReserved] = [0, 1, 2].map(() =>
      carver.take(layerWords),
    );
    this.layers = { tableReserved, tableLive, scratchReserved };
    const timed = (inner: Allocator): Timed =>
      new Timed(heap, carver.take(Timed.STATE_WORDS), inner);
    const pages = handles.map(meter);
    const tablePages = pages.map((each) => meter(new Mapped(heap, tableReserved, each)));
    const scratchPages = pages.map((each, thread) =>
      meter(thread === HTTP_THREAD ? ownPages : new Mapped(heap, scratchReserved, each)),
    );
    const tables = sharedStacks(
      heap,
      carver,
      plan.allocator,
      tablePages.map((each) => this.budget.forTables(new Capped(this.tables, each, hasRoom))),
      plan.pool,
    );
    const scratches = privateStacks(
      heap,
      carver,
      plan.scratchAllocator,
      scratchPages.map((each, thread) =>
        thread === HTTP_THREAD ? each : this.budget.forScratch(each),
      ),
    );

    // The HTTP thread lays out what goes to the log, so no plug-in has a part in its scratch.
    if (isPlugin(plan.scratchAllocator))
      [scratches[HTTP_THREAD]] = privateStacks(heap, carver, 'arena', [scratchPages[HTTP_THREAD]]);
    const guardState = carver.take(guardWords);
    const guarded = (choice: AllocatorChoice, inner: Allocator): Allocator =>
      isPlugin(choice)
        ? new Guarded(heap, guardState, inner, allocatorName(choice), this.pages.start)
        : inner;

    const epochs = carver.take((count + 1) * CACHE_LINE_WORDS);
    const retainedBytes = Math.min(MAX_RETAINED_BYTES, this.budget.scratchBytes / (4 * count));
    this.threads = pages.map((_, thread) => {
      const clocks = [tables, scratches].map((stacks) => timed(stacks[thread].allocator));
      const table = meter(new Mapped(heap, tableLive, guarded(plan.allocator, clocks[0])));
      const scratch = meter(
        thread === HTTP_THREAD ? clocks[1] : guarded(plan.scratchAllocator, clocks[1]),
      );
      return new ThreadHeap(index, heap, carver, {
        table: { calls: table, clock: clocks[0], stack: tables[thread], pages: tablePages[thread] },
        scratch: {
          calls: scratch,
          clock: clocks[1],
          stack: scratches[thread],
          pages: scratchPages[thread],
        },
        pages: pages[thread],
        hasOwnPages: thread === HTTP_THREAD,
        retainedBytes: index === 0 ? retainedBytes : retainedBytes / 8,
        kernel: {
          module,
          memory,
          table,
          scratch,
          threadLocal: carver.take(wordsFor(THREAD_LOCAL_BYTES)),

          epochs: { state: epochs, threads: count, thread },
        },
      });
    });
  }

  /** What is not pages: the allocators' state, and the HTTP thread's scratch. */
  get setAsideBytes(): number {
    return this.heap.sizeBytes - this.pages.sizeBytes;
  }

  /** Whether it is worth starting a segment here, whose first block is of that size. */
  hasRoomFor(neededBytes: number): boolean {
    return this.tableLimitBytes - this.tables.bytes >= neededBytes + this.tableLimitBytes / 16;
  }
}
