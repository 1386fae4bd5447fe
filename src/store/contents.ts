import assert from 'node:assert';
import {
  type Chunk,
  type Deletion,
  ID_BYTES,
  idsOf,
  isSkip,
  type LogEntry,
  type Usage,
} from '../log/chunk.js';
import type { NamespaceRecord } from '../log/log.js';
import type { Table } from '../table/table.js';
import { STRING_OVERHEAD_BYTES } from '../table/wasm/contract.js';
import type { NamespaceSettings } from '../wire/wire.js';
import type { ChunkEncoder } from './chunk-encoder.js';
import type { StoreContext } from './context.js';
import { Marks, type SavedMarks } from './expiry/marks.js';
import { RecentDeletions } from './feed/recent-deletions.js';
import { RateWindow } from './rate-window.js';
import type { TableView } from './table-view.js';

export type IdRange = readonly [first: number, end: number];

/** What a checkpoint must keep beside the table. */
export interface SavedContents {
  readonly skips: readonly IdRange[];
  readonly unerasedBytes: number;
  readonly marks?: SavedMarks;
}

/** What this node holds of a namespace's log: the table, and what is known of its durable part. */
export class Contents {
  /** The settings that writes are staged under. */
  settings: NamespaceSettings;
  /** How many of a shared log's compactions this node's table and checkpoint have followed. */
  compactions: number;
  /** The bytes of the strings that are there, and the number of ids that are retired. */
  bytes = 0;
  deleted = 0;
  /** The runs of ids that were skipped, in order, and how many ids they have. */
  readonly skips: IdRange[] = [];
  skipped = 0;
  /** What expiry and the feed of changes need of the log. */
  readonly marks: Marks;
  readonly recent: RecentDeletions;
  /** The strings that this node has lately added, while their rate is limited. */
  readonly created = new RateWindow();
  /** The table that a compaction is building, which must lose what this one does. */
  successor: TableView | undefined;

  /** The bytes that a rewrite of the log would drop, and that a start would replay, as a table counts them. */
  unerasedBytes = 0;
  tailBytes = 0;
  /** When the last entry came, and the first deletion since the last compaction began. */
  changedMs = -Infinity;
  firstDeletionMs: number | undefined;

  /** `deletions` is how many of the log's entries that give no ids it has taken in. */
  constructor(
    private readonly context: StoreContext,
    record: NamespaceRecord,
    public view: TableView,
    public deletions = 0,
    saved: SavedContents = { skips: [], unerasedBytes: 0 },
  ) {
    ({ settings: this.settings, compactions: this.compactions } = record);
    this.unerasedBytes = saved.unerasedBytes;
    this.marks = new Marks(context.environment.clock.nowMs(), saved.marks);
    this.recent = new RecentDeletions(context.environment.recentDeletions);
    for (const [first, end] of saved.skips) this.addSkip(first, end);
    this.recount();
  }

  get table(): Table {
    return this.view.table;
  }

  /** See `extentOf`. */
  get extent(): number {
    return this.table.durable + this.deletions;
  }

  /** About what the strings that are there take in a table. */
  get liveBytes(): number {
    return this.bytes + (this.table.durable - this.deleted) * STRING_OVERHEAD_BYTES;
  }

  save(): SavedContents {
    return { skips: [...this.skips], unerasedBytes: this.unerasedBytes, marks: this.marks.save() };
  }

  /** The run of ids from `firstId` on that were all skipped, or of which none was. */
  runFrom(firstId: number, endId: number): { endId: number; isSkip: boolean } {
    const { skips } = this;
    let low = 0;
    for (let high = skips.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (skips[middle][1] > firstId) high = middle;
      else low = middle + 1;
    }
    const [first, end] = skips.at(low) ?? [endId, endId];
    return { endId: Math.min(endId, first <= firstId ? end : first), isSkip: first <= firstId };
  }

  /** Shows staged ids, which the log now has. */
  confirm({ firstId, endId, stringBytes, holes }: ChunkEncoder): void {
    const { table } = this;
    assert(
      firstId === table.durable && endId <= table.staged,
      'The log took ids that are not staged.',
    );
    this.bytes += stringBytes;
    this.deleted += holes;
    this.noteEntry(stringBytes + (endId - firstId) * STRING_OVERHEAD_BYTES);
    if (this.settings.maxNewPerMinute !== null)
      this.created.add(endId - firstId - holes, this.changedMs);
    this.recent.note(this.deleted - this.skipped);
    table.markDurable(endId);
  }

  /** Applies the log's next entry. After a failure, ids may be left staged. */
  async apply(entry: LogEntry): Promise<void> {
    assert(this.table.staged === this.table.durable, 'An entry came while ids were staged.');
    await ('payload' in entry
      ? this.applyChunk(entry)
      : 'ids' in entry
        ? this.applyDeletion(entry)
        : this.applyUsage(entry));
  }

  private applyUsage(entry: Usage): void {
    this.unerasedBytes += this.marks.apply(entry, this.context.environment.clock.nowMs());
    this.tailBytes += entry.usage.length;
    this.deletions++;
  }

  private async applyChunk(chunk: Chunk): Promise<void> {
    const { context, table } = this;
    const { firstId, count, payload: body } = chunk;
    const skips = isSkip(chunk);
    assert(
      firstId === table.durable,
      `A chunk at id ${firstId} does not follow id ${table.durable}.`,
    );
    await this.view.use((table) =>
      context.workers.ask({ kind: 'replay', table, firstId, count, body }),
    );
    if (skips) {
      this.addSkip(firstId, firstId + count);
      this.marks.startAfresh();
    } else {
      await context.checkFits(this.view);
      this.noteEntry(table.stringBytes - this.bytes + count * STRING_OVERHEAD_BYTES);
    }
    table.markDurable(firstId + count);
    this.recount();
  }

  private async applyDeletion({ ids }: Deletion): Promise<void> {
    const overheadBytes = (ids.length / ID_BYTES) * STRING_OVERHEAD_BYTES;
    const retireIn = (view: TableView): Promise<void> =>
      view.use(async (table) => {
        const job = { kind: 'retire' as const, table, body: ids };
        await this.context.workers.ask(job);
        ids = job.body;
      });
    await retireIn(this.view);
    if (this.successor) await retireIn(this.successor);
    this.noteEntry(overheadBytes);
    this.unerasedBytes += this.bytes - this.table.stringBytes + overheadBytes;
    this.firstDeletionMs ??= this.changedMs;
    this.deletions++;
    this.recount(idsOf({ ids }));
  }

  private noteEntry(replayBytes: number): void {
    this.tailBytes += replayBytes;
    this.changedMs = this.context.environment.clock.nowMs();
  }

  private addSkip(first: number, end: number): void {
    const joined = this.skips.at(-1)?.[1] === first ? this.skips.pop() : undefined;
    this.skips.push([joined?.[0] ?? first, end]);
    this.skipped += end - first;
  }

  private recount(deletedIds?: Uint32Array): void {
    const { table } = this;
    assert(table.durable - table.strings >= this.deleted, 'A retired id has come back.');
    this.bytes = table.stringBytes;
    this.deleted = table.durable - table.strings;
    this.recent.note(this.deleted - this.skipped, deletedIds);
  }
}
