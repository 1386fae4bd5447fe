/* Every figure about the service, read from shared counters with no lock and no walk of a table. */
import type { Metered } from '../allocators/metered.js';
import { isPlugin } from '../allocators/options.js';
import { allocatorName } from '../allocators/plugin.js';
import { HTTP_THREAD } from '../table/heaps/plan.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import type { Role, ThreadHeap } from '../table/heaps/thread-heap.js';
import { type LockUsage, Mutex } from '../allocators/primitives/mutex.js';
import type { AllocatorStats, StoreStats } from '../wire/stats.js';
import type { Engine } from './engine.js';

function total<T>(items: readonly T[], pick: (item: T) => number): number {
  return items.reduce((sum, item) => sum + pick(item), 0);
}

function callStats(
  threads: readonly ThreadHeap[],
  role: Role,
  meter: (thread: ThreadHeap) => Metered,
): Pick<
  AllocatorStats,
  'allocations' | 'frees' | 'failures' | 'leakedBytes' | 'leakedAllocations'
> {
  return {
    allocations: total(threads, (thread) => meter(thread).allocations),
    frees: total(threads, (thread) => meter(thread).frees),
    failures: total(threads, (thread) => meter(thread).failures),
    leakedBytes: total(threads, (thread) => thread.leaks[role].bytes),
    leakedAllocations: total(threads, (thread) => thread.leaks[role].blocks),
  };
}

function sizeClassesOf(
  parts: readonly ThreadHeap[],
  role: 'table' | 'scratch',
): AllocatorStats['sizeClasses'] {
  // Threads that share an allocator each have a handle on the same slabs.
  const oneInEachHeap = new Map(parts.map((each) => [each.index, each.parts[role].stack.slabs]));
  const usages = [...oneInEachHeap.values()].map((slabs) => slabs?.usage() ?? []);
  return usages[0]
    .map(({ sizeBytes }, at) => ({
      sizeBytes,
      liveBlocks: total(usages, (usage) => usage[at].liveBlocks),
      reservedBytes: total(usages, (usage) => usage[at].reservedBytes),
    }))
    .filter((usage) => usage.reservedBytes > 0);
}

/** One allocator, over all the heaps and the threads that share it. */
function stackStats(
  allocator: string,
  role: 'table' | 'scratch',
  thread: string | null,
  parts: readonly ThreadHeap[],
): AllocatorStats {
  const stacks = parts.map((each) => each.parts[role]);
  return {
    allocator,
    role,
    thread,
    liveBytes: total(stacks, ({ stack, calls }) => (stack.owned ?? calls).liveBytes),
    reservedBytes: total(stacks, ({ pages }) => pages.liveBytes),
    remoteFrees: total(stacks, ({ stack }) => stack.smp?.remoteFrees ?? 0),
    seconds: total(stacks, ({ clock }) => clock.seconds),
    ...callStats(parts, role, (each) => each.parts[role].calls),
    sizeClasses: sizeClassesOf(parts, role),
  };
}

function allocatorStats({ plan, threads, heaps }: SharedMemory): AllocatorStats[] {
  const all = heaps.flatMap((heap) => heap.threads);
  const forEachThread = (allocator: string, role: 'table' | 'scratch'): AllocatorStats[] =>
    threads.map((each, index) =>
      index === HTTP_THREAD
        ? stackStats(isPlugin(allocator) ? 'arena' : allocator, role, 'http', each.heaps)
        : stackStats(allocatorName(allocator), role, String(index), each.heaps),
    );
  return [
    ...(plan.allocator === 'smp'
      ? forEachThread(plan.allocator, 'table')
      : [stackStats(allocatorName(plan.allocator), 'table', null, all)]),
    ...forEachThread(plan.scratchAllocator, 'scratch'),
    {
      allocator: 'page',
      role: 'pages',
      thread: null,
      liveBytes: total(all, (each) => each.parts.pages.liveBytes),
      reservedBytes: total(heaps, ({ pages }) => pages.unlocked.touchedBytes),
      remoteFrees: 0,
      seconds: null,
      ...callStats(all, 'pages', (each) => each.parts.pages),
      sizeClasses: [],
    },
  ];
}

function lockStats({ home, heaps, threads }: SharedMemory): StoreStats['locks'] {
  const usages: Record<string, LockUsage[]> = {
    pages: heaps.map(({ heap, pages }) => Mutex.usage(heap, pages.lockCounters)),
    table_allocator: heaps.map(({ heap, threads: parts }) =>
      Mutex.usage(
        heap,
        parts.flatMap((each) => each.parts.table.stack.lockCounters ?? []),
      ),
    ),
    table_writer: [
      Mutex.usage(
        home.heap,
        threads.map((each) => each.lockCounters),
      ),
    ],
  };
  return Object.entries(usages).map(([lock, each]) => ({
    lock,
    acquisitions: total(each, (usage) => usage.acquisitions),
    contended: total(each, (usage) => usage.contended),
    waitSeconds: total(each, (usage) => usage.waitSeconds),
    longestWaitSeconds: Math.max(...each.map((usage) => usage.longestWaitSeconds)),
  }));
}

export function engineStats(engine: Engine): StoreStats {
  const { memory } = engine;
  const { home, heaps } = memory;
  for (const own of memory.httpThread.heaps) own.audit();
  const usedBytes = home.setAsideBytes + total(heaps, ({ pages }) => pages.unlocked.usedBytes);
  const pageBytes = memory.plan.memoryBytes - home.setAsideBytes;
  const runBytes = Math.max(...heaps.map(({ pages }) => pages.unlocked.largestRunBytes(pageBytes)));
  return {
    heap: {
      usedBytes,
      limitBytes: memory.plan.memoryBytes,
      tableLimitBytes: memory.budget.tableLimitBytes,
      touchedBytes: total(heaps, ({ pages }) => pages.unlocked.touchedBytes),
      count: heaps.length,
      largestFreeRunBytes: Math.max(0, Math.min(runBytes, memory.plan.memoryBytes - usedBytes)),
    },
    allocators: allocatorStats(memory),
    locks: lockStats(memory),
    arena: {
      resets: total(home.threads, (each) => each.arenaResets),
      peakBytes: Math.max(...home.threads.map((each) => each.arenaPeakBytes)),
    },
    queue: engine.workers.usage,
    storage: { available: engine.storageFault === undefined },
    strings: { ...engine.elements, created: engine.created },
    namespaces: engine.loaded.map((namespace) => ({
      ...namespace.info,
      halted: namespace.journal.halted !== undefined,
      reclaimableBytes: namespace.contents.table.garbageBytes,
      refused: { ...namespace.refused },
      expired: namespace.serving.expirer.expired,
    })),
  };
}
