/* Every figure about the service, read from shared counters with no lock and no walk of a table. */
import type { Metered } from '../allocators/metered.js';
import type { ClassUsage } from '../allocators/slab.js';
import type { NamespaceInfo } from '../codec/wire.js';
import type { Address } from '../memory/heap.js';
import { type LockUsage, Mutex } from '../memory/mutex.js';
import type { Operation } from './jobs.js';
import type { Service } from './service.js';
import { HTTP_THREAD, type SharedMemory } from './shared-memory.js';
import type { Role, ThreadMemory } from './thread-memory.js';
import type { QueueUsage } from './worker-pool.js';

export interface AllocatorStats {
  allocator: string;
  role: Role;
  /** Null where all threads share the allocator. */
  thread: string | null;
  liveBytes: number;
  reservedBytes: number;
  allocations: number;
  frees: number;
  failures: number;
  remoteFrees: number;
  leakedBytes: number;
  leakedAllocations: number;
  sizeClasses: ClassUsage[];
}

export interface ServiceStats {
  heap: { usedBytes: number; limitBytes: number; tableLimitBytes: number; touchedBytes: number };
  allocators: AllocatorStats[];
  locks: (LockUsage & { lock: string })[];
  arena: { resets: number; peakBytes: number };
  queue: QueueUsage;
  storage: { available: boolean };
  strings: Record<Operation | 'created', number>;
  namespaces: (NamespaceInfo & { halted: boolean })[];
}

function total(threads: readonly ThreadMemory[], pick: (thread: ThreadMemory) => number): number {
  return threads.reduce((sum, thread) => sum + pick(thread), 0);
}

function callStats(
  threads: readonly ThreadMemory[],
  role: Role,
  meter: (thread: ThreadMemory) => Metered,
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

/** `threads` share one allocator. */
function stackStats(
  allocator: string,
  role: 'table' | 'scratch',
  thread: string | null,
  threads: readonly ThreadMemory[],
): AllocatorStats {
  const { slabs, owned, smp } = threads[0].parts[role].stack;
  return {
    allocator,
    role,
    thread,
    liveBytes: owned?.liveBytes ?? total(threads, (each) => each.parts[role].calls.liveBytes),
    reservedBytes: total(threads, (each) => each.parts[role].pages.liveBytes),
    remoteFrees: smp?.remoteFrees ?? 0,
    ...callStats(threads, role, (each) => each.parts[role].calls),
    sizeClasses: slabs?.usage().filter((usage) => usage.reservedBytes > 0) ?? [],
  };
}

function allocatorStats({ plan, threads, pages }: SharedMemory): AllocatorStats[] {
  const forEachThread = (allocator: string, role: 'table' | 'scratch'): AllocatorStats[] =>
    threads.map((each, index) =>
      stackStats(allocator, role, index === HTTP_THREAD ? 'http' : String(index), [each]),
    );
  return [
    ...(plan.allocator === 'smp'
      ? forEachThread(plan.allocator, 'table')
      : [stackStats(plan.allocator, 'table', null, threads)]),
    ...forEachThread(plan.scratchAllocator, 'scratch'),
    {
      allocator: 'page',
      role: 'pages',
      thread: null,
      liveBytes: total(threads, (each) => each.parts.pages.liveBytes),
      reservedBytes: pages.unlocked.touchedBytes,
      remoteFrees: 0,
      ...callStats(threads, 'pages', (each) => each.parts.pages),
      sizeClasses: [],
    },
  ];
}

function lockStats({ heap, threads, pages }: SharedMemory): ServiceStats['locks'] {
  const counters: Record<string, readonly Address[]> = {
    pages: pages.lockCounters,
    table_allocator: threads.flatMap((each) => each.parts.table.stack.lockCounters ?? []),
    table_writer: threads.map((each) => each.context.lockCounters),
  };
  return Object.entries(counters).map(([lock, each]) => ({ lock, ...Mutex.usage(heap, each) }));
}

export function serviceStats(service: Service): ServiceStats {
  const { memory } = service;
  const { threads, pages, heap } = memory;
  threads[HTTP_THREAD].audit();
  const setAsideBytes = heap.sizeBytes - pages.sizeBytes;
  return {
    heap: {
      usedBytes: setAsideBytes + pages.unlocked.usedBytes,
      limitBytes: heap.sizeBytes,
      tableLimitBytes: memory.tableLimitBytes,
      touchedBytes: pages.unlocked.touchedBytes,
    },
    allocators: allocatorStats(memory),
    locks: lockStats(memory),
    arena: {
      resets: total(threads, (each) => each.arenaResets),
      peakBytes: Math.max(...threads.map((each) => each.arenaPeakBytes)),
    },
    queue: service.workers.usage,
    storage: { available: service.storageFault === undefined },
    strings: { ...service.elements, created: service.created },
    namespaces: (service.isReady ? service.registry.all : []).map((namespace) => ({
      ...namespace.info,
      halted: namespace.journal.halted !== undefined,
    })),
  };
}
