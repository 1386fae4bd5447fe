import type { WorkerPool } from '../jobs/worker-pool.js';
import { ID_BYTES, isSkip, type LogEntry } from '../log/chunk.js';
import type { Table } from '../table/table.js';
import { STRING_OVERHEAD_BYTES } from '../table/wasm/contract.js';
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
  /** What all the entries that it has taken in would take there, as a measure of the work of replaying them. */
  loggedBytes = 0;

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

  /** About what the strings that are there take in a table. */
  get liveBytes(): number {
    return this.bytes + (this.table.durable - this.deleted) * STRING_OVERHEAD_BYTES;
  }

  /** Takes the table of a checkpoint in place of its own, which is empty. */
  startFrom(
    table: Table,
    { skips, unerasedBytes }: { skips: readonly IdRange[]; unerasedBytes: number },
  ): void {
    this.table = table;
    this.unerasedBytes = unerasedBytes;
    for (const [first, end] of skips) this.addSkip(first, end);
    this.recount();
  }

  /** Shows staged ids, which the log now has. */
  confirm(chunks: ChunkEncoder): void {
    this.bytes += chunks.stringBytes;
    this.deleted += chunks.holes;
    this.loggedBytes +=
      chunks.stringBytes + (chunks.endId - this.table.durable) * STRING_OVERHEAD_BYTES;
    this.table.markDurable(chunks.endId);
  }

  /** Applies the log's next entry. Nothing may be staged. */
  async apply(entry: LogEntry): Promise<void> {
    const { table, workers } = this;
    if ('usage' in entry) return void this.deletions++;
    if ('ids' in entry) {
      const job = { kind: 'retire' as const, table: table.address, body: entry.ids };
      const count = entry.ids.length / ID_BYTES;
      await workers.ask(job);
      if (this.successor) await workers.ask({ ...job, table: this.successor.address });
      this.deletions++;
      this.loggedBytes += count * STRING_OVERHEAD_BYTES;
      this.unerasedBytes += this.bytes - table.stringBytes + count * STRING_OVERHEAD_BYTES;
    } else {
      const { firstId, count, payload: body } = entry;
      const skips = isSkip(entry);
      await workers.ask({ kind: 'replay', table: table.address, firstId, count, body });
      if (skips) this.addSkip(firstId, firstId + count);
      else this.loggedBytes += table.stringBytes - this.bytes + count * STRING_OVERHEAD_BYTES;
      table.markDurable(firstId + count);
    }
    this.recount();
  }

  private addSkip(first: number, end: number): void {
    const joined = this.skips.at(-1)?.[1] === first ? this.skips.pop() : undefined;
    this.skips.push([joined?.[0] ?? first, end]);
    this.skipped += end - first;
  }

  private recount(): void {
    const { table } = this;
    this.bytes = table.stringBytes;
    this.deleted = table.durable - table.strings;
  }
}
