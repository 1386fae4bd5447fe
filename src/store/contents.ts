import type { WorkerPool } from '../jobs/worker-pool.js';
import type { LogEntry } from '../log/chunk.js';
import type { Table } from '../table/table.js';
import type { Quota } from '../wire/wire.js';
import type { ChunkEncoder } from './chunk-encoder.js';

/** What a string takes beside its bytes: its record's head, its slot and its place in the index. */
const OVERHEAD_BYTES = 20;

/** What this node holds of a namespace's log: the table, and the counts of its durable part. */
export class Contents {
  /** The bytes of the strings that are there, and the ids that are retired. */
  bytes = 0;
  deleted = 0;
  /** The table that a compaction is building, which must lose what this one does. */
  successor: Table | undefined;
  private deletions = 0;

  constructor(
    private readonly workers: WorkerPool,
    public table: Table,
    /** The one that writes are staged under. */
    public quota: Quota,
  ) {}

  /** See `extentOf`. */
  get extent(): number {
    return this.table.durable + this.deletions;
  }

  /** About what a compaction would free. */
  get reclaimableBytes(): number {
    const { bytes, blocks } = this.table.deleted;
    return bytes + blocks * OVERHEAD_BYTES;
  }

  /** Shows staged ids, which the log now has. */
  confirm(chunks: ChunkEncoder): void {
    this.bytes += chunks.stringBytes;
    this.deleted += chunks.holes;
    this.table.markDurable(chunks.endId);
  }

  /** Applies the log's next entry. Nothing may be staged. */
  async apply(entry: LogEntry): Promise<void> {
    const { table, workers } = this;
    if ('ids' in entry) {
      const job = { kind: 'retire' as const, table: table.address, body: entry.ids };
      await workers.ask(job);
      if (this.successor) await workers.ask({ ...job, table: this.successor.address });
      this.deletions++;
    } else {
      const { firstId, count, payload: body } = entry;
      await workers.ask({ kind: 'replay', table: table.address, firstId, count, body });
      table.markDurable(firstId + count);
    }
    this.bytes = table.stringBytes;
    this.deleted = table.durable - table.strings;
  }
}
