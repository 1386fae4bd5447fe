/*
 * All the heaps, as one thread sees them. A WebAssembly memory ends at 4 GiB, so there are as many
 * as --memory needs. The thread that runs out of room makes the next, and announces it on a channel.
 * The others read that when they first meet the heap's number, so no thread has to be interrupted.
 */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { reserveMemory } from '../wasm/module.js';
import type { Address } from '../../allocators/primitives/heap.js';
import { Mutex } from '../../allocators/primitives/mutex.js';
import type { Budget } from './budget.js';
import { HeapLayout } from './heap-layout.js';
import { heapSizes, HTTP_THREAD, type MemoryPlan } from './plan.js';
import { ThreadMemory } from './thread-memory.js';

/** What a thread needs to join. */
export interface MemoryHandle {
  readonly plan: MemoryPlan;
  readonly module: WebAssembly.Module;
  readonly first: WebAssembly.Memory;
}

export class SharedMemory {
  readonly plan: MemoryPlan;
  readonly budget: Budget;
  readonly home: HeapLayout;
  readonly threads: readonly ThreadMemory[];
  private readonly known: HeapLayout[];
  private readonly sizes: number[];
  private readonly channel: BroadcastChannel | undefined;
  private readonly joinedWorkers: Address;
  private readonly addedHeaps: Address;
  private readonly adding: Mutex;

  constructor(readonly handle: MemoryHandle) {
    const { plan, module, first } = handle;
    const home = new HeapLayout(0, first, module, plan);
    const { carver } = home.pages;
    this.plan = plan;
    this.home = home;
    this.known = [home];
    this.budget = home.budget;
    this.sizes = heapSizes(plan);
    this.joinedWorkers = carver.take(1);
    this.addedHeaps = carver.take(1);
    this.adding = new Mutex(
      home.heap,
      carver.take(Mutex.STATE_WORDS),
      carver.take(Mutex.COUNTER_WORDS),
    );
    this.threads = home.threads.map((_, thread) => new ThreadMemory(this, thread));
    if (this.sizes.length === 1) return;
    this.channel = new BroadcastChannel(plan.channel);
    this.channel.onmessage = (event) => this.adopt((event as { data: WebAssembly.Memory }).data);
    this.channel.unref();
  }

  static create(plan: MemoryPlan, module: WebAssembly.Module): SharedMemory {
    return new SharedMemory({ plan, module, first: reserveMemory(heapSizes(plan)[0]) });
  }

  get heaps(): readonly HeapLayout[] {
    const { known, channel } = this;
    while (channel && known.length <= Atomics.load(this.home.heap.words, this.addedHeaps)) {
      const received = receiveMessageOnPort(channel as unknown as MessagePort);
      if (!received) throw new Error('A heap was added, and not announced.');
      this.adopt(received.message as WebAssembly.Memory);
    }
    return known;
  }

  get httpThread(): ThreadMemory {
    return this.threads[HTTP_THREAD];
  }

  /** What is linked into all the tables, which does not depend on the allocator or the threads. */
  get ownedBytes(): number {
    const ledgers = this.heaps.flatMap(({ threads }) => threads.map(({ ledger }) => ledger.bytes));
    return ledgers.reduce((sum, bytes) => sum + bytes, 0);
  }

  /** Gives a starting worker its part. One that replaces a dead worker gets none. */
  claimThread(): ThreadMemory {
    const { words } = this.home.heap;
    const thread = Atomics.add(words, this.joinedWorkers, 1) + 1;
    Atomics.notify(words, this.joinedWorkers);
    if (thread >= this.threads.length) throw new Error('A worker was started twice.');
    return this.threads[thread];
  }

  /** A heap with room, other than those that were tried; a new one if need be. */
  heapWithRoom(neededBytes: number, tried: ReadonlySet<number>): HeapLayout | undefined {
    this.adding.lock();
    try {
      const roomy = this.heaps.find(
        (each) => !tried.has(each.index) && each.hasRoomFor(neededBytes),
      );
      return roomy ?? (neededBytes < this.plan.tableBytesPerHeap / 2 ? this.addHeap() : undefined);
    } finally {
      this.adding.unlock();
    }
  }

  close(): void {
    this.channel?.close();
  }

  private addHeap(): HeapLayout | undefined {
    const { words } = this.home.heap;
    if (!this.channel || this.known.length === this.sizes.length) return undefined;
    // A worker that is still starting would miss the announcement.
    for (
      let joined;
      (joined = Atomics.load(words, this.joinedWorkers)) < this.plan.workerThreads;
    ) {
      Atomics.wait(words, this.joinedWorkers, joined);
    }
    const memory = reserveMemory(this.sizes[this.known.length]);
    this.channel.postMessage(memory);
    Atomics.add(words, this.addedHeaps, 1);
    return this.adopt(memory);
  }

  private adopt(memory: WebAssembly.Memory): HeapLayout {
    const { known, handle, plan, budget } = this;
    const heap = new HeapLayout(known.length, memory, handle.module, plan, budget);
    known.push(heap);
    return heap;
  }
}
