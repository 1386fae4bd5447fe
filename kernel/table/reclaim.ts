/*
 * Frees a leaf, a page or a directory that has been replaced, once no reader can still be in it.
 * Until then it waits in a queue, which is linked through words that readers never load. Each of
 * those kinds of block keeps such words at DEFERRED_OFFSET, so waiting needs no allocation.
 */
import { hasPassed, stamp } from './epochs';
import { Segment } from './segment';

export const DEFERRED_OFFSET: u32 = 24;

@unmanaged
class Deferred {
  stamp: i32;
  next: usize;
  sizeBytes: u32;
}

function deferredIn(block: usize): Deferred {
  return changetype<Deferred>(block + DEFERRED_OFFSET);
}

/** Frees the blocks that no reader can be in; or all of them, if there is no reader left. */
export function reclaim(segment: Segment, isAlone: bool = false): void {
  for (let block = segment.oldestDeferred; block !== 0; block = segment.oldestDeferred) {
    const deferred = deferredIn(block);
    if (!isAlone && !hasPassed(deferred.stamp)) return;
    segment.oldestDeferred = deferred.next;
    segment.release(block, deferred.sizeBytes);
  }
}

/** The block must already be unlinked. */
export function deferFree(segment: Segment, block: usize, sizeBytes: u32): void {
  const deferred = deferredIn(block);
  deferred.stamp = stamp();
  deferred.next = 0;
  deferred.sizeBytes = sizeBytes;
  if (segment.oldestDeferred === 0) segment.oldestDeferred = block;
  else deferredIn(segment.newestDeferred).next = block;
  segment.newestDeferred = block;
  reclaim(segment);
}
