import { allocOrThrow } from '../../allocators/allocator.js';
import { type Address, CACHE_LINE_BYTES } from '../../allocators/primitives/heap.js';
import { Mutex } from '../../allocators/primitives/mutex.js';
import type { HeapContext, TableContext } from '../context.js';
import { type SealingPlan, USUAL_SEALING } from '../sealing-plan.js';
import { Table } from '../table.js';
import type { Budget } from './budget.js';
import type { HeapLayout } from './heap-layout.js';
import { maxSegmentBytesOf, type MemoryPlan } from './plan.js';
import type { ThreadHeap } from './thread-heap.js';

/** What a thread needs of the `SharedMemory` that it is part of. */
interface Heaps {
  readonly home: HeapLayout;
  readonly heaps: readonly HeapLayout[];
  readonly budget: Budget;
  readonly plan: MemoryPlan;
  heapWithRoom(neededBytes: number, tried: ReadonlySet<number>): HeapLayout | undefined;
}

/** One thread's part of all the heaps. */
export class ThreadMemory implements TableContext {
  readonly home: ThreadHeap;
  readonly lockCounters: Address;
  /** Held by whoever uses this thread's allocators: the thread itself, unless it is idle. */
  private readonly claim: Mutex;
  /** The heaps that the running task has found full. */
  private readonly full = new Set<number>();

  constructor(
    private readonly memory: Heaps,
    private readonly thread: number,
  ) {
    const { heap, pages, threads } = memory.home;
    const { carver } = pages;
    this.home = threads[thread];
    this.lockCounters = carver.take(Mutex.COUNTER_WORDS);
    this.claim = new Mutex(heap, carver.take(Mutex.STATE_WORDS), carver.take(Mutex.COUNTER_WORDS));
  }

  get heaps(): ThreadHeap[] {
    return this.memory.heaps.map(({ threads }) => threads[this.thread]);
  }

  heapAt(index: number): HeapContext {
    return index === 0 ? this.home : this.memory.heaps[index].threads[this.thread];
  }

  heapFor(neededBytes: number): HeapContext | undefined {
    return this.memory.heapWithRoom(neededBytes, this.full)?.threads[this.thread];
  }

  heapAfter(full: HeapContext, neededBytes: number): HeapContext | undefined {
    if (this.memory.budget.hasRefused) return undefined;
    return this.memory.heapWithRoom(neededBytes, this.full.add(full.index))?.threads[this.thread];
  }

  get maxSegmentBytes(): number {
    return maxSegmentBytesOf(this.memory.plan);
  }

  get sealing(): SealingPlan {
    return this.memory.plan.sealing ?? USUAL_SEALING;
  }

  get maySeal(): boolean {
    return this.memory.plan.allocator !== 'arena';
  }

  allocHeader(sizeBytes: number): Address {
    const { home } = this.memory;
    home.mayPassCap = true;
    try {
      const block = allocOrThrow(this.home.allocator, sizeBytes, CACHE_LINE_BYTES, true);
      this.home.ledger.add(sizeBytes, 1);
      return block;
    } finally {
      home.mayPassCap = false;
    }
  }

  withOverdraft(place: HeapContext, work: () => void): void {
    const { budget, heaps } = this.memory;
    const { mayOverdraw } = budget;
    budget.mayOverdraw = heaps[place.index].mayPassCap = true;
    try {
      work();
    } finally {
      budget.mayOverdraw = mayOverdraw;
      heaps[place.index].mayPassCap = false;
    }
  }

  newTable(idLimit?: number, secret?: Uint8Array, firstId?: number): Table {
    return Table.init(this, idLimit, secret, firstId);
  }

  runTask<T>(task: () => T): T {
    this.claim.lock();
    try {
      return task();
    } finally {
      if (this.full.size > 0) this.full.clear();
      this.finish();
    }
  }

  /**
   * Frees what was sent back to this thread, on its behalf, if it is idle. Otherwise the memory of
   * a dropped table would stay with it until it happened to get a task.
   */
  collectIfIdle(): void {
    while (this.heaps.some((heap) => heap.hasMail) && this.claim.tryLock()) this.finish();
  }

  private finish(): void {
    for (const heap of this.heaps) heap.settle();
    this.claim.unlock();
  }
}
