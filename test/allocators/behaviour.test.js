import { describe, expect, test } from 'vitest';
import { allocOrThrow } from '#dist/src/allocators/allocator.js';
import { Arena } from '#dist/src/allocators/arena.js';
import { DebugAllocator } from '#dist/src/allocators/debug.js';
import { failEachAllocation, FailingAllocator } from '#dist/src/allocators/failing.js';
import { Metered } from '#dist/src/allocators/metered.js';
import { Pool } from '#dist/src/allocators/pool.js';
import { CLASS_COUNT } from '#dist/src/allocators/size-classes.js';
import { SlabAllocator } from '#dist/src/allocators/slab.js';
import { KIB, MIB, PAGE_BYTES } from '#dist/src/allocators/primitives/heap.js';
import { pagedHeap } from '../helpers/memory.js';
import { range } from '../helpers/random.js';

describe('page', () => {
  test('merges freed neighbours, and reuses them before fresh pages', () => {
    const { pages, unlocked } = pagedHeap();
    const blocks = range(4).map(() => pages.alloc(PAGE_BYTES, 4));
    for (const index of [0, 2, 1]) pages.free(blocks[index], PAGE_BYTES, 4);
    expect(pages.alloc(3 * PAGE_BYTES, 4)).toBe(blocks[0]);
    expect(unlocked.touchedBytes).toBe(4 * PAGE_BYTES);
  });

  test('does not write to fresh pages to zero them', () => {
    const { heap, pages } = pagedHeap();
    const fresh = pages.alloc(PAGE_BYTES, 4) + PAGE_BYTES / 4;
    heap.words[fresh] = 7;
    expect(heap.words[pages.alloc(PAGE_BYTES, 4, true)]).toBe(7);
  });
});

test('a slab that empties serves another size', () => {
  const { make, pages, unlocked } = pagedHeap();
  const slabs = make(SlabAllocator, pages);
  for (const size of [64, 256, 1024]) {
    const blocks = range((4 * MIB) / size).map(() => slabs.alloc(size, 4));
    for (const block of blocks) slabs.free(block, size, 4);
  }
  expect(unlocked.touchedBytes).toBeLessThan(5 * MIB);
});

describe('arena', () => {
  function filled() {
    const { make, pages } = pagedHeap();
    const backing = make(Metered, pages);
    const arena = make(Arena, backing);
    const fill = () => range(4000).forEach(() => allocOrThrow(arena, KIB, 4));
    fill();
    return { arena, backing, fill };
  }

  test('grows geometrically', () => {
    expect(filled().backing.allocations).toBeLessThan(10);
  });

  test('gives everything back on a reset that retains nothing', () => {
    const { arena, backing } = filled();
    arena.reset('nothing');
    expect(backing.liveBytes).toBe(0);
  });

  test('needs no more memory after a reset that retains all', () => {
    const { arena, backing, fill } = filled();
    arena.reset('all');
    const before = backing.allocations;
    fill();
    expect(backing.allocations).toBe(before);
  });

  test('retains up to a limit', () => {
    const { arena, backing } = filled();
    arena.reset({ limitBytes: 64 * KIB });
    expect([backing.liveBytes, arena.usedBytes]).toEqual([64 * KIB, 0]);
  });
});

test('a pool makes blocks up front, and keeps a share of those in use', () => {
  const { make, pages } = pagedHeap();
  const backing = make(Metered, make(SlabAllocator, pages));
  const pool = make(Pool, backing, { preheatBlocks: 4, keepRatio: 0.5 });
  expect(pool.init()).toBe(true);
  const blocks = range(4).map(() => pool.alloc(64, 4));
  expect(backing.allocations).toBe(4 * CLASS_COUNT);

  blocks.push(...range(296).map(() => pool.alloc(64, 4)));
  for (const block of blocks.splice(100)) pool.free(block, 64, 4);
  expect(backing.liveBlocks - 4 * (CLASS_COUNT - 1)).toBe(150);
});

describe('debug', () => {
  function oneBlock() {
    const { heap, make, pages } = pagedHeap();
    const debug = make(DebugAllocator, make(SlabAllocator, pages));
    const theCulprit = () => debug.alloc(24, 8);
    return { heap, debug, block: theCulprit() };
  }

  test('finds a leak', () => {
    const stack = expect.stringContaining('theCulprit');
    expect(oneBlock().debug.deinit()).toEqual([{ sizeBytes: 24, stack }]);
  });

  test('finds a double free', () => {
    const { debug, block } = oneBlock();
    debug.free(block, 24, 8);
    expect(() => debug.free(block, 24, 8)).toThrow(/double free[^]*theCulprit/);
  });

  test('finds an invalid free and a wrong length', () => {
    const { debug, block } = oneBlock();
    expect(() => debug.free(block + 2, 24, 8)).toThrow('invalid free');
    expect(() => debug.free(block, 20, 8)).toThrow(/wrong length[^]*theCulprit/);
  });

  test('finds a write after free', () => {
    const { heap, debug, block } = oneBlock();
    debug.free(block, 24, 8);
    heap.words[block + 5] = 1;
    expect(() => debug.deinit()).toThrow(/write after free[^]*theCulprit/);
  });
});

describe('failing', () => {
  test('fails from the Nth allocation on', () => {
    const failing = new FailingAllocator(pagedHeap().pages, 2);
    expect(range(4).map(() => failing.alloc(8, 4) !== 0)).toEqual([true, true, false, false]);
  });

  test('notices an operation that swallows a failure', () => {
    const swallow = (allocator) => allocator.alloc(8, 4);
    expect(() => failEachAllocation(pagedHeap().pages, swallow, () => {})).toThrow('unnoticed');
  });
});

test('the page allocator knows its largest free run', () => {
  const { unlocked: pages, sizeBytes } = pagedHeap();
  const blocks = [40, 1, 50, 1, 45, 1].map((count) => [
    pages.alloc(count * PAGE_BYTES, 4),
    count * PAGE_BYTES,
    4,
  ]);
  expect([pages.largestRunBytes(0), pages.largestRunBytes(Infinity)]).toEqual([
    0,
    sizeBytes - 138 * PAGE_BYTES,
  ]);
  for (const at of [0, 2, 4]) pages.free(...blocks[at]);
  expect(pages.largestRunBytes(0)).toBe(50 * PAGE_BYTES);
  pages.free(...blocks[1]);
  expect(pages.largestRunBytes(0)).toBe(91 * PAGE_BYTES);
});
