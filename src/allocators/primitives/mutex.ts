import { type Address, floatIndex, type Heap } from './heap.js';

const FREE = 0;
const HELD = 1;
const HELD_WITH_SLEEPERS = 2;

const SPIN_LIMIT = 200;
const HAND_OVER_MS = 0.05;

const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));

export function sleepFor(ms: number): void {
  Atomics.wait(NEVER_WOKEN, 0, 0, ms);
}

/*
 * Lock counters, in 64-bit floats. Each thread has its own, so counting needs no atomics.
 *
 *   0 acquisitions | 1 contended | 2 total wait, ms | 3 longest wait, ms
 */
const ACQUISITIONS = 0;
const CONTENDED = 1;
const WAIT_MS = 2;
const LONGEST_WAIT_MS = 3;

export interface LockUsage {
  acquisitions: number;
  contended: number;
  waitSeconds: number;
  longestWaitSeconds: number;
}

/** A lock on one word of the heap: try, spin briefly, then sleep. It is not reentrant. */
export class Mutex {
  static readonly STATE_WORDS = 1;
  static readonly COUNTER_WORDS = 8;

  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly counters: number;

  constructor(
    heap: Heap,
    private readonly state: Address,
    counters: Address,
  ) {
    this.words = heap.words;
    this.floats = heap.floats;
    this.counters = floatIndex(counters);
  }

  /** Adds up the counters of several threads. */
  static usage(heap: Heap, counters: readonly Address[]): LockUsage {
    const column = (field: number): number[] =>
      counters.map((address) => heap.floats[floatIndex(address) + field]);
    const total = (field: number): number => column(field).reduce((sum, value) => sum + value, 0);
    return {
      acquisitions: total(ACQUISITIONS),
      contended: total(CONTENDED),
      waitSeconds: total(WAIT_MS) / 1000,
      longestWaitSeconds: Math.max(0, ...column(LONGEST_WAIT_MS)) / 1000,
    };
  }

  tryLock(): boolean {
    if (Atomics.compareExchange(this.words, this.state, FREE, HELD) !== FREE) return false;
    this.floats[this.counters + ACQUISITIONS]++;
    return true;
  }

  lock(): void {
    if (this.tryLock()) return;
    const { floats, counters } = this;
    const startMs = performance.now();
    if (!this.spin()) this.sleep();
    const waitedMs = performance.now() - startMs;
    floats[counters + CONTENDED]++;
    floats[counters + WAIT_MS] += waitedMs;
    if (waitedMs > floats[counters + LONGEST_WAIT_MS])
      floats[counters + LONGEST_WAIT_MS] = waitedMs;
  }

  /** Returns whether it woke a thread. */
  unlock(): boolean {
    const hasSleepers = Atomics.exchange(this.words, this.state, FREE) === HELD_WITH_SLEEPERS;
    return hasSleepers && Atomics.notify(this.words, this.state, 1) > 0;
  }

  /** Unlocks, for a thread that will soon lock again, and would always beat one that has to wake. */
  handOver(): void {
    if (this.unlock()) sleepFor(HAND_OVER_MS);
  }

  private spin(): boolean {
    for (let spins = 0; spins < SPIN_LIMIT; spins++) {
      if (Atomics.load(this.words, this.state) === FREE && this.tryLock()) return true;
    }
    return false;
  }

  /** A woken thread can't know whether others still sleep, so it takes the lock as if they do. */
  private sleep(): void {
    while (Atomics.exchange(this.words, this.state, HELD_WITH_SLEEPERS) !== FREE) {
      Atomics.wait(this.words, this.state, HELD_WITH_SLEEPERS);
    }
    this.floats[this.counters + ACQUISITIONS]++;
  }
}
