/*
 * The one loop that writes a namespace's log, and keeps its table in step with the log. Each round
 * takes the first of these steps that has work:
 *
 *   exclusive  Pauses writes, and runs the changes that must fall between them: a delete, a skip, new
 *              settings, a new table.
 *   rebase     For a shared log that has moved on: revokes the staged ids, applies the other nodes'
 *              entries, and runs the waiting writes again under the log's lock.
 *   commit     Appends all the staged ids as one group. The more writes arrive during a sync, the more
 *              the next one carries.
 */
import assert, { AssertionError } from 'node:assert';
import type { Staged } from '../jobs/jobs.js';
import type { LogEntry } from '../log/chunk.js';
import { type Cursor, type Journal, storageUnavailable } from '../log/log.js';
import { messageOf } from '../wire/errors.js';
import { Audit } from './audit.js';
import { ChunkEncoder } from './chunk-encoder.js';
import type { Contents } from './contents.js';
import type { StoreContext } from './context.js';
import { needsAudit } from './environment.js';
import { WriteQueue, type WriteRequest } from './write-queue.js';

/** A transaction fails only when its connection is cut. */
const MAX_LOST_TRANSACTIONS = 5;

interface Waiter {
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

function losingConnection(): Error {
  return storageUnavailable('The log keeps losing its connection. Try again.');
}

export class Committer {
  /** Why it takes no more work. */
  closedWith: Error | undefined;
  private readonly writes: WriteQueue;
  private readonly audit: Audit | undefined;
  /** Those who wait for the table to reach an extent that the log is known to have. */
  private readers: (Waiter & { readonly extent: number })[] = [];
  private readonly changes: { run: () => Promise<void>; reject: Waiter['reject'] }[] = [];
  private lostTransactions = 0;
  private loop: Promise<void> | undefined;

  /** `onStep` is called after each step, which may have changed the contents. */
  constructor(
    private readonly context: StoreContext,
    readonly contents: Contents,
    readonly journal: Journal,
    private readonly onStep: () => void,
  ) {
    const { settings, workers } = context;
    this.audit = needsAudit(settings) ? new Audit((error) => workers.halt(error)) : undefined;
    this.writes = new WriteQueue(context, contents, () => this.wake());
  }

  /** Whether a write would have to wait before it is staged. */
  get isPaused(): boolean {
    return this.writes.isPaused;
  }

  /** Resolves once all that the result shows is durable. `created` is what an earlier try did. */
  write(request: WriteRequest, created = 0): Promise<Staged> {
    const refusal = this.closedWith ?? this.journal.fault;
    if (refusal) return Promise.reject(refusal);
    const write = (): Promise<Staged> => this.writes.add(request, created);
    return this.audit ? this.audit.around(request, write) : write();
  }

  /** Resolves once the table holds the log up to the extent. */
  async reach(extent: number): Promise<void> {
    if (this.closedWith) throw this.closedWith;
    if (extent <= this.contents.extent) return;
    await new Promise<void>((resolve, reject) => {
      this.readers.push({ extent, resolve, reject });
      this.wake();
    });
  }

