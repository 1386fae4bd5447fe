import type { Allocator } from '../allocators/allocator.js';
import { ByteList } from '../allocators/byte-list.js';
import { type Address, type Heap, WORD_BYTES } from '../memory/heap.js';
import { batchTooLarge, type Limits } from './limits.js';

/** A word for each element of a request: its id, or the address of its record. */
export class WordList {
  count = 0;
  readonly words: Int32Array;
  private readonly list: ByteList;

  constructor(
    heap: Heap,
    allocator: Allocator,
    private readonly limits: Limits,
  ) {
    this.words = heap.words;
    this.list = new ByteList(heap, allocator);
  }

  get start(): Address {
    return this.list.address;
  }

  at(index: number): number {
    return this.words[this.list.address + index];
  }

  /** An unsigned value wraps to the signed word with the same bits. */
  push(word: number): void {
    if (this.count === this.limits.maxBatch) throw batchTooLarge(this.limits);
    this.list.reserve(WORD_BYTES);
    this.words[this.list.address + this.count++] = word;
    this.list.length += WORD_BYTES;
  }

  deinit(): void {
    this.list.deinit();
    this.count = 0;
  }
}
