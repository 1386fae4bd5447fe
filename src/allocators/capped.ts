import { type Address, type Heap, NULL, PAGE_BYTES } from '../memory/heap.js';
import { Allocator } from './allocator.js';
import { pagesFor } from './page.js';

/** Sizes go on as whole pages, so that a meter below counts what is really held. */
function whole(sizeBytes: number): number {
  return pagesFor(sizeBytes) * PAGE_BYTES;
}

/**
 * Limits the pages that its users, on all threads together, take from a page allocator. The tables
 * sit behind one, so that a full table still leaves requests the room to look strings up.
 * Its state is one word: the pages taken.
 */
export class Capped extends Allocator {
  static readonly STATE_WORDS = 1;

  private readonly words: Int32Array;

  constructor(
    heap: Heap,
    private readonly state: Address,
    private readonly pages: Allocator,
    public limitBytes: number,
  ) {
    super();
    this.words = heap.words;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    if (!this.claim(pagesFor(sizeBytes))) return NULL;
    const block = this.pages.alloc(whole(sizeBytes), alignBytes, zeroed);
    if (block === NULL) this.release(pagesFor(sizeBytes));
    return block;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    const extra = pagesFor(toBytes) - pagesFor(sizeBytes);
    if (!this.claim(extra)) return false;
    const resized = this.pages.resize(block, whole(sizeBytes), alignBytes, whole(toBytes));
    if (!resized) this.release(extra);
    return resized;
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.pages.free(block, whole(sizeBytes), alignBytes);
    this.release(pagesFor(sizeBytes));
  }

  private claim(pages: number): boolean {
    if (pages * PAGE_BYTES > this.limitBytes) return false;
    const taken = Atomics.add(this.words, this.state, pages) + pages;
    if (pages <= 0 || taken * PAGE_BYTES <= this.limitBytes) return true;
    this.release(pages);
    return false;
  }

  private release(pages: number): void {
    Atomics.sub(this.words, this.state, pages);
  }
}
