/*
 * Tells writers when no reader can still be inside a block that they have unlinked.
 *
 * A reader pins the clock's value in its own slot before it follows any link. A writer unlinks a
 * block, and then stamps it with the clock, which it advances. A reader whose pin is later than
 * the stamp started after the unlinking, and so can't reach the block.
 *
 *   a cache line for the clock, then one for each thread's pin
 */
import { type Address, CACHE_LINE_WORDS, type Heap } from '../memory/heap.js';

/** The clock moves in twos and pins are odd, so no pin is ever IDLE. Both wrap. */
const IDLE = 0;
const TICK = 2;

export class Epochs {
  private readonly words: Int32Array;
  private readonly own: number;

  static stateWords(threads: number): number {
    return (threads + 1) * CACHE_LINE_WORDS;
  }

  constructor(
    heap: Heap,
    private readonly clock: Address,
    private readonly threads: number,
    thread: number,
  ) {
    this.words = heap.words;
    this.own = this.pinOf(thread);
  }

  /** The first link after this must be loaded atomically, or the load could pass the pin. */
  pin(): void {
    Atomics.store(this.words, this.own, Atomics.load(this.words, this.clock) | 1);
  }

  unpin(): void {
    Atomics.store(this.words, this.own, IDLE);
  }

  /** Call after the unlinking. */
  stamp(): number {
    return Atomics.add(this.words, this.clock, TICK) | 1;
  }

  hasPassed(stamp: number): boolean {
    for (let thread = 0; thread < this.threads; thread++) {
      const pin = Atomics.load(this.words, this.pinOf(thread));
      if (pin !== IDLE && ((pin - stamp) | 0) <= 0) return false;
    }
    return true;
  }

  private pinOf(thread: number): number {
    return this.clock + (thread + 1) * CACHE_LINE_WORDS;
  }
}
