/* Two real threads allocate at once, and each frees blocks of the other's. */
import { sharedStacks } from '../choices.js';
import type { AllocatorChoice } from '../options.js';
import { sharedPages } from '../shared-pages.js';
import { type Address, type Heap, MIB, NULL, WORD_BYTES } from '../primitives/heap.js';
import { Violation } from './script.js';
import { randomBelow } from './scripts.js';

const THREADS = 2;
const SLOTS = 64;
const ALIGN_BYTES = 8;

/** Each block is filled with its own size, which is how the thread that takes it knows that. */
export function exchangeBlocks(
  choice: AllocatorChoice,
  heap: Heap,
  thread: number,
  seed: number,
  calls: number,
  onCall: () => void,
): void {
  const { carver, handles } = sharedPages(heap, THREADS, MIB);
  const { allocator } = sharedStacks(heap, carver, choice, handles)[thread];
  const [arrived, slots] = [carver.take(1), carver.take(SLOTS)];
  const { words } = heap;
  const below = randomBelow(seed + thread);
  Atomics.add(words, arrived, 1);
  Atomics.notify(words, arrived);
  Atomics.wait(words, arrived, 1);
  for (let call = 0; call < calls; call++) {
    onCall();
    const sizeBytes = WORD_BYTES * (1 + below(64));
    const block = allocator.alloc(sizeBytes, ALIGN_BYTES);
    if (block !== NULL) heap.fill(block, sizeBytes, sizeBytes);
    const taken = Atomics.exchange(words, slots + below(SLOTS), block) as Address;
    if (taken === NULL) continue;
    const takenBytes = words[taken];
    const isSize = takenBytes > 0 && takenBytes <= 64 * WORD_BYTES;
    if (
      !isSize ||
      words.subarray(taken, taken + takenBytes / WORD_BYTES).some((word) => word !== takenBytes)
    )
      throw new Violation(
        'threads',
        `the block at word ${taken} was written to while it was live, as two threads allocated and freed at once`,
      );
    allocator.free(taken, takenBytes, ALIGN_BYTES);
  }
}
