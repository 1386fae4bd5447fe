/*
 * One thread's allocators, and its part of the leak audit.
 *
 * Between tasks a thread runs no request and is inside no change to a table. So, at that moment,
 * what it has taken from an allocator, less what it has linked into tables, is exactly what it has
 * lost, even though other threads are busy and may free what it took. Each thread publishes that
 * difference, and a scrape adds them up: no lock, no walk of a table, no false alarm.
 */
import type { Allocator } from '../allocators/allocator.js';
import type { Capped } from '../allocators/capped.js';
import type { Stack } from '../allocators/choices.js';
import type { Metered } from '../allocators/metered.js';
import { floatIndex } from '../memory/heap.js';
import { Mutex } from '../memory/mutex.js';
import type { Carver } from '../memory/region.js';
import { Tally } from '../memory/tally.js';
import type { TableContext } from '../table/context.js';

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
  readonly stack: Stack;
  readonly pages: Metered;
}

interface ThreadParts {
  readonly table: MeteredStack;
  readonly scratch: MeteredStack;
  readonly pages: Metered;
  readonly hasOwnPages: boolean;
  readonly cap: Capped;
  readonly headroomBytes: number;
  readonly retainedBytes: number;
  readonly context: TableContext;
}

export class ThreadMemory {
  readonly context: TableContext;
  readonly leaks: Readonly<Record<Role, Tally>>;
  /** Held by whoever uses this thread's allocators: the thread itself, unless it is idle. */
  private readonly claim: Mutex;
  private readonly floats: Float64Array;
  private readonly arenaCounters: number;
  private readonly retain: { limitBytes: number };

  constructor(
    carver: Carver,
    readonly parts: ThreadParts,
  ) {
    const { heap } = parts.context;
    const tally = (): Tally => new Tally(heap, carver.take(Tally.STATE_WORDS));
    this.context = parts.context;
    this.leaks = { table: tally(), scratch: tally(), pages: tally() };
    this.claim = new Mutex(heap, carver.take(Mutex.STATE_WORDS), carver.take(Mutex.COUNTER_WORDS));
    this.floats = heap.floats;
    this.arenaCounters = floatIndex(carver.take(ARENA_COUNTER_WORDS));
    this.retain = { limitBytes: parts.retainedBytes };
  }

  get scratch(): Allocator {
    return this.parts.scratch.calls;
  }

  get arenaResets(): number {
    return this.floats[this.arenaCounters + RESETS];
  }

  get arenaPeakBytes(): number {
    return this.floats[this.arenaCounters + PEAK_BYTES];
  }

  /** Call while a request still holds its scratch. */
  notePeak(): void {
    const usedBytes = this.parts.scratch.stack.arena?.usedBytes ?? 0;
    if (usedBytes > this.arenaPeakBytes) this.floats[this.arenaCounters + PEAK_BYTES] = usedBytes;
  }

  endRequest(): void {
    const { calls, stack } = this.parts.scratch;
    if (!stack.arena) return;
    stack.arena.reset(this.retain);
    calls.noteReset();
    this.floats[this.arenaCounters + RESETS]++;
  }

  /**
   * Lets tables use part of what is kept for requests. What a log holds must fit again, though the
   * same strings take a little more or less memory each time.
   */
  withHeadroom<T>(work: () => T): T {
    const { cap, headroomBytes } = this.parts;
    cap.limitBytes += headroomBytes;
    try {
      return work();
    } finally {
      cap.limitBytes -= headroomBytes;
    }
  }

  runTask<T>(task: () => T): T {
    this.claim.lock();
    try {
      return task();
    } finally {
      this.finish();
    }
  }

  /**
   * Frees what was sent back to this thread, on its behalf, if it is idle. Otherwise the memory of
   * a dropped table would stay with it until it happened to get a task.
   */
  collectIfIdle(): void {
    while (this.parts.table.stack.smp?.hasMail && this.claim.tryLock()) this.finish();
  }

  audit(): void {
    const { table, scratch, pages, hasOwnPages, context } = this.parts;
    const { arena } = scratch.stack;
    this.leaks.table.set(
      table.calls.liveBytes - context.ledger.bytes,
      table.calls.liveBlocks - context.ledger.blocks,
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

  private finish(): void {
    this.parts.table.stack.smp?.collect();
    this.audit();
    this.claim.unlock();
  }
}
