/* The checked kernel on this thread, with debug allocators. A key is Latin-1: a character a byte. */
import { randomUUID } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { SharedMemory } from '#dist/src/table/heaps/shared-memory.js';

import { kernelModule } from '#dist/src/table/wasm/module.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';

export function newMemory(plan = {}, build = 'checked') {
  const usual = {
    memoryBytes: 512 * MIB,
    tableBytesPerHeap: Infinity,
    workerThreads: 1,
    allocator: 'debug',
    scratchAllocator: 'debug',

    channel: randomUUID(),
  };
  return SharedMemory.create({ ...usual, ...plan }, kernelModule(build));
}

/** Fails the test if anything is left in a heap at its end. */
export function checkedMemory(plan) {
  const memory = newMemory(plan);
  onTestFinished(() => {
    memory.close();
    const parts = memory.heaps.map(({ threads }) => threads[1].parts);
    const stacks = parts.flatMap(({ table, scratch }) => [table.stack, scratch.stack]);
    expect(stacks.flatMap(({ debug }) => debug?.deinit() ?? []).slice(0, 3)).toEqual([]);
  });
  return memory;
}
