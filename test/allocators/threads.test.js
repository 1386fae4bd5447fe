import { expect, test } from 'vitest';
import { sharedStacks } from '#dist/src/allocators/choices.js';
import { TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { Heap, MIB } from '#dist/src/allocators/primitives/heap.js';
import { pagedHeap } from '../helpers/memory.js';
import { range } from '../helpers/random.js';
import { onThreads } from '../helpers/threads.js';

test.each(TABLE_ALLOCATORS)(
  '%s is safe on 4 threads that free each other’s blocks',
  async (name) => {
    const rounds = name === 'debug' ? 5_000 : 100_000;
    const { buffer } = Heap.create((name === 'arena' ? 512 : 32) * MIB);
    const script = new URL('stress-thread.js', import.meta.url);
    const results = await onThreads(script, 4, { buffer, name, rounds });
    for (const result of results) expect(result).toMatchObject({ corrupt: 0, usedBytes: 0 });
    if (name === 'smp') expect(results.some((each) => each.remoteFrees > 0)).toBe(true);
  },
);

test('smp stays bounded when one thread only allocates and another only frees', () => {
  const { heap, carver, handles, unlocked } = pagedHeap(64 * MIB, 2);
  const [producer, consumer] = sharedStacks(heap, carver, 'smp', handles);
  for (let round = 0; round < 2000; round++) {
    const blocks = range(100).map(() => producer.allocator.alloc(256, 4));
    for (const block of blocks) consumer.allocator.free(block, 256, 4);
  }
  expect(consumer.smp.remoteFrees).toBe(200_000);
  expect(unlocked.touchedBytes).toBeLessThan(MIB / 4);
});

test('debug reports on one thread a block that another made', () => {
  const { heap, carver, handles } = pagedHeap(16 * MIB, 2);
  const [first, second] = sharedStacks(heap, carver, 'debug', handles);
  const madeElsewhere = () => first.allocator.alloc(40, 4);
  const block = madeElsewhere();
  expect(() => second.allocator.free(block, 44, 4)).toThrow(/wrong length[^]*madeElsewhere/);
  expect(second.debug.deinit()).toHaveLength(1);
});
