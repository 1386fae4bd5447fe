/*
 * Takes one namespace's writes from staged to durable, and keeps its table in step with the log.
 *
 * Workers stage ids on their own. One loop then appends all that is staged as a group, so the more
 * writes arrive during a sync, the more the next one carries.
 *
 * An append is refused when another node got there first. The loop then pauses staging, revokes
 * what was staged, and takes the lock on the log: it applies the others' entries, runs some of the
 * waiting writes again, and appends while no one else can.
 *
 * A change that must fall between writes (a quota, a delete, a new table) is run `alone`.
 */
import type { Budget } from '../table/heaps/budget.js';
import type { Inflight } from '../jobs/inflight.js';
import type { Staged } from '../jobs/jobs.js';
import type { WorkerPool } from '../jobs/worker-pool.js';
import type { LogEntry } from '../log/chunk.js';
import {
  type Cursor,
  extentOf,
  type Journal,
  type NamespaceRecord,
  sameQuota,
  storageUnavailable,
} from '../log/log.js';
import type { TableContext } from '../table/context.js';
import type { Quota } from '../wire/wire.js';
import { Audit } from './audit.js';
import { ChunkEncoder } from './chunk-encoder.js';
import type { Contents } from './contents.js';
import { WriteQueue, type WriteRequest } from './write-queue.js';

/** A transaction fails only when its connection is cut. */
const MAX_LOST_TRANSACTIONS = 5;

export interface CommitContext {
  /** The HTTP thread's own. */
  readonly thread: TableContext;
  readonly workers: WorkerPool;
  readonly inflight: Inflight;
  readonly budget: Budget;
  readonly onCommit: (seconds: number) => void;
  /** Under a plug-in allocator: what to call if a write would not be logged as it was sent. */
  readonly onSpoilt: ((error: unknown) => void) | undefined;
}

interface Waiter {
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

function losingConnection(): Error {
  return storageUnavailable('The log keeps losing its connection. Try again.');
}

export class Committer {
  /** The quota that the log was last seen to have. */
  latestQuota: Quota;

  private readonly writes: WriteQueue;
  private readonly audit: Audit | undefined;
  private readers: (Waiter & { readonly extent: number })[] = [];
  private readonly changes: { run: () => Promise<void>; reject: Waiter['reject'] }[] = [];
  /** How far the log is known to go. */
  private logExtent = 0;
  private lostTransactions = 0;
  private loop: Promise<void> | undefined;
  private closedWith: Error | undefined;

  constructor(
    private readonly context: CommitContext,
    private readonly contents: Contents,
    private readonly journal: Journal,
  ) {
    this.latestQuota = contents.quota;
    this.audit = context.onSpoilt && new Audit(context.onSpoilt);
    this.writes = new WriteQueue(context, contents, () => this.wake());
  }

  /** Whether a write would be staged at once. */
  get isOpen(): boolean {
    return !this.writes.isPaused && this.journal.fault === undefined;
  }

  /** Resolves once all that the result shows is durable. `created` is what an earlier try did. */
  write(request: WriteRequest, created = 0): Promise<Staged> {
    const refusal = this.closedWith ?? this.journal.fault;
    if (refusal) return Promise.reject(refusal);
    const end = this.audit?.expect(request);
    const writing = this.writes.add(request, created);
    if (end)
      writing.then(
        ({ failure }) => end(failure !== undefined),
        () => end(true),
      );
    return writing;
  }

  /** Resolves once the table holds all that the record counts, and writes obey its quota. */
  async reach(record: NamespaceRecord): Promise<void> {
    await this.obeyQuota();
    const extent = extentOf(record);
    if (extent <= this.contents.extent) return;
    await new Promise<void>((resolve, reject) => {
      this.readers.push({ extent, resolve, reject });
      this.logExtent = Math.max(this.logExtent, extent);
      this.wake();
    });
  }

  /** Resolves once no write is left that was admitted under an older quota. */
  async obeyQuota(): Promise<void> {
    if (sameQuota(this.contents.quota, this.latestQuota)) return;
    await this.alone(() => (this.contents.quota = this.latestQuota));
  }

