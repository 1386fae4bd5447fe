import type { Allocator } from '../../allocators/allocator.js';
import { Capped, PageCount } from '../../allocators/capped.js';
import { type Heap, PAGE_BYTES } from '../../allocators/primitives/heap.js';
import type { Carver } from '../../allocators/primitives/region.js';
import { SCRATCH_OVERDRAFT_BYTES, scratchBytesOf } from './plan.js';

/**
 * One thread's handle on the limits over all the heaps together. Tables and scratch share the
 * pages, but scratch always has its part, so that a full table still leaves room to look strings up.
 */
export class Budget {
  readonly scratchBytes: number;
  readonly tableLimitBytes: number;
  /** Set while this thread works on what is stored already. */
  mayOverdraw = false;
  /** Whether a limit refused this thread's last call for pages. */
  hasRefused = false;
  private readonly tables: PageCount;
  private readonly scratch: PageCount;
  /** The tables' pages that a compaction has on loan from the reserve, and requests do not count. */
  private readonly loan: PageCount;

  constructor(
    home: Heap,
    carver: Carver,
    private readonly pageBytes: number,
    private readonly reserveBytes: number,
    maxTableBytes = Infinity,
  ) {
    this.loan = new PageCount(home, carver.take(PageCount.STATE_WORDS));
    this.scratchBytes = scratchBytesOf(pageBytes);
    this.tableLimitBytes = Math.min(pageBytes - this.scratchBytes, maxTableBytes);
    this.tables = new PageCount(home, carver.take(PageCount.STATE_WORDS));
    this.scratch = new PageCount(home, carver.take(PageCount.STATE_WORDS));
  }

  /** The most that the tables of a store may own, for it to open. */
  get storeLimitBytes(): number {
    return this.tableLimitBytes + Math.min(this.scratchBytes / 2, this.tableLimitBytes / 4);
  }

  /** What is left for new strings. */
  get freeBytes(): number {
    return this.tableLimitBytes + this.loan.bytes - this.tables.bytes;
  }

  /** For the one compaction that runs at a time. */
  lend(bytes: number): void {
    this.loan.add(Math.ceil(bytes / PAGE_BYTES) - this.loan.bytes / PAGE_BYTES);
  }

  forTables(pages: Allocator): Allocator {
    return new Capped(this.tables, pages, (takenBytes) => {
      const usual = Math.min(this.tableLimitBytes, this.pageBytes - this.scratch.bytes);
      return this.judge(
        takenBytes,
        this.mayOverdraw ? this.storeLimitBytes + this.reserveBytes : usual + this.loan.bytes,
      );
    });
  }

  forScratch(pages: Allocator): Allocator {
    return new Capped(this.scratch, pages, (takenBytes) => {
      const usual = Math.max(
        this.scratchBytes,
        this.pageBytes + this.loan.bytes - this.tables.bytes,
      );
      return this.judge(takenBytes, usual + (this.mayOverdraw ? SCRATCH_OVERDRAFT_BYTES : 0));
    });
  }

  private judge(takenBytes: number, limitBytes: number): boolean {
    this.hasRefused = takenBytes > limitBytes;
    return !this.hasRefused;
  }
}
