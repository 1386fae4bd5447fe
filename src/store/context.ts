import type { AnswerBuilder } from '../jobs/answer.js';
import type { Inflight } from '../jobs/inflight.js';
import type { WorkerPool } from '../jobs/worker-pool.js';
import type { Serial } from '../log/serial.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import type { Table } from '../table/table.js';
import type { CheckpointFiles } from './checkpoint-files.js';
import type { Settings } from './config/config.js';
import type { Environment } from './environment.js';
import type { SyncPlanner } from './sync-planner.js';

/** A table that is in use, as `TableView` holds one. */
export interface Sealable {
  readonly table: Table;
  sealAll(): Promise<void>;
}

/** What all the namespaces of one store share. */
export interface StoreContext {
  readonly settings: Settings;
  readonly environment: Environment;
  readonly memory: SharedMemory;
  readonly workers: WorkerPool;
  readonly inflight: Inflight;
  /** Builds the answers that the calling thread gives without a lock. */
  readonly answers: AnswerBuilder;
  /** Undefined where nothing is kept on this machine. */
  readonly checkpoints: CheckpointFiles | undefined;
  /** Compactions and checkpoints take turns here, since they share the reserve and the disk. */
  readonly upkeepTurns: Serial;
  readonly syncs: SyncPlanner;
  /** Throws OUT_OF_MEMORY if a table that has grown from the log no longer fits beside the others. */
  readonly checkFits: (grown: Sealable) => Promise<void>;
}
