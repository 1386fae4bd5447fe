import { randomUUID } from 'node:crypto';
import type { Settings } from './config/config.js';
import { HTTP_THREAD } from '../table/heaps/plan.js';
import { SharedMemory } from '../table/heaps/shared-memory.js';
import { threadsFor } from '../jobs/worker-pool.js';
import type { FileSystem } from '../system/node-disk.js';
import type { Reporter } from '../log/log.js';
import { type Build, kernelModule } from '../table/wasm/module.js';

/** What the engine takes from its surroundings. Tests replace parts of it to inject faults. */
export interface Environment {
  readonly reporter: Reporter;
  /** A worker has died, perhaps with a lock held, or the kernel has trapped. Every later call fails. */
  readonly onWorkerDeath?: (error: unknown) => void;
  /** Whether it loads a namespace only when that is used, and starts its workers only when they are needed. */
  readonly isLazy?: boolean;
  readonly workerEntry?: URL;
  readonly disk?: FileSystem;
  readonly idLimit?: number;
  readonly cores?: number;
  readonly kernel?: Build;
  readonly tableBytesPerHeap?: number;
}

export function createMemory(settings: Settings, environment: Environment): SharedMemory {
  const { memoryBytes, workers, allocator, scratchAllocator, pool } = settings;
  const { tableBytesPerHeap = Infinity } = environment;
  const plan = {
    memoryBytes,
    tableBytesPerHeap,
    workerThreads: threadsFor(workers),
    allocator,
    scratchAllocator,
    pool,
    channel: `internd-heaps-${randomUUID()}`,
  };
  const memory = SharedMemory.create(plan, kernelModule(environment.kernel));
  // No worker runs yet, so this thread can take the locks without waiting.
  if (memory.home.threads[HTTP_THREAD].parts.table.stack.pool?.init() === false) {
    throw new Error('The blocks of --pool-blocks do not fit in --memory.');
  }
  return memory;
}
