import { hasPlugin } from '../allocators/options.js';
import { ROUTING, type Routing } from '../jobs/route.js';
import { threadsFor } from '../jobs/worker-pool.js';
import type { LogEnvironment, Reporter } from '../log/log.js';
import { openLog } from '../log/open-log.js';
import { NODE_SYSTEM } from '../system/node-system.js';
import { HTTP_THREAD, type MemoryPlan } from '../table/heaps/plan.js';
import { SharedMemory } from '../table/heaps/shared-memory.js';
import { type Build, kernelModule } from '../table/wasm/module.js';
import type { Settings } from './config/config.js';
import { UPKEEP, type UpkeepThresholds } from './upkeep.js';

/** All that a store is given beside its settings. Tests and the simulator replace parts of it. */
export interface Environment
  extends
    LogEnvironment,
    Partial<
      Pick<MemoryPlan, 'tableBytesPerHeap' | 'maxSegmentBytes' | 'tableLimitBytes' | 'sealing'>
    > {
  readonly openLog: typeof openLog;
  readonly routing: Routing;
  readonly upkeep: UpkeepThresholds;
  /** How many of a namespace's latest deleted ids are remembered, at the least, for the feed of changes. */
  readonly recentDeletions: number;
  /** The store has halted: a worker has died, the kernel has trapped, or an assertion has failed. */
  readonly onWorkerDeath?: (error: unknown) => void;
  /** Whether it loads a namespace only when that is used, and starts its workers only when they are needed. */
  readonly isLazy?: boolean;
  /** Whether it opens its data directory with no lock, and changes nothing there. */
  readonly isReadOnly?: boolean;
  readonly workerEntry?: URL;
  readonly idLimit?: number;
  readonly cores?: number;
  readonly kernel?: Build;
}

/** What is left out comes from the real machine. */
export type Overrides = Partial<Environment> & { readonly reporter: Reporter };

export function environmentWith(overrides: Overrides): Environment {
  return {
    ...NODE_SYSTEM,
    openLog,
    routing: ROUTING,
    upkeep: UPKEEP,
    recentDeletions: 2 ** 18,
    ...overrides,
  };
}

/** Whether what goes to the log must be checked, since a plug-in allocator may have corrupted it. */
export function needsAudit(settings: Settings): boolean {
  return hasPlugin(settings) && settings.storage.kind !== 'ephemeral';
}

const CHANNEL_ID_BYTES = 16;

export function createMemory(settings: Settings, environment: Environment): SharedMemory {
  const { memoryBytes, workers, allocator, scratchAllocator, pool } = settings;
  const { tableBytesPerHeap = Infinity, maxSegmentBytes, tableLimitBytes, sealing } = environment;
  const plan = {
    memoryBytes,
    tableBytesPerHeap,
    maxSegmentBytes,
    tableLimitBytes,
    sealing,
    workerThreads: threadsFor(workers),
    allocator,
    scratchAllocator,
    pool,
    channel: `internd-heaps-${environment.randomBytes(CHANNEL_ID_BYTES).toString('hex')}`,
  };
  const memory = SharedMemory.create(plan, kernelModule(environment.kernel));
  // No worker runs yet, so this thread can take the locks without waiting.
  if (memory.home.threads[HTTP_THREAD].parts.table.stack.pool?.init() === false) {
    throw new Error('The blocks of --pool-blocks do not fit in --memory.');
  }
  return memory;
}
