import type { Address, Heap } from './primitives/heap.js';
import { Mutex } from './primitives/mutex.js';
import type { Carver } from './primitives/region.js';
import type { Allocator } from './allocator.js';
import { Arena } from './arena.js';
import { DebugAllocator } from './debug.js';
import { Metered } from './metered.js';
import { type AllocatorChoice, DEFAULT_POOL, isPlugin, type PoolOptions } from './options.js';
import { pluginAt } from './plugin.js';
import { Pool } from './pool.js';
import { SlabAllocator } from './slab.js';
import { Smp } from './smp.js';
import { ThreadSafe } from './thread-safe.js';

/** One thread's handle on a choice, with the parts that have more to offer than the four calls. */
export interface Stack {
  readonly allocator: Allocator;
  readonly slabs?: SlabAllocator;
  readonly arena?: Arena;
  readonly pool?: Pool;
  readonly debug?: DebugAllocator;
  readonly smp?: Smp;
  /** Under `smp`: counts blocks against the thread that made them, whoever frees them. */
  readonly owned?: Metered;
  /** This thread's counters for the choice's own lock, if it has one. */
  readonly lockCounters?: Address;
  readonly plugin?: { deinit?(): void };
}

/** Gives back the pages that it holds beside live blocks. One thread calls it at a time. */
export function deinitStack({ smp, arena, debug, pool, slabs, plugin }: Stack): void {
  smp?.collect();
  for (const layer of [arena, debug, pool, slabs, plugin]) layer?.deinit?.();
}

function behindLock(heap: Heap, carver: Carver, stacks: Stack[]): Stack[] {
  const lock = carver.take(Mutex.STATE_WORDS);
  return stacks.map((stack) => {
    const lockCounters = carver.take(Mutex.COUNTER_WORDS);
    const mutex = new Mutex(heap, lock, lockCounters);
    return { ...stack, allocator: new ThreadSafe(stack.allocator, mutex), lockCounters };
  });
}

function pluginStacks(
  heap: Heap,
  carver: Carver,
  url: string,
  handles: readonly Allocator[],
): Stack[] {
  const { stateWords, create } = pluginAt(url);
  const state = carver.take(stateWords);
  return handles.map((pages, thread) => {
    const allocator = create({ heap, state, pages, thread, threads: handles.length });
    return { allocator, plugin: allocator };
  });
}

/** A stack for one thread at a time. */
function plainStack(
  heap: Heap,
  carver: Carver,
  name: AllocatorChoice,
  options: PoolOptions,
): (pages: Allocator) => Stack {
  if (name === 'arena') {
    const state = carver.take(Arena.STATE_WORDS);
    return (pages) => {
      const arena = new Arena(heap, state, pages);
      return { allocator: arena, arena };
    };
  }
  const slabState = carver.take(SlabAllocator.STATE_WORDS);
  const state = carver.take(name === 'debug' ? DebugAllocator.STATE_WORDS : Pool.STATE_WORDS);
  return (pages) => {
    const slabs = new SlabAllocator(heap, slabState, pages);
    if (name === 'locked') return { allocator: slabs, slabs };
    if (name === 'pool') {
      const pool = new Pool(heap, state, slabs, options);
      return { allocator: pool, slabs, pool };
    }
    const debug = new DebugAllocator(heap, state, slabs);
    return { allocator: debug, slabs, debug };
  };
}

function smpStacks(heap: Heap, carver: Carver, pages: readonly Allocator[]): Stack[] {
  const group = { state: carver.take(Smp.groupWords(heap, pages.length)), threads: pages.length };
  return pages.map((backing, thread) => {
    const slabs = new SlabAllocator(heap, carver.take(SlabAllocator.STATE_WORDS), backing);
    const owned = new Metered(heap, carver.take(Metered.STATE_WORDS), slabs);
    const smp = new Smp(heap, group, thread, owned);
    return { allocator: smp, slabs, smp, owned };
  });
}

/**
 * A choice whose blocks any thread may free. `pages` holds each thread's handle on a thread-safe
 * page allocator; the result holds each thread's handle on the choice.
 */
export function sharedStacks(
  heap: Heap,
  carver: Carver,
  name: AllocatorChoice,
  pages: readonly Allocator[],
  pool: PoolOptions = DEFAULT_POOL,
): Stack[] {
  if (name === 'page') return pages.map((allocator) => ({ allocator }));
  if (name === 'smp') return smpStacks(heap, carver, pages);
  if (!isPlugin(name))
    return behindLock(heap, carver, pages.map(plainStack(heap, carver, name, pool)));
  const stacks = pluginStacks(heap, carver, name, pages);
  return pluginAt(name).threadSafe ? stacks : behindLock(heap, carver, stacks);
}

/** A choice for blocks that stay on the thread that made them, and so needs no lock of its own. */
export function privateStacks(
  heap: Heap,
  carver: Carver,
  name: AllocatorChoice,
  pages: readonly Allocator[],
): Stack[] {
  if (isPlugin(name)) return pages.flatMap((own) => pluginStacks(heap, carver, name, [own]));
  if (name === 'smp') return smpStacks(heap, carver, pages);
  return pages.map((backing) => plainStack(heap, carver, name, DEFAULT_POOL)(backing));
}
