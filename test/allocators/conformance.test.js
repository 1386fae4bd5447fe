import { describe, expect, test } from 'vitest';
import { Arena } from '#dist/src/allocators/arena.js';
import { Capped, PageCount } from '#dist/src/allocators/capped.js';
import { sharedStacks } from '#dist/src/allocators/choices.js';
import { TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { FailingAllocator } from '#dist/src/allocators/failing.js';
import { FixedBuffer } from '#dist/src/allocators/fixed-buffer.js';
import { Metered } from '#dist/src/allocators/metered.js';
import { SlabAllocator } from '#dist/src/allocators/slab.js';
import { GIB, MIB, NULL } from '#dist/src/allocators/primitives/heap.js';
import { pagedHeap } from '../helpers/memory.js';
import { seeded } from '../helpers/random.js';

const owning = (allocator) => ({ allocator, deinit: () => allocator.deinit() });

/** Each makes an allocator on a heap; `deinit` gives back what it holds beside live blocks. */
const MAKERS = {
  'bare page': ({ unlocked }) => ({ allocator: unlocked }),
  'bare slab': ({ make, pages }) => owning(make(SlabAllocator, pages)),
  'bare arena': ({ make, pages }) => owning(make(Arena, pages)),
  capped: ({ make, pages }) => ({
    allocator: new Capped(make(PageCount), pages, (bytes) => bytes <= 48 * MIB),
  }),
  metered: ({ make, pages }) => ({ allocator: make(Metered, pages) }),
  failing: ({ pages }) => ({ allocator: new FailingAllocator(pages) }),
  'fixed buffer'({ make, pages }) {
    const region = { start: pages.alloc(48 * MIB, 4), sizeBytes: 48 * MIB };
    const deinit = () => pages.free(region.start, region.sizeBytes, 4);
    return { allocator: make(FixedBuffer).init(region), deinit };
  },
};
for (const name of TABLE_ALLOCATORS) {
  MAKERS[`--allocator ${name}`] = ({ heap, carver, handles }) => {
    const [{ allocator, debug, pool, arena, slabs }] = sharedStacks(heap, carver, name, handles);
    return {
      allocator,
      deinit: () => [debug, pool, arena, slabs].forEach((part) => part?.deinit()),
    };
  };
}

describe.each(Object.keys(MAKERS))('%s', (name) => {
  function setUp() {
    const paged = pagedHeap();
    const { allocator, deinit } = MAKERS[name](paged);
    const holds = (block, size, byte) =>
      paged.heap.bytes(block, size).equals(Buffer.alloc(size, byte));
    const expectAllReturned = () => {
      deinit?.();
      expect(paged.unlocked.usedBytes).toBe(0);
    };
    return { heap: paged.heap, allocator, holds, expectAllReturned };
  }

  test('aligns blocks of every size', () => {
    const { allocator, expectAllReturned } = setUp();
    const blocks = [];
    for (let align = 4; align <= 65536; align *= 2) {
      for (const size of [0, 1, 17, 48, 100, 3584, 3585, 4096, 70_000]) {
        const block = allocator.alloc(size, align);
        expect(block).not.toBe(NULL);
        expect((block * 4) % align).toBe(0);
        blocks.push([block, size, align]);
      }
    }
    expect(new Set(blocks.map(([block]) => block)).size).toBe(blocks.length);
    for (const block of blocks) allocator.free(...block);
    expectAllReturned();
  });

  test('zeroes used memory on request', () => {
    const { heap, allocator, holds } = setUp();
    for (const size of [5, 64, 3000, 5000, 300_000]) {
      for (let round = 0; round < 3; round++) {
        const block = allocator.alloc(size, 4, true);
        expect(holds(block, size, 0)).toBe(true);
        heap.bytes(block, size).fill(0xff);
        allocator.free(block, size, 4);
      }
    }
  });

  test('keeps every block intact through allocs, resizes, remaps and frees', () => {
    const { heap, allocator, holds, expectAllReturned } = setUp();
    const random = seeded();
    const someSize = () => 1 + random.below(2 ** (2 + random.below(14)));
    const live = [];
    let resized = 0;
    for (let step = 0; step < 6000; step++) {
      const action = live.length < 50 ? 0 : random.below(4);
      let item = { size: someSize(), align: 4 << random.below(5), byte: 1 + (step % 255) };
      if (action === 0) {
        item.block = allocator.alloc(item.size, item.align);
      } else {
        [item] = live.splice(random.below(live.length), 1);
        const { block, size, align, byte } = item;
        expect(holds(block, size, byte)).toBe(true);
        if (action === 1) {
          allocator.free(block, size, align);
          continue;
        }
        const to = random.below(2) ? someSize() : Math.max(1, size - 1);
        const moved =
          action === 2
            ? allocator.remap(block, size, align, to)
            : allocator.resize(block, size, align, to) && block;
        if (moved) Object.assign(item, { block: moved, size: to });
        if (moved) resized++;
        expect(holds(item.block, Math.min(size, item.size), byte)).toBe(true);
      }
      heap.bytes(item.block, item.size).fill(item.byte);
      live.push(item);
    }
    expect(resized).toBeGreaterThan(100);
    for (const { block, size, align, byte } of live) {
      expect(holds(block, size, byte)).toBe(true);
      allocator.free(block, size, align);
    }
    expectAllReturned();
  });

  test('answers NULL when there is no room, and works afterwards', () => {
    const { allocator, expectAllReturned } = setUp();
    for (const size of [GIB, 4 * GIB + 16, 2 ** 53]) expect(allocator.alloc(size, 4)).toBe(NULL);
    const blocks = [];
    for (let block; (block = allocator.alloc(MIB, 4)) !== NULL;) blocks.push(block);
    expect(blocks.length).toBeGreaterThan(40);
    expect(allocator.resize(blocks[0], MIB, 4, 4 * GIB + MIB)).toBe(false);
    for (const block of blocks.reverse()) allocator.free(block, MIB, 4);
    const again = allocator.alloc(MIB, 4);
    expect(again).not.toBe(NULL);
    allocator.free(again, MIB, 4);
    expectAllReturned();
  });
});
