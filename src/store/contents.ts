import type { WorkerPool } from '../jobs/worker-pool.js';
import { ID_BYTES, isSkip, type LogEntry } from '../log/chunk.js';
import type { Table } from '../table/table.js';
import { STRING_OVERHEAD_BYTES } from '../wasm/contract.js';
import type { Quota } from '../wire/wire.js';
import type { ChunkEncoder } from './chunk-encoder.js';

export type IdRange = readonly [first: number, end: number];

/** What this node holds of a namespace's log: the table, and the counts of its durable part. */
export class Contents {
  /** The bytes of the strings that are there, and the ids that are retired. */
  bytes = 0;
  deleted = 0;
  /** The table that a compaction is building, which must lose what this one does. */
  successor: Table | undefined;
  deletions = 0;
  /** The runs of ids that were skipped, in order, and how many ids they have. */
  readonly skips: IdRange[] = [];
  skipped = 0;
  /** What the deleted strings that are still in the log would take in a table. */
  unerasedBytes = 0;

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

  /** The run of ids from `firstId` on that were all skipped, or of which none was. */
  runFrom(firstId: number, endId: number): { endId: number; isSkip: boolean } {
    const [first, end] = this.skips.find((skip) => skip[1] > firstId) ?? [endId, endId];
    return { endId: Math.min(endId, first <= firstId ? end : first), isSkip: first <= firstId };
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
      const count = entry.ids.length / ID_BYTES;
      await workers.ask(job);
      if (this.successor) await workers.ask({ ...job, table: this.successor.address });
      this.deletions++;
      this.unerasedBytes += this.bytes - table.stringBytes + count * STRING_OVERHEAD_BYTES;
    } else {
      const { firstId, count, payload: body } = entry;
      const skips = isSkip(entry);
      await workers.ask({ kind: 'replay', table: table.address, firstId, count, body });
      if (skips) {
        const joins = this.skips.at(-1)?.[1] === firstId;
        this.skips.push([(joins ? this.skips.pop()?.[0] : undefined) ?? firstId, firstId + count]);
        this.skipped += count;
      }
      table.markDurable(firstId + count);
    }
    this.bytes = table.stringBytes;
    this.deleted = table.durable - table.strings;
  }
}
