/*
 * Runs of 4 KiB pages from one region: the layer under every other allocator.
 *
 * Pages from `top` on have never been handed out, or have all come back. Below it, free runs are
 * kept in bins by length, linked through their own first words. A side table holds each free run's
 * length at its first and its last page, so a freed run finds its free neighbours, and merges with
 * them, in constant time. Free runs are preferred to the top, as they are already resident.
 *
 * Pages from `touched` on still hold the zeroes that the system gave them, so asking for zeroed
 * memory there costs nothing and makes nothing resident.
 *
 *   0 top | 1 touched | 2 pages in use | 3.. the bins' heads | the side table, a word for each page
 */
import {
  type Address,
  alignUp,
  type Heap,
  NULL,
  PAGE_BYTES,
  PAGE_SHIFT,
  PAGE_WORDS,
} from './primitives/heap.js';
import { nextItem, pushItem, removeItem } from './primitives/linked-list.js';
import type { Region } from './primitives/region.js';
import { Allocator } from './allocator.js';

const TOP = 0;
const TOUCHED = 1;
const USED = 2;
const BINS = 3;
const EXACT_BINS = 32;
const BIN_COUNT = 64;
const RUN_LENGTHS = BINS + BIN_COUNT;

/** How many runs of a bin are tried before the next bin, while the top still has room. */
const QUICK_TRIES = 8;
const NO_PAGE = -1;

/** How many runs of the longest bin a reader with no lock looks at. */
const SURVEY_TRIES = 256;

export function pagesFor(sizeBytes: number): number {
  return Math.max(1, Math.ceil(sizeBytes / PAGE_BYTES));
}

/** A bin for each short length, then one for each power of two. */
function binOf(pages: number): number {
  return pages < EXACT_BINS ? pages : EXACT_BINS + Math.clz32(EXACT_BINS) - Math.clz32(pages);
}

export class PageAllocator extends Allocator {
  private readonly words: Int32Array;
  private readonly firstPage: number;
  private readonly pageCount: number;

  static stateWords(regionBytes: number): number {
    return RUN_LENGTHS + pagesFor(regionBytes);
  }

  constructor(
    private readonly heap: Heap,
    private readonly state: Address,
    region: Region,
  ) {
    super();
    this.words = heap.words;
    this.firstPage = region.start / PAGE_WORDS;
    this.pageCount = region.sizeBytes / PAGE_BYTES;
  }

  get usedBytes(): number {
    return this.words[this.state + USED] * PAGE_BYTES;
  }

  /** The high-water mark: an upper bound on how much of the region is resident. */
  get touchedBytes(): number {
    return this.words[this.state + TOUCHED] * PAGE_BYTES;
  }

  /**
   * The longest run of free pages, among those that have been used and the first `withinBytes`.
   * It takes no lock, so a link may be stale; it is followed only to the start of a free run.
   */
  largestRunBytes(withinBytes: number): number {
    const { words, state } = this;
    const end = Math.min(
      this.pageCount,
      Math.max(words[state + TOUCHED], Math.floor(withinBytes / PAGE_BYTES)),
    );
    let bin = BIN_COUNT - 1;
    while (bin > 0 && words[state + BINS + bin] === NULL) bin--;
    let pages = end - words[state + TOP];
    let item = words[state + BINS + bin] as Address;
    for (let tried = 0; tried < SURVEY_TRIES; tried++, item = nextItem(words, item)) {
      const page = this.pageOf(item);
      if (!(page >= 0 && page < end && this.runLength(page) > 0)) break;
      pages = Math.max(pages, this.runLength(page));
    }
    return Math.max(0, pages) * PAGE_BYTES;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const pages = pagesFor(sizeBytes);
    if (!(pages <= this.pageCount)) return NULL;
    const alignPages = pagesFor(alignBytes);
    const touched = this.words[this.state + TOUCHED];
    let page = this.takeFree(pages, alignPages, QUICK_TRIES);
    if (page === NO_PAGE) page = this.takeTop(pages, alignPages);
    if (page === NO_PAGE) page = this.takeFree(pages, alignPages, this.pageCount);
    if (page === NO_PAGE) return NULL;
    this.words[this.state + USED] += pages;
    const block = this.addressOf(page);
    if (zeroed && page < touched) {
      this.heap.fill(block, Math.min(sizeBytes, (touched - page) * PAGE_BYTES), 0);
    }
    return block;
  }

