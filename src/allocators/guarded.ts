import {
  type Address,
  CACHE_LINE_BYTES,
  CACHE_LINE_WORDS,
  type Heap,
  NULL,
  WORD_BYTES,
} from './primitives/heap.js';
import { Allocator, handOut } from './allocator.js';

const LINES_PER_WORD = 32;

/** A fault in an allocator, after which nothing in its heap can be trusted. */
export class AllocatorFault extends Error {
  override readonly name = 'AllocatorFault';
}

/**
 * Stands between a plug-in and the service, so that a block which overlaps another is never written
 * to. It asks for every block to start a cache line, and so no two share one.
 *
 *   state, which all threads share:  for each cache line of the heap, a bit that is set while it is in a block
 */
export class Guarded extends Allocator {
  static stateWords(heapBytes: number): number {
    return Math.ceil(heapBytes / CACHE_LINE_BYTES / LINES_PER_WORD);
  }

  constructor(
    private readonly heap: Heap,
    private readonly state: Address,
    private readonly inner: Allocator,
    private readonly name: string,
    /** Where the heap's pages start. */
    private readonly firstAddress: number,
  ) {
    super();
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const align = Math.max(alignBytes, CACHE_LINE_BYTES);
    // It is zeroed here, once it is known to be nobody else's.
    const block = this.calling(() => this.inner.alloc(sizeBytes, align, false));
    if (block === NULL) return NULL;
    if ((block * WORD_BYTES) % align !== 0)
      throw this.fault(`returned ${block}, which is not aligned`);
    this.claim(block, 0, linesOf(sizeBytes));
    return handOut(this.heap, block, sizeBytes, zeroed);
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    const align = Math.max(alignBytes, CACHE_LINE_BYTES);
    const [had, has] = [linesOf(sizeBytes), linesOf(toBytes)];
    // What is given up may be another thread's as soon as the call is made.
    this.mark(block, has, had, false);
    const isResized = this.calling(() => this.inner.resize(block, sizeBytes, align, toBytes));
    if (isResized) this.claim(block, had, has);
    else this.claim(block, has, had);
    return isResized;
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.mark(block, 0, linesOf(sizeBytes), false);
    this.calling(() => this.inner.free(block, sizeBytes, Math.max(alignBytes, CACHE_LINE_BYTES)));
  }

  private claim(block: Address, from: number, to: number): void {
    if (block < this.firstAddress || block + to * CACHE_LINE_WORDS > this.heap.words.length)
      throw this.fault(`returned ${block}, which is outside the heap's pages`);
    if (this.mark(block, from, to, true))
      throw this.fault(`returned ${block}, which overlaps a live block`);
  }

  /** Sets or clears the bits of some of a block's lines. Returns whether any had been set. */
  private mark(block: Address, from: number, to: number, isLive: boolean): boolean {
    const { words } = this.heap;
    const first = block / CACHE_LINE_WORDS;
    let wasSet = 0;
    for (let line = first + from; line < first + to;) {
      const shift = line % LINES_PER_WORD;
      const count = Math.min(LINES_PER_WORD - shift, first + to - line);
      const bits = (-1 >>> (LINES_PER_WORD - count)) << shift;
      const at = this.state + (line - shift) / LINES_PER_WORD;
      wasSet |= bits & (isLive ? Atomics.or(words, at, bits) : Atomics.and(words, at, ~bits));
      line += count;
    }
    return wasSet !== 0;
  }

  private calling<T>(call: () => T): T {
    try {
      return call();
    } catch (error) {
      throw this.fault(`threw ${String(error)}`);
    }
  }

  private fault(problem: string): AllocatorFault {
    return new AllocatorFault(`The allocator "${this.name}" ${problem}`);
  }
}

function linesOf(sizeBytes: number): number {
  return Math.max(1, Math.ceil(sizeBytes / CACHE_LINE_BYTES));
}
