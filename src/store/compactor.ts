/*
 * When one namespace is compacted. A compaction costs in proportion to what stays, so it starts by
 * itself only once the deletes amount to a share of that, and so costs in proportion to them.
 */
import type { Journal, NamespaceRecord } from '../log/log.js';
import { KIB } from '../allocators/primitives/heap.js';
import type { CheckpointContext, Checkpointer } from './checkpointer.js';
import type { Committer } from './committer.js';
import { compactTable } from './compaction.js';
import type { Contents } from './contents.js';

const MIN_GARBAGE_BYTES = 64 * KIB;

/** Garbage, as a share of what stays, that is worth a copy: as a rule, and when the heaps are nearly full. */
const USUAL_SHARE = 1 / 2;
const PRESSED_SHARE = 1 / 16;
const PRESSED_FREE_SHARE = 1 / 8;

/** The log keeps a hole for each id that was ever given, so rewriting it is weighed on its own. */
const LOG_SHARE = 1 / 4;
const HOLE_BYTES = 2;

/** A delete is often one of many. With room to spare, they are given this long to come. */
const SETTLE_MS = 1_000;

export interface CompactionContext extends CheckpointContext {
  readonly autoCompact: boolean;
  /** For a failure in the background. */
  readonly complain: (error: unknown) => void;
}

export class Compactor {
  /** How many of a shared log's compactions this node's memory has followed. */
  followed: number;
  private timer: NodeJS.Timeout | undefined;
  private isQueued = false;
  private isClosed = false;
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: CompactionContext,
    private readonly contents: Contents,
    private readonly committer: Committer,
    private readonly journal: Journal,
    private readonly checkpointer: Checkpointer,
    { compactions }: NamespaceRecord,
  ) {
    this.followed = compactions;
  }

  /** Erases the strings that are deleted, from the log and from this node. */
  compact(): Promise<void> {
    return this.run(async () => {
      if (this.contents.deleted === 0) return;
      await this.eraseLog();
      await compactTable(this.context, this.contents, this.committer);
    });
  }

  /** Frees what another node has erased. */
  async follow({ compactions }: NamespaceRecord): Promise<void> {
    if (compactions <= this.followed) return this.consider();
    this.followed = compactions;
    this.contents.unerasedBytes = 0;
    await this.run(async () => {
      await this.checkpointer.remove();
      await compactTable(this.context, this.contents, this.committer);
    });
  }

  /** Starts a compaction in the background, if one is due. */
  consider(): void {
    if (this.isQueued || this.isClosed || !this.isDue) return;
    const start = (): void => {
      clearTimeout(this.timer);
      this.timer = undefined;
      this.isQueued = true;
      this.run(() => {
        // This compaction may miss what is deleted from now on, so that must queue another.
        this.isQueued = false;
        return this.compactIfDue();
      }).catch(this.context.complain);
    };
    if (this.contents.table.garbageBytes > this.context.budget.freeBytes * PRESSED_FREE_SHARE)
      start();
    else this.timer ??= setTimeout(start, SETTLE_MS).unref();
  }

  /** When it resolves, no compaction uses the table. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    await this.last;
  }

  private get isDue(): boolean {
    return this.context.autoCompact && (this.isTableDue || this.isLogDue);
  }

  private get isTableDue(): boolean {
    const { budget } = this.context;
    const { table, liveBytes } = this.contents;
    const isPressed = budget.freeBytes < budget.tableLimitBytes * PRESSED_FREE_SHARE;

    return (
      table.garbageBytes >=
      Math.max(MIN_GARBAGE_BYTES, liveBytes * (isPressed ? PRESSED_SHARE : USUAL_SHARE))
    );
  }

  private get isLogDue(): boolean {
    const { table, liveBytes, skipped, unerasedBytes } = this.contents;
    const keptBytes = liveBytes + (table.durable - skipped) * HOLE_BYTES;
    return (
      !this.journal.fault && unerasedBytes >= Math.max(MIN_GARBAGE_BYTES, keptBytes * LOG_SHARE)
    );
  }

  /** A log that can't be rewritten, as on a full disk, must not keep the memory from being freed. */
  private async compactIfDue(): Promise<void> {
    if (this.isLogDue) await this.eraseLog().catch(this.context.complain);
    if (this.isTableDue) await compactTable(this.context, this.contents, this.committer);
  }

  private async eraseLog(): Promise<void> {
    if (this.journal.fault) throw this.journal.fault;
    // Whatever comes of it, it is not tried again by itself until as much more is deleted.
    this.contents.unerasedBytes = 0;
    await this.checkpointer.remove();
    this.followed = await this.journal.compact();
  }

  private run(work: () => Promise<void>): Promise<void> {
    const running = this.context.upkeep.run(work);
    this.last = running.catch(() => undefined);
    return running;
  }
}