  resize(block: Address, sizeBytes: number, _alignBytes: number, toBytes: number): boolean {
    const pages = pagesFor(sizeBytes);
    const extra = pagesFor(toBytes) - pages;
    const end = this.pageOf(block) + pages;
    if (extra < 0) this.release(end + extra, -extra);
    else if (extra > 0 && !this.takeAt(end, extra)) return false;
    this.words[this.state + USED] += extra;
    return true;
  }

  free(block: Address, sizeBytes: number, _alignBytes: number): void {
    const pages = pagesFor(sizeBytes);
    this.words[this.state + USED] -= pages;
    this.release(this.pageOf(block), pages);
  }

  private takeFree(pages: number, alignPages: number, tries: number): number {
    const { words } = this;
    for (let bin = binOf(pages); bin < BIN_COUNT; bin++) {
      let item = words[this.state + BINS + bin] as Address;
      for (let tried = 0; item !== NULL && tried < tries; tried++, item = nextItem(words, item)) {
        const run = this.pageOf(item);
        const page = this.aligned(run, alignPages);
        if (page + pages > run + this.runLength(run)) continue;
        this.cut(run, page, pages);
        return page;
      }
    }
    return NO_PAGE;
  }

  private takeTop(pages: number, alignPages: number): number {
    const { words, state } = this;
    const top = words[state + TOP];
    const page = this.aligned(top, alignPages);
    if (page + pages > this.pageCount) return NO_PAGE;
    if (page > top) this.addRun(top, page - top);
    words[state + TOP] = page + pages;
    words[state + TOUCHED] = Math.max(words[state + TOUCHED], page + pages);
    return page;
  }

  private takeAt(page: number, pages: number): boolean {
    if (page === this.words[this.state + TOP]) return this.takeTop(pages, 1) !== NO_PAGE;
    if (this.runLength(page) < pages) return false;
    this.cut(page, page, pages);
    return true;
  }

  /** Takes `pages` pages at `page` out of a free run, and keeps what is left on either side. */
  private cut(run: number, page: number, pages: number): void {
    const end = run + this.removeRun(run);
    if (page > run) this.addRun(run, page - run);
    if (page + pages < end) this.addRun(page + pages, end - page - pages);
  }

  private release(page: number, pages: number): void {
    let start = page;
    let end = page + pages;
    if (start > 0 && this.runLength(start - 1) > 0) {
      start -= this.removeRun(start - this.runLength(start - 1));
    }
    if (end === this.words[this.state + TOP]) {
      this.words[this.state + TOP] = start;
      return;
    }
    if (this.runLength(end) > 0) end += this.removeRun(end);
    this.addRun(start, end - start);
  }

  private addRun(page: number, pages: number): void {
    this.markRun(page, pages, pages);
    pushItem(this.words, this.state + BINS + binOf(pages), this.addressOf(page));
  }

  private removeRun(page: number): number {
    const pages = this.runLength(page);
    this.markRun(page, pages, 0);
    removeItem(this.words, this.state + BINS + binOf(pages), this.addressOf(page));
    return pages;
  }

  private markRun(page: number, pages: number, mark: number): void {
    this.words[this.state + RUN_LENGTHS + page] = mark;
    this.words[this.state + RUN_LENGTHS + page + pages - 1] = mark;
  }

  /** The length of the free run that starts or ends at `page`, or 0. */
  private runLength(page: number): number {
    return this.words[this.state + RUN_LENGTHS + page];
  }

  private aligned(page: number, alignPages: number): number {
    return alignUp(this.firstPage + page, alignPages) - this.firstPage;
  }

  private addressOf(page: number): Address {
    return ((this.firstPage + page) << PAGE_SHIFT) as Address;
  }

  private pageOf(block: Address): number {
    return (block >> PAGE_SHIFT) - this.firstPage;
  }
}
