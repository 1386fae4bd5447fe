import { type Address, floatIndex, type Heap } from './heap.js';

/*
 * In 64-bit floats:   0 bytes | 1 blocks
 */
const BYTES = 0;
const BLOCKS = 1;

/** An amount of memory, kept in the heap. One thread at a time writes it; any thread may read. */
export class Tally {
  static readonly STATE_WORDS = 4;

  private readonly floats: Float64Array;
  private readonly state: number;

  constructor(heap: Heap, state: Address) {
    this.floats = heap.floats;
    this.state = floatIndex(state);
  }

  get bytes(): number {
    return this.floats[this.state + BYTES];
  }

  get blocks(): number {
    return this.floats[this.state + BLOCKS];
  }

  add(bytes: number, blocks: number): void {
    this.floats[this.state + BYTES] += bytes;
    this.floats[this.state + BLOCKS] += blocks;
  }

  set(bytes: number, blocks: number): void {
    this.floats[this.state + BYTES] = bytes;
    this.floats[this.state + BLOCKS] = blocks;
  }
}
