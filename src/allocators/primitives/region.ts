import { type Address, alignUp, CACHE_LINE_WORDS, PAGE_WORDS, WORD_BYTES } from './heap.js';

export interface Region {
  readonly start: Address;
  readonly sizeBytes: number;
}

/**
 * Lays out the state that lives as long as the heap, from its start. Threads that make the same
 * calls get the same addresses, and all such state is valid as zeroes, so nothing has to be
 * initialised or exchanged.
 */
export class Carver {
  private next: number;

  /** At least the first cache line stays unused, so that nothing has the address NULL. */
  constructor(
    private readonly sizeBytes: number,
    startBytes = CACHE_LINE_WORDS * WORD_BYTES,
  ) {
    this.next = startBytes / WORD_BYTES;
  }

  /** Each piece starts a cache line, so threads do not slow each other by sharing one. */
  take(sizeWords: number): Address {
    const address = this.next as Address;
    this.next = alignUp(address + sizeWords, CACHE_LINE_WORDS);
    if (this.next * WORD_BYTES > this.sizeBytes) throw new RangeError('The heap is too small.');
    return address;
  }

  takePages(sizeBytes: number): Region {
    this.next = alignUp(this.next, PAGE_WORDS);
    return { start: this.take(sizeBytes / WORD_BYTES), sizeBytes };
  }
}
