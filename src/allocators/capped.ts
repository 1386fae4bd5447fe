import { type Address, type Heap, NULL, PAGE_BYTES } from './primitives/heap.js';
import { Allocator } from './allocator.js';
import { pagesFor } from './page.js';

/** Sizes go on as whole pages, so that a meter below counts what is really held. */
function whole(sizeBytes: number): number {
  return pagesFor(sizeBytes) * PAGE_BYTES;
}

/** The pages that all threads together have taken for one purpose, in one word. */
export class PageCount {
  static readonly STATE_WORDS = 1;

  private readonly words: Int32Array;

  constructor(
    heap: Heap,
    private readonly state: Address,
  ) {
    this.words = heap.words;
  }

  get bytes(): number {
    return Atomics.load(this.words, this.state) * PAGE_BYTES;
  }

  /** Returns the bytes taken now. */
  add(pages: number): number {
    return (Atomics.add(this.words, this.state, pages) + pages) * PAGE_BYTES;
  }
}

/** Counts the pages that go through it, and refuses those past what `allows` does. */
export class Capped extends Allocator {
  constructor(
    private readonly count: PageCount,
    private readonly pages: Allocator,
    private readonly allows: (takenBytes: number) => boolean,
  ) {
    super();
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
    // A claim that can't succeed would, while it is counted, fail another thread's that can.
    if (pages > 0 && !this.allows(this.count.bytes + pages * PAGE_BYTES)) return false;
    const takenBytes = this.count.add(pages);
    if (pages <= 0 || this.allows(takenBytes)) return true;
    this.release(pages);
    return false;
  }

  private release(pages: number): void {
    this.count.add(-pages);
  }
}
