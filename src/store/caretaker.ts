/* Runs one namespace's upkeep, a piece at a time. It asks `nextUpkeep` what comes next, and when. */
import { HOLE_BYTES } from '../log/chunk.js';
import { DroppedError, type NamespaceRecord, reportUpkeep } from '../log/log.js';
import { needsSealing } from '../table/sealing.js';
import { messageOf } from '../wire/errors.js';
import { Alarm } from './alarm.js';
import { writeCheckpoint } from './checkpoint.js';
import type { Committer } from './committer.js';
import { compactLog, compactTable, removeCheckpoint } from './compaction.js';
import type { StoreContext } from './context.js';
import { needsAudit } from './environment.js';
import { nextUpkeep, type Upkeep, type UpkeepFacts, type UpkeepKind } from './upkeep.js';

const FAILURES: Record<UpkeepKind, string> = {
  'follow-erasure': 'The strings that another node has erased are still held here',
  'compact-log': 'The log could not be compacted',
  'compact-table': 'The table could not be compacted',
  checkpoint: 'No checkpoint could be written, so a start will take longer',
  seal: 'New strings could not be compressed',
};

/** What a caretaker needs of its namespace. */
interface Owner {
  readonly head: NamespaceRecord;
  reachHead(): Promise<void>;
  catchUp(): Promise<void>;
}

export class Caretaker {
  private readonly alarm: Alarm;
  /** The work that has its turn now, and uses the table. */
  private working: Promise<unknown> | undefined;
  /** Set from the start of a compaction of the log until the table has been compacted too. */
  private isTableBehindLog = false;
  /** The number that a shared log gave to this node's last compaction of it. */
  private ownCompaction = 0;
  private readonly retries: Partial<Record<UpkeepKind, { atMs: number; waitMs: number }>> = {};

  constructor(
    private readonly context: StoreContext,
    private readonly owner: Owner,
    private readonly committer: Committer,
  ) {
    const runDue = async (): Promise<void> => {
      while (await this.runIfDue());
    };
    this.alarm = new Alarm(context.environment.clock, runDue, () => this.next()?.dueMs);
  }

  /** Has it look at the facts soon. */
  wake(): void {
    const { clock, upkeep } = this.context.environment;
    this.alarm.setFor(clock.nowMs() + upkeep.lookMs);
  }

  /** Has it look at the facts now. */
  wakeNow(): void {
    this.alarm.ring();
  }

  /** Erases the strings that were deleted before the call, from the log and from this node. */
  async compact(): Promise<void> {
    const { owner, committer } = this;
    await owner.catchUp();
    await this.inTurn(async () => {
      if (committer.contents.deleted > 0) await this.compactLog();
      await owner.catchUp();
      await this.eraseCopies();
    });
    this.wake();
  }

  /** For a clean close: writes a checkpoint, if one is due. */
  async finish(): Promise<void> {
    await this.runIfDue('checkpoint');
  }

  /** For a full heap: seals all that can be sealed, and compacts the table if that is due. */
  async reclaim(): Promise<void> {
    await this.committer.contents.view.sealAll();
    await this.runIfDue('compact-table');
  }

  /** The committer must be closing. When it resolves, no upkeep uses the table. */
  async close(): Promise<void> {
    this.alarm.stop();
    await this.working?.catch(() => undefined);
  }

  private async runIfDue(only?: UpkeepFacts['only']): Promise<boolean> {
    const due = (): UpkeepKind | undefined => {
      const next = this.next(only);
      return next && next.dueMs <= this.context.environment.clock.nowMs() ? next.kind : undefined;
    };
    if (!due()) return false;
    // The facts may change while it waits for its turn, which fails only if the namespace closes.
    await this.inTurn(async () => {
      const kind = due();
      if (kind) await this.run(kind);
    }).catch(() => undefined);
    return true;
  }

