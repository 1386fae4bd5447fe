import { expect, onTestFinished } from 'vitest';
import { sharedStacks } from '#dist/src/allocators/choices.js';
import { Metered } from '#dist/src/allocators/metered.js';
import { sharedPages } from '#dist/src/allocators/shared-pages.js';
import { Heap, MIB } from '#dist/src/allocators/primitives/heap.js';

/** A heap with a page allocator, and `make` to put any other allocator on it. */
export function pagedHeap(sizeBytes = 64 * MIB, threads = 1) {
  const heap = Heap.create(sizeBytes);
  const shared = sharedPages(heap, threads, MIB / 4);
  const make = (Kind, ...rest) => new Kind(heap, shared.carver.take(Kind.STATE_WORDS), ...rest);
  return { heap, ...shared, pages: shared.handles[0], make };
}

/** A debug allocator, which fails the test if anything is left in it at the end. */
export function checkedHeap(sizeBytes) {
  const paged = pagedHeap(sizeBytes);
  const [stack] = sharedStacks(paged.heap, paged.carver, 'debug', paged.handles);
  onTestFinished(() => expect(stack.debug.deinit()).toEqual([]));
  return { ...paged, allocator: paged.make(Metered, stack.allocator) };
}
