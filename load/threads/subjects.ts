import { deinitStack, privateStacks, sharedStacks } from '../../src/allocators/choices.js';
import type { AllocatorChoice } from '../../src/allocators/options.js';
import { allocatorName, loadPlugins } from '../../src/allocators/plugin.js';
import { sharedPages } from '../../src/allocators/shared-pages.js';
import { type Address, type Heap, MIB, NULL } from '../../src/allocators/primitives/heap.js';
import { type LockUsage, Mutex } from '../../src/allocators/primitives/mutex.js';

const ALIGN_BYTES = 8;

/** What a workload runs on. A `module` exports `createSubject`, for peers that we do not ship. */
export type SubjectSpec =
  | { readonly kind: 'table'; readonly name: AllocatorChoice }
  | { readonly kind: 'scratch'; readonly name: AllocatorChoice }
  | { readonly kind: 'host' }
  | { readonly kind: 'module'; readonly name: string; readonly url: string };

export interface Usage {
  readonly peakBytes: number;
  readonly reservedBytes: number;
  readonly lock: LockUsage;
}

/** One thread's handle. */
export interface Subject {
  /** Writes to the block, as any user would. Returns 0 when there is no room. */
  alloc(sizeBytes: number): number;
  free(block: number, sizeBytes: number): void;
  /** Frees all of this thread's blocks at once. Only an arena has it. */
  reset?(): void;
  /** Gives back what it keeps in reserve. One thread calls it at a time. */
  deinit(): void;
  /** Of all threads. */
  usage(): Usage | undefined;
}

export type CreateSubject = (heap: Heap, thread: number, threads: number) => Subject;

export function subjectName(spec: SubjectSpec): string {
  if (spec.kind === 'host') return 'Buffer.allocUnsafeSlow';
  if (spec.kind === 'module') return spec.name;
  return `${spec.kind === 'scratch' ? 'scratch ' : ''}${allocatorName(spec.name)}`;
}

function ownSubject(spec: SubjectSpec & { kind: 'table' | 'scratch' }): CreateSubject {
  return (heap, thread, threads) => {
    const { carver, handles, unlocked, lockCounters } = sharedPages(heap, threads, MIB);
    const stacks =
      spec.kind === 'table'
        ? sharedStacks(heap, carver, spec.name, handles)
        : privateStacks(heap, carver, spec.name, handles);
    const { allocator, arena, pool } = stacks[thread];
    const counters = [...lockCounters, ...stacks.flatMap((stack) => stack.lockCounters ?? [])];
    const { words } = heap;
    if (thread === 0) pool?.init();
    return {
      alloc(sizeBytes) {
        const block = allocator.alloc(sizeBytes, ALIGN_BYTES);
        if (block !== NULL) words[block] = sizeBytes;
        return block;
      },
      free: (block, sizeBytes) => allocator.free(block as Address, sizeBytes, ALIGN_BYTES),
      ...(spec.kind === 'scratch' && arena && { reset: () => arena.reset('all') }),
      deinit: () => deinitStack(stacks[thread]),
      usage: () => ({
        peakBytes: unlocked.touchedBytes,
        reservedBytes: unlocked.usedBytes,
        lock: Mutex.usage(heap, counters),
      }),
    };
  };
}

/** Freeing is dropping the reference; the collector does the rest, when it chooses. */
function hostSubject(): Subject {
  const buffers: (Buffer | undefined)[] = [undefined];
  const vacant: number[] = [];
  return {
    alloc(sizeBytes) {
      const block = vacant.pop() ?? buffers.length;
      (buffers[block] = Buffer.allocUnsafeSlow(sizeBytes))[0] = 1;
      return block;
    },
    free(block) {
      buffers[block] = undefined;
      vacant.push(block);
    },
    deinit: () => undefined,
    usage: () => undefined,
  };
}

export async function subjectMaker(spec: SubjectSpec): Promise<CreateSubject> {
  if (spec.kind === 'host') return hostSubject;
  if (spec.kind === 'module')
    return ((await import(spec.url)) as { createSubject: CreateSubject }).createSubject;
  await loadPlugins([spec.name]);
  return ownSubject(spec);
}
