import type { Allocator } from '../allocators/allocator.js';
import { Capped, PageCount } from '../allocators/capped.js';
import type { Heap } from '../primitives/heap.js';
import type { Carver } from '../primitives/region.js';
import { SCRATCH_OVERDRAFT_BYTES, scratchBytesOf, TABLE_OVERDRAFT_BYTES } from './plan.js';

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

  constructor(
    home: Heap,
    carver: Carver,
    private readonly pageBytes: number,
  ) {
    this.scratchBytes = scratchBytesOf(pageBytes);
    this.tableLimitBytes = pageBytes - this.scratchBytes;
    this.tables = new PageCount(home, carver.take(PageCount.STATE_WORDS));
    this.scratch = new PageCount(home, carver.take(PageCount.STATE_WORDS));
  }

  /** The most that the tables of a store may own, for it to open. */
  get storeLimitBytes(): number {
    return this.tableLimitBytes + this.scratchBytes / 2;
  }

  forTables(pages: Allocator): Allocator {
    return new Capped(this.tables, pages, (takenBytes) => {
      const usual = Math.min(this.tableLimitBytes, this.pageBytes - this.scratch.bytes);
      return this.judge(
        takenBytes,
        this.mayOverdraw ? this.storeLimitBytes + TABLE_OVERDRAFT_BYTES : usual,
      );
    });
  }

  forScratch(pages: Allocator): Allocator {
    return new Capped(this.scratch, pages, (takenBytes) => {
      const usual = Math.max(this.scratchBytes, this.pageBytes - this.tables.bytes);
      return this.judge(takenBytes, usual + (this.mayOverdraw ? SCRATCH_OVERDRAFT_BYTES : 0));
    });
  }

  private judge(takenBytes: number, limitBytes: number): boolean {
    this.hasRefused = takenBytes > limitBytes;
    return !this.hasRefused;
  }
}
