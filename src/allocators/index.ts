/* `internd/allocators`: for plug-ins, and for programs that have a SharedArrayBuffer of their own. */
import { type Heap, WORD_BYTES } from './primitives/heap.js';
import type { Allocator } from './allocator.js';
import { sharedStacks } from './choices.js';
import { isPlugin, TABLE_ALLOCATORS, type TableAllocatorName } from './options.js';
import { type AllocatorPlugin, MAX_STATE_WORDS, register } from './plugin.js';
import { sharedPages } from './shared-pages.js';

export { Allocator } from './allocator.js';
export { Arena } from './arena.js';
export { FailingAllocator } from './failing.js';
export { Metered } from './metered.js';
export { type AllocatorPlugin, type PluginContext } from './plugin.js';
export { SlabAllocator } from './slab.js';
export { ThreadSafe } from './thread-safe.js';
export { type Address, Heap, NULL, PAGE_BYTES, WORD_BYTES } from './primitives/heap.js';
export { Mutex } from './primitives/mutex.js';

export interface AllocatorOptions {
  /** A built-in allocator, or a plug-in. The default is `smp`. */
  readonly allocator?: TableAllocatorName | AllocatorPlugin;
  /** Which thread this is, from 0, and how many share the heap. The default is one alone. */
  readonly thread?: number;
  readonly threads?: number;
}

/**
 * This thread's handle on an allocator that has the whole heap, which must start as zeroes. Every
 * thread gives the same options, but for `thread`, and may free what any other has allocated.
 */
export function createAllocator(heap: Heap, options: AllocatorOptions = {}): Allocator {
  const { allocator = 'smp', thread = 0, threads = 1 } = options;
  if (!(Number.isInteger(thread) && Number.isInteger(threads) && thread >= 0 && thread < threads))
    throw new RangeError('thread must be a whole number from 0, and below threads.');
  if (typeof allocator === 'string' && isPlugin(allocator))
    throw new RangeError(`allocator must be a plug-in, or one of ${TABLE_ALLOCATORS.join(', ')}.`);
  const { carver, handles } = sharedPages(heap, threads, MAX_STATE_WORDS * WORD_BYTES);
  const choice = typeof allocator === 'string' ? allocator : register('plug-in', allocator);
  return sharedStacks(heap, carver, choice, handles)[thread].allocator;
}