  private next(only?: UpkeepFacts['only']): Upkeep | undefined {
    const { settings, environment, memory, checkpoints, workers } = this.context;
    const { contents, journal, closedWith } = this.committer;
    if (closedWith || workers.fault || environment.isReadOnly) return undefined;
    const { table, liveBytes, unerasedBytes, tailBytes, changedMs, firstDeletionMs } = contents;
    const facts = {
      only,
      // An arena never frees, so a copy would only take more.
      mayCompact: settings.autoCompact && settings.allocator !== 'arena',
      // A checkpoint is made from the table, which a plug-in allocator may have corrupted.
      mayCheckpoint: checkpoints !== undefined && !needsAudit(settings),
      mayWriteLog: journal.fault === undefined,
      isErasureBehind: this.owner.head.compactions > contents.compactions,
      isTableBehindLog: this.isTableBehindLog,
      needsSealing: needsSealing(table),
      liveBytes,
      garbageBytes: table.garbageBytes,
      keptBytes: liveBytes + (table.durable - contents.skipped) * HOLE_BYTES,
      unerasedBytes,
      tailBytes,
      freeBytes: memory.budget.freeBytes,
      limitBytes: memory.budget.tableLimitBytes,
      changedMs,
      firstDeletionMs,
      retries: this.retries,
    };
    return nextUpkeep(facts, environment.upkeep, environment.clock.nowMs());
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.context.upkeepTurns.run(() => {
      if (this.committer.closedWith) throw this.committer.closedWith;
      return (this.working = work());
    });
  }

  /** A failure is reported once, and the work is tried again after a growing wait. */
  private async run(kind: UpkeepKind): Promise<void> {
    const { environment, workers } = this.context;
    try {
      await this.perform(kind);
      delete this.retries[kind];
    } catch (cause) {
      const error = workers.checked(cause);
      const { first, most } = environment.upkeep.retryMs;
      const last = this.retries[kind];
      const waitMs = last ? Math.min(most, 2 * last.waitMs) : first;
      this.retries[kind] = { atMs: environment.clock.nowMs() + waitMs, waitMs };
      if (last || this.committer.closedWith || error instanceof DroppedError) return;
      environment.reporter.warn(
        `${FAILURES[kind]}, in "${this.owner.head.name}": ${messageOf(error)}`,
      );
    }
  }

  private perform(kind: UpkeepKind): Promise<void> {
    const { context, owner, committer } = this;
    switch (kind) {
      case 'follow-erasure':
        return this.reporting('table', () => this.eraseCopies());
      case 'compact-log':
        return this.reporting('log', () => this.compactLog());
      case 'compact-table':
        return this.reporting('table', () => this.compactTable());
      case 'checkpoint':
        return writeCheckpoint(context, owner.head, committer);
      case 'seal':
        return committer.contents.view.seal(context.environment.upkeep.sealedPagesPerJob);
    }
  }

  /** Runs a compaction that nobody asked for, and logs what it did. */
  private async reporting(part: 'log' | 'table', compact: () => Promise<void>): Promise<void> {
    const { clock, reporter } = this.context.environment;
    const { contents, journal } = this.committer;
    const sizeBytes = async (): Promise<number> =>
      part === 'log' ? journal.payloadBytes() : contents.table.ownedBytes;
    const [startMs, beforeBytes] = [clock.nowMs(), await sizeBytes()];
    await compact();
    const ms = Math.round(clock.nowMs() - startMs);
    // Writes go on meanwhile, and may have added more than was freed.
    const freedBytes = Math.max(0, beforeBytes - (await sizeBytes().catch(() => beforeBytes)));
    const namespace = this.owner.head.name;
    const [strings, deleted] = [contents.table.durable, contents.deleted];
    const counts = `${strings - deleted} strings, ${deleted} retired ids`;
    reportUpkeep(
      reporter,
      { event: 'compact', namespace, part, strings, deleted, freedBytes, ms },
      `Compacted the ${part} of "${namespace}": ${counts}, ${freedBytes} bytes freed, in ${ms} ms.`,
    );
  }

  private async compactLog(): Promise<void> {
    this.isTableBehindLog = true;
    this.ownCompaction = await compactLog(this.context, this.owner.head.name, this.committer);
  }

  private async compactTable(): Promise<void> {
    await compactTable(this.context, this.committer);
    this.isTableBehindLog = false;
  }

  /** Erases the deleted strings from this node's checkpoint and table. */
  private async eraseCopies(): Promise<void> {
    const { context, owner, committer } = this;
    const { contents } = committer;
    const { name, compactions } = owner.head;
    await owner.reachHead();
    await removeCheckpoint(context, name, committer);
    await this.compactTable();
    // Only the node that compacted last knows what was deleted too late for that, so it alone counts on.
    if (compactions > Math.max(contents.compactions, this.ownCompaction))
      contents.unerasedBytes = 0;
    contents.compactions = Math.max(compactions, contents.compactions);
  }
}
