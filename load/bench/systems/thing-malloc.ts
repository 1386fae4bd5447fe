/* @thi.ng/malloc, which has no lock of its own, behind ours. */
import { MemPool } from '@thi.ng/malloc';
import { PAGE_BYTES, WORD_BYTES } from '../../../src/allocators/primitives/heap.js';
import { Mutex } from '../../../src/allocators/primitives/mutex.js';
import { Carver } from '../../../src/allocators/primitives/region.js';
import { indexes } from '../../lists.js';
import type { CreateSubject } from '../../threads/subjects.js';

export const createSubject: CreateSubject = (heap, thread, threads) => {
  const carver = new Carver(heap.sizeBytes);
  const lock = carver.take(Mutex.STATE_WORDS);
  const counters = indexes(threads).map(() => carver.take(Mutex.COUNTER_WORDS));
  const mutex = new Mutex(heap, lock, counters[thread]);
  const start = carver.takePages(PAGE_BYTES).start * WORD_BYTES;
  const pool = new MemPool({ buf: heap.buffer, start, skipInitialization: thread > 0 });
  return {
    alloc(sizeBytes) {
      mutex.lock();
      const block = pool.malloc(sizeBytes);
      mutex.unlock();
      if (block !== 0) heap.words[block / WORD_BYTES] = sizeBytes;
      return block;
    },
    free(block) {
      mutex.lock();
      pool.free(block);
      mutex.unlock();
    },
    deinit: () => undefined,
    usage: () => undefined,
  };
};
