import { type Address, alignUp, type Heap, NULL, WORD_BYTES, wordsFor } from './primitives/heap.js';
import type { Region } from './primitives/region.js';
import { Allocator, handOut } from './allocator.js';

/*
 *   0 start | 1 cursor | 2 end
 */
const START = 0;
const CURSOR = 1;
const END = 2;

function blockWords(sizeBytes: number): number {
  return Math.max(1, wordsFor(sizeBytes));
}

/** A bump allocator over a given region. Only the last block can grow, or be given back. */
export class FixedBuffer extends Allocator {
  static readonly STATE_WORDS = 3;

  private readonly words: Int32Array;

  /** It has no room until `init` gives it a region. */
  constructor(
    private readonly heap: Heap,
    private readonly state: Address,
  ) {
    super();
    this.words = heap.words;
  }

  init(region: Region): this {
    this.words[this.state + START] = region.start;
    this.words[this.state + END] = region.start + Math.floor(region.sizeBytes / WORD_BYTES);
    this.reset();
    return this;
  }

  get usedBytes(): number {
    return (this.words[this.state + CURSOR] - this.words[this.state + START]) * WORD_BYTES;
  }

  reset(): void {
    this.words[this.state + CURSOR] = this.words[this.state + START];
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const block = alignUp(this.words[this.state + CURSOR], wordsFor(alignBytes)) as Address;
    return this.endAt(block, sizeBytes) ? handOut(this.heap, block, sizeBytes, zeroed) : NULL;
  }

  resize(block: Address, sizeBytes: number, _alignBytes: number, toBytes: number): boolean {
    return this.isLast(block, sizeBytes) ? this.endAt(block, toBytes) : toBytes <= sizeBytes;
  }

  free(block: Address, sizeBytes: number, _alignBytes: number): void {
    if (this.isLast(block, sizeBytes)) this.words[this.state + CURSOR] = block;
  }

  private isLast(block: Address, sizeBytes: number): boolean {
    return block + blockWords(sizeBytes) === this.words[this.state + CURSOR];
  }

  private endAt(block: Address, sizeBytes: number): boolean {
    const end = block + blockWords(sizeBytes);
    if (end > this.words[this.state + END]) return false;
    this.words[this.state + CURSOR] = end;
    return true;
  }
}
