import { expect, test } from 'vitest';
import { GIB, Heap, MIB } from '#dist/src/allocators/primitives/heap.js';
import { Mutex } from '#dist/src/allocators/primitives/mutex.js';
import { Carver } from '#dist/src/allocators/primitives/region.js';
import { range } from '../helpers/random.js';
import { onThreads } from '../helpers/threads.js';

test('a heap refuses a size that its addresses cannot reach', () => {
  expect(() => Heap.create(4 * GIB + 1)).toThrow('between one page and 4 GiB');
  expect(() => Heap.create(NaN)).toThrow(RangeError);
});

test('tryLock fails while the lock is held', () => {
  const mutex = new Mutex(Heap.create(MIB), 16, 32);
  expect([mutex.tryLock(), mutex.tryLock()]).toEqual([true, false]);
  mutex.unlock();
  expect(mutex.tryLock()).toBe(true);
});

test('the lock excludes real threads, and counts their waits', async () => {
  const heap = Heap.create(MIB);
  const carver = new Carver(MIB);
  const [lock, total, gate] = range(3).map(() => carver.take(1));
  const counters = range(4).map(() => carver.take(Mutex.COUNTER_WORDS));
  const data = { buffer: heap.buffer, lock, total, gate, counters, rounds: 100_000 };
  await onThreads(new URL('mutex-thread.js', import.meta.url), 4, data);

  const usage = Mutex.usage(heap, counters);
  expect(heap.words[total]).toBe(400_000);
  expect(usage.acquisitions).toBe(400_000);
  expect(usage.contended).toBeGreaterThan(0);
  expect(usage.longestWaitSeconds).toBeGreaterThan(0);
  expect(usage.waitSeconds).toBeGreaterThanOrEqual(usage.longestWaitSeconds);
});
