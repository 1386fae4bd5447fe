import { type Address, type Heap, KIB, NULL, WORD_BYTES } from './primitives/heap.js';
import { Allocator } from './allocator.js';

export const CELL_BYTES = 32 * KIB;

/**
 * Keeps count of where in the heap any allocator's blocks lie, so that a map needs no walk.
 *
 *   state, which all threads share:  for each cell of the heap, the bytes of it that are in blocks
 */
export class Mapped extends Allocator {
  private readonly words: Int32Array;

  static stateWords(heapBytes: number): number {
    return Math.ceil(heapBytes / CELL_BYTES);
  }

  constructor(
    heap: Heap,
    private readonly state: Address,
    private readonly inner: Allocator,
  ) {
    super();
    this.words = heap.words;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const block = this.inner.alloc(sizeBytes, alignBytes, zeroed);
    if (block !== NULL) this.mark(block, sizeBytes, 1);
    return block;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    if (!this.inner.resize(block, sizeBytes, alignBytes, toBytes)) return false;
    this.mark(block, sizeBytes, -1);
    this.mark(block, toBytes, 1);
    return true;
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.inner.free(block, sizeBytes, alignBytes);
    this.mark(block, sizeBytes, -1);
  }

  private mark(block: Address, sizeBytes: number, sign: 1 | -1): void {
    for (let at = block * WORD_BYTES, end = at + sizeBytes; at < end;) {
      const cell = Math.floor(at / CELL_BYTES);
      const next = Math.min(end, (cell + 1) * CELL_BYTES);
      Atomics.add(this.words, this.state + cell, sign * (next - at));
      at = next;
    }
  }
}