  /** Runs `change` while no write runs, and no id is staged. */
  exclusive<T>(change: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => reject(this.context.workers.checked(error));
      this.changes.push({ run: () => Promise.resolve().then(change).then(resolve, fail), reject });
      this.wake();
    });
  }

  /**
   * Logs and applies the entry, if any, that `decide` makes of the table as the log has it. On a
   * shared log, `decide` runs again if another node gets there first.
   */
  amend(decide: () => LogEntry | undefined | Promise<LogEntry | undefined>): Promise<void> {
    const { journal, contents } = this;
    let entry: LogEntry | undefined;
    const attempt = async (cursor: Cursor): Promise<boolean> => {
      await this.follow(cursor);
      entry = await decide();
      // A local log is tried even on a full disk: the entry is small, and a delete is how room is made.
      const refusal = this.context.workers.fault ?? journal.halted;
      if (entry && refusal) throw refusal;
      return !entry || cursor.retire(entry);
    };
    return this.exclusive(async () => {
      let isDone = await attempt(journal);
      for (let tries = 0; !isDone; tries++) {
        if (tries === MAX_LOST_TRANSACTIONS) throw losingConnection();
        isDone = await journal.exclusively(attempt);
      }
      if (!entry) return;
      await contents.apply(entry).catch((error: unknown) => {
        const message = `The table lacks an entry that the log has: ${messageOf(error)}`;
        throw new AssertionError({ message });
      });
    });
  }

  /** Fails what still waits with `reason`. When it resolves, no write uses the table. */
  async close(reason: Error): Promise<void> {
    this.closedWith ??= reason;
    await this.loop;
    await this.writes.pause(true);
    this.wake();
  }

  private get nextStep(): (() => Promise<void>) | undefined {
    if (this.closedWith) return undefined;
    const { table } = this.contents;
    if (this.changes.length > 0) return () => this.runChanges();
    if (this.writes.isPaused || this.readers.length > 0) return () => this.rebase();
    return table.staged > table.durable ? () => this.commit() : undefined;
  }

  private wake(): void {
    if (this.loop) return;
    if (this.closedWith) {
      for (const { reject } of this.changes.splice(0)) reject(this.closedWith);
      this.rejectAll(this.closedWith);
    } else if (this.nextStep) {
      this.loop = this.runLoop();
    } else {
      this.audit?.forgetFailed();
    }
  }

  private async runLoop(): Promise<void> {
    const { environment, workers } = this.context;
    // Calls that are made in the same turn of the event loop share a step, and so a sync.
    await environment.clock.nextTurn();
    for (let step; (step = this.nextStep); this.onStep()) {
      await step()
        .catch((error: unknown) => this.abandon(workers.checked(error)))
        // Only a halt keeps the table from being put back.
        .catch((error: unknown) => (this.closedWith = workers.halt(error)));
    }
    this.loop = undefined;
    this.wake();
  }

  private checkWritable(): void {
    const refusal = this.context.workers.fault ?? this.journal.fault;
    if (refusal) throw refusal;
  }

  private async commit(): Promise<void> {
    if (!(await this.appendStaged())) this.writes.isPaused = true;
  }

  private stagedChunks(): ChunkEncoder {
    this.checkWritable();
    return new ChunkEncoder(this.context, this.contents.table, this.audit);
  }

  private async appendStaged(): Promise<boolean> {
    const chunks = this.stagedChunks();
    const { syncs, workers, environment } = this.context;
    const mayBlock = syncs.begin(this.writes.stagedCount, workers, chunks.startMs);
    try {
      const isCommitted = await this.journal.append(chunks, this.contents.settings, mayBlock);
      if (isCommitted) this.confirm(chunks);
      return isCommitted;
    } finally {
      syncs.end(environment.clock.nowMs() - chunks.startMs);
    }
  }

  private async runChanges(): Promise<void> {
    const { table } = this.contents;
    await this.writes.pause(false);
    if (table.staged > table.durable && !(await this.appendStaged())) await this.pauseAndRevoke();
    for (const { run } of this.changes.splice(0)) await run();
    this.releaseReaders(this.contents.extent);
    this.writes.resume();
  }

  private async rebase(): Promise<void> {
    const { contents, writes } = this;
    await this.pauseAndRevoke();
    const before = contents.extent;
    // Most of the catching up is done before the transaction, for which other nodes wait.
    await this.follow(this.journal);
    if (!writes.hasParked) return writes.resume();
    let chunks: ChunkEncoder | undefined;
    let isContended = false;
    const isCommitted = await this.journal.exclusively(async (cursor, settings) => {
      contents.settings = settings;
      await this.follow(cursor);
      isContended = contents.extent > before;
      await writes.runInTransaction();
      return cursor.append((chunks = this.stagedChunks()), settings);
    });
    if (!isCommitted || !chunks) {
      if (++this.lostTransactions < MAX_LOST_TRANSACTIONS) return;
      throw losingConnection();
    }
    this.confirm(chunks);
    // While other nodes keep writing, staging outside a transaction is only wasted work.
    if (!isContended || !writes.hasParked) writes.resume();
  }

  /** Applies what the log holds beyond the table. Nothing may be staged. */
  private async follow(cursor: Cursor): Promise<void> {
    assert(this.writes.isPaused, 'The log is being followed while writes run.');
    const earlier = [...this.readers];
    try {
      for await (const entry of cursor.read()) {
        await this.contents.apply(entry);
        this.releaseReaders(this.contents.extent);
      }
    } catch (error) {
      await this.pauseAndRevoke();
      throw error;
    }
    // A failover can take back entries that this node had only heard of, so these wait no longer.
    this.releaseReaders(earlier.reduce((most, { extent }) => Math.max(most, extent), 0));
  }

  private confirm(chunks: ChunkEncoder): void {
    const { environment, syncs } = this.context;
    syncs.durations.observe((environment.clock.nowMs() - chunks.startMs) / 1000);
    this.lostTransactions = 0;
    this.contents.confirm(chunks);
    this.writes.publish();
    this.releaseReaders(this.contents.extent);
  }

  private releaseReaders(extent: number): void {
    if (this.readers.length === 0) return;
    for (const reader of this.readers) if (reader.extent <= extent) reader.resolve();
    this.readers = this.readers.filter((reader) => reader.extent > extent);
  }

  private async pauseAndRevoke(): Promise<void> {
    const { view } = this.contents;
    await this.writes.pause(true);
    this.writes.takeBack();
    if (view.table.staged > view.table.durable)
      await view.use((table) => this.context.workers.ask({ kind: 'revoke', table }));
  }

  /** Fails the writes and the readers that wait, and leaves the table as the log last confirmed it. */
  private async abandon(error: unknown): Promise<void> {
    await this.pauseAndRevoke();
    this.rejectAll(error);
    this.lostTransactions = 0;
    this.writes.resume();
  }

  private rejectAll(error: unknown): void {
    this.writes.rejectAll(error);
    for (const { reject } of this.readers.splice(0)) reject(error);
  }
}
