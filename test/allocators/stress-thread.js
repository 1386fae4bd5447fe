/* Swaps stamped blocks through shared slots, so that most are freed by another thread. */
import { parentPort, workerData } from 'node:worker_threads';
import { sharedStacks } from '#dist/src/allocators/choices.js';
import { sharedPages } from '#dist/src/allocators/shared-pages.js';
import { Heap } from '#dist/src/allocators/primitives/heap.js';
import { seeded } from '../helpers/random.js';
import { meet } from '../helpers/threads.js';

const SLOTS = 256;
const { buffer, name, rounds, thread, threads } = workerData;
const heap = new Heap(buffer);
const { words } = heap;
const { carver, handles, unlocked } = sharedPages(heap, threads, 65536);
const [gates, slots] = [carver.take(3), carver.take(SLOTS)];
const { allocator, smp, debug, pool, arena, slabs } = sharedStacks(heap, carver, name, handles)[
  thread
];
const random = seeded(thread);
let corrupt = 0;

function release(block) {
  if (block === 0) return;
  const [sizeWords, stamp] = [words[block], words[block + 1]];
  if (words.subarray(block + 1, block + sizeWords).some((word) => word !== stamp)) corrupt++;
  else allocator.free(block, sizeWords * 4, 4);
}

meet(words, gates, threads);
for (let round = 0; round < rounds; round++) {
  const sizeWords = 3 + random.below(random.below(20) === 0 ? 2000 : 60);
  const block = allocator.alloc(sizeWords * 4, 4);
  if (block === 0) throw new Error('The heap ran out.');
  words.fill(round * threads + thread, block, block + sizeWords);
  words[block] = sizeWords;
  release(Atomics.exchange(words, slots + random.below(SLOTS), block));
}
for (let slot = 0; slot < SLOTS; slot++) release(Atomics.exchange(words, slots + slot, 0));
meet(words, gates + 1, threads);
smp?.collect();
if (smp || thread === 0) for (const part of [debug, pool, arena, slabs]) part?.deinit();
meet(words, gates + 2, threads);
parentPort.postMessage({ corrupt, usedBytes: unlocked.usedBytes, remoteFrees: smp?.remoteFrees });
