import { type Address, alignUp, type Heap, PAGE_BYTES, WORD_BYTES } from './primitives/heap.js';
import { Mutex } from './primitives/mutex.js';
import { Carver } from './primitives/region.js';
import type { Allocator } from './allocator.js';
import { PageAllocator } from './page.js';
import { ThreadSafe } from './thread-safe.js';

/** Bounds on the allocators' state: side tables for each page, and the rest for each thread. */
const STATE_BYTES_PER_PAGE = 8;
const STATE_BYTES_PER_THREAD = 8 * PAGE_BYTES;

export interface SharedPages {
  /** Lays out further state, in the part of the heap before the pages. */
  readonly carver: Carver;
  /** Where the pages start, and their size. */
  readonly start: Address;
  readonly sizeBytes: number;
  /** For reading its figures, which takes no lock. */
  readonly unlocked: PageAllocator;
  /** Each thread's handle, behind the one lock. */
  readonly handles: readonly Allocator[];
  readonly lockCounters: readonly Address[];
}

/**
 * Splits a heap into room for state (and `extraBytes` more), and a thread-safe page allocator over
 * the rest. The state starts after `startBytes`. The last page is left out, so that a load which
 * passes the end of a block is still inside the heap.
 */
export function sharedPages(
  heap: Heap,
  threads: number,
  extraBytes = 0,
  startBytes?: number,
): SharedPages {
  const sideTableBytes = (heap.sizeBytes / PAGE_BYTES) * STATE_BYTES_PER_PAGE;
  const stateBytes = alignUp(
    sideTableBytes + (threads + 1) * STATE_BYTES_PER_THREAD + extraBytes,
    PAGE_BYTES,
  );
  const sizeBytes = heap.sizeBytes - stateBytes - PAGE_BYTES;
  if (sizeBytes <= 0) throw new RangeError('The heap is too small.');

  const carver = new Carver(stateBytes, startBytes);
  const region = { start: (stateBytes / WORD_BYTES) as Address, sizeBytes };
  const unlocked = new PageAllocator(
    heap,
    carver.take(PageAllocator.stateWords(sizeBytes)),
    region,
  );
  const lock = carver.take(Mutex.STATE_WORDS);
  const lockCounters = Array.from({ length: threads }, () => carver.take(Mutex.COUNTER_WORDS));
  const handles = lockCounters.map((own) => new ThreadSafe(unlocked, new Mutex(heap, lock, own)));
  return { carver, ...region, unlocked, handles, lockCounters };
}