  /** Runs `change` while no write runs, and no id is staged. */
  alone<T>(change: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const run = (): Promise<void> => Promise.resolve().then(change).then(resolve, reject);
      this.changes.push({ run, reject });
      this.wake();
    });
  }

  /** Logs and applies the deletion or the skip, if any, that `decide` makes of the table as the log has it. */
  retire(decide: () => Promise<LogEntry | undefined>): Promise<void> {
    return this.alone(async () => {
      let entry: LogEntry | undefined;
      const attempt = async (cursor: Cursor): Promise<boolean> => {
        await this.follow(cursor);
        entry = await decide();
        if (entry && this.journal.fault) throw this.journal.fault;
        return !entry || cursor.retire(entry);
      };
      for (
        let tries = 0;
        !(await (tries === 0 ? attempt(this.journal) : this.journal.exclusively(attempt)));
        tries++
      ) {
        if (tries === MAX_LOST_TRANSACTIONS) throw losingConnection();
      }
      if (entry) await this.contents.apply(entry);
    });
  }

  /** Fails what still waits with `reason`. When it resolves, the table is no longer used. */
  async close(reason: Error): Promise<void> {
    this.closedWith = reason;
    await this.loop;
    await this.writes.pause(true);
    this.wake();
  }

  private get nextStep(): (() => Promise<void>) | undefined {
    const { table, extent } = this.contents;
    if (this.closedWith) return undefined;
    if (this.changes.length > 0) return () => this.runChanges();
    if (this.writes.isPaused || this.logExtent > extent) return () => this.rebase();
    return table.staged > table.durable ? () => this.commit() : undefined;
  }

  private wake(): void {
    if (
      this.audit &&
      !this.closedWith &&
      this.contents.table.staged === this.contents.table.durable
    )
      this.audit.forgetEnded();
    if (!this.closedWith) {
      if (!this.loop && this.nextStep) this.loop = this.runLoop();
    } else if (!this.loop) {
      for (const { reject } of this.changes.splice(0)) reject(this.closedWith);
      this.rejectAll(this.closedWith);
    }
  }

  private async runLoop(): Promise<void> {
    for (let step; (step = this.nextStep);) {
      await step()
        .catch((error: unknown) => this.abandon(error))
        // Only a worker's death keeps the table from being put back.
        .catch((error: unknown) => (this.closedWith = error as Error));
    }
    this.loop = undefined;
    this.wake();
  }

  private async commit(): Promise<void> {
    if (!(await this.appendStaged())) this.writes.isPaused = true;
  }

  private async appendStaged(): Promise<boolean> {
    const chunks = new ChunkEncoder(this.context.thread.home, this.contents.table, this.audit);
    const startMs = performance.now();
    const committed = await this.journal.append(chunks, this.contents.quota);
    if (committed) this.confirm(chunks, startMs);
    return committed;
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
    let append: { chunks: ChunkEncoder; startMs: number } | undefined;
    let isContended = false;
    const committed = await this.journal.exclusively(async (cursor, quota) => {
      contents.quota = this.latestQuota = quota;
      await this.follow(cursor);
      isContended = contents.extent > before;
      await writes.runInTransaction();
      const chunks = new ChunkEncoder(this.context.thread.home, contents.table, this.audit);
      append = { chunks, startMs: performance.now() };
      return cursor.append(chunks, quota);
    });
    if (!committed || !append) {
      if (++this.lostTransactions < MAX_LOST_TRANSACTIONS) return;
      throw losingConnection();
    }
    this.confirm(append.chunks, append.startMs);
    // While other nodes keep writing, staging outside a transaction is only wasted work.
    if (!isContended || !writes.hasParked) writes.resume();
  }

  /** Applies what the log holds beyond the table. Nothing may be staged. */
  private async follow(cursor: Cursor): Promise<void> {
    const promised = this.logExtent;
    try {
      for await (const entry of cursor.read()) {
        await this.contents.apply(entry);
        this.releaseReaders(this.contents.extent);
      }
    } catch (error) {
      await this.pauseAndRevoke();
      throw error;
    }
    // A failover can take back entries that this node had only heard of.
    if (this.logExtent === promised) this.logExtent = this.contents.extent;
    this.releaseReaders(promised);
  }

  private confirm(chunks: ChunkEncoder, startMs: number): void {
    this.context.onCommit((performance.now() - startMs) / 1000);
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
    const { table } = this.contents;
    await this.writes.pause(true);
    this.writes.takeBack();
    if (table.staged > table.durable)
      await this.context.workers.ask({ kind: 'revoke', table: table.address });
  }

  /** Fails everything that waits, and leaves the table as the log last confirmed it. */
  private async abandon(error: unknown): Promise<void> {
    await this.pauseAndRevoke();
    this.rejectAll(error);
    this.logExtent = this.contents.extent;
    this.lostTransactions = 0;
    this.writes.resume();
  }

  private rejectAll(error: unknown): void {
    this.writes.rejectAll(error);
    for (const { reject } of this.readers.splice(0)) reject(error);
  }
}
