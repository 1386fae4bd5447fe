/*
 * One thread's allocators and kernel in one heap, and its part of the leak audit.
 *
 * Between tasks a thread runs no request and is inside no change to a table. So, at that moment,
 * what it has taken from an allocator, less what it has linked into tables, is exactly what it has
 * lost, even though other threads are busy and may free what it took. Each thread publishes that
 * difference, and a scrape adds them up: no lock, no walk of a table, no false alarm.
 */
import type { Allocator } from '../../allocators/allocator.js';
import type { Stack } from '../../allocators/choices.js';
import type { Metered } from '../../allocators/metered.js';
import type { Timed } from '../../allocators/timed.js';
import { Kernel, type KernelParts } from '../wasm/kernel.js';
import { floatIndex, type Heap } from '../../allocators/primitives/heap.js';
import type { Carver } from '../../allocators/primitives/region.js';
import { Tally } from '../../allocators/primitives/tally.js';
import type { HeapContext } from '../context.js';

/*
 * Arena counters, in 64-bit floats:   0 resets | 1 most bytes used by one request
 */
const RESETS = 0;
const PEAK_BYTES = 1;
const ARENA_COUNTER_WORDS = 4;

export type Role = 'table' | 'scratch' | 'pages';

/** A chosen allocator, between a meter of the calls to it and one of its calls for pages. */
interface MeteredStack {
  readonly calls: Metered;
  readonly clock: Timed;
  readonly stack: Stack;
  readonly pages: Metered;
}

interface ThreadParts {
  readonly table: MeteredStack;
  readonly scratch: MeteredStack;
  readonly pages: Metered;
  readonly hasOwnPages: boolean;
  readonly retainedBytes: number;
  readonly kernel: KernelParts;
}

export class ThreadHeap implements HeapContext {
  readonly ledger: Tally;
  readonly leaks: Readonly<Record<Role, Tally>>;
  private instance: Kernel | undefined;
  private readonly floats: Float64Array;
  private readonly arenaCounters: number;
  private readonly retain: { limitBytes: number };

  constructor(
    readonly index: number,
    readonly heap: Heap,
    carver: Carver,
    readonly parts: ThreadParts,
  ) {
    const tally = (): Tally => new Tally(heap, carver.take(Tally.STATE_WORDS));
    this.ledger = tally();
    this.leaks = { table: tally(), scratch: tally(), pages: tally() };
    this.floats = heap.floats;
    this.arenaCounters = floatIndex(carver.take(ARENA_COUNTER_WORDS));
    this.retain = { limitBytes: parts.retainedBytes };
  }

  /** Only the thread itself may ask. */
  get kernel(): Kernel {
    return (this.instance ??= new Kernel(this.parts.kernel));
  }

  get allocator(): Allocator {
    return this.parts.table.calls;
  }

  get hasMail(): boolean {
    return this.parts.table.stack.smp?.hasMail === true;
  }

  get arenaResets(): number {
    return this.floats[this.arenaCounters + RESETS];
  }

  get arenaPeakBytes(): number {
    return this.floats[this.arenaCounters + PEAK_BYTES];
  }

  endRequest(): void {
    const { calls, clock, stack } = this.parts.scratch;
    const usedBytes = stack.arena?.usedBytes ?? 0;
    if (usedBytes > this.arenaPeakBytes) this.floats[this.arenaCounters + PEAK_BYTES] = usedBytes;
    this.kernel.freeLists();
    if (!stack.arena) return;
    clock.since(performance.now(), stack.arena.reset(this.retain));
    calls.noteReset();
    this.floats[this.arenaCounters + RESETS]++;
  }

  /** Between tasks: frees what other threads have sent back, and publishes the audit. */
  settle(): void {
    const { clock, stack } = this.parts.table;
    if (this.hasMail) clock.since(performance.now(), stack.smp?.collect());
    this.audit();
  }

  audit(): void {
    const { table, scratch, pages, hasOwnPages } = this.parts;
    const { arena } = scratch.stack;
    this.leaks.table.set(
      table.calls.liveBytes - this.ledger.bytes,
      table.calls.liveBlocks - this.ledger.blocks,
    );
    // An arena forgives its blocks, but can still lose a chunk.
    this.leaks.scratch.set(
      scratch.calls.liveBytes + (arena ? scratch.pages.liveBytes - arena.capacityBytes : 0),
      scratch.calls.liveBlocks + (arena ? scratch.pages.liveBlocks - arena.chunks : 0),
    );
    this.leaks.pages.set(
      pages.liveBytes - table.pages.liveBytes - (hasOwnPages ? 0 : scratch.pages.liveBytes),
      pages.liveBlocks - table.pages.liveBlocks - (hasOwnPages ? 0 : scratch.pages.liveBlocks),
    );
  }
}
