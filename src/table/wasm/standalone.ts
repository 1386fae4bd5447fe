import { sharedPages } from '../../allocators/shared-pages.js';
import { Heap, wordsFor } from '../../allocators/primitives/heap.js';
import { STATIC_BYTES, THREAD_LOCAL_BYTES } from './contract.js';
import { Kernel } from './kernel.js';
import { type Build, kernelModule, reserveMemory } from './module.js';

/** A kernel with a heap of its own and no table, for its scanners and writers. */
export function standaloneKernel(sizeBytes: number, build?: Build): Kernel {
  const memory = reserveMemory(sizeBytes);
  const { carver, unlocked: pages } = sharedPages(
    new Heap(memory.buffer),
    1,
    STATIC_BYTES + THREAD_LOCAL_BYTES,
    STATIC_BYTES,
  );
  const threadLocal = carver.take(wordsFor(THREAD_LOCAL_BYTES));

  return new Kernel({
    module: kernelModule(build),
    memory,
    table: pages,
    scratch: pages,
    threadLocal,
    epochs: { state: threadLocal, threads: 0, thread: 0 },
  });
}
