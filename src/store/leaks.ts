import type { Leak } from '../allocators/debug.js';
import { HTTP_THREAD } from '../table/heaps/plan.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import type { Reporter } from '../log/log.js';

const MAX_LEAKS_SHOWN = 20;

/** Throws if the debug allocator has found any, once it has said where they were allocated. */
export function reportLeaks(leaks: readonly Leak[], reporter: Reporter): void {
  if (leaks.length === 0) return;
  for (const { sizeBytes, stack } of leaks.slice(0, MAX_LEAKS_SHOWN))
    reporter.error(`A block was never freed. It has ${sizeBytes} bytes, allocated\n${stack}`);
  const bytes = leaks.reduce((sum, leak) => sum + leak.sizeBytes, 0);
  throw new Error(`The debug allocator found ${leaks.length} leaked blocks, of ${bytes} bytes.`);
}

/** For when every table has been destroyed, and no worker runs. */
export function debugLeaks({ heaps }: SharedMemory): Leak[] {
  const stacks = heaps.flatMap(({ threads }) => [
    threads[HTTP_THREAD].parts.table,
    ...threads.map((each) => each.parts.scratch),
  ]);
  return stacks.flatMap(({ stack }) => stack.debug?.deinit() ?? []);
}
