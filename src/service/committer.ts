/*
 * Takes one namespace's writes from staged to durable, and keeps its table in step with the log.
 *
 * Workers stage ids on their own. One loop then appends all that is staged as a group, so the more
 * writes arrive during a sync, the more the next one carries.
 *
 * An append is refused when another node got there first. The loop then pauses staging, revokes
 * what was staged, and takes its turn at the log: it applies the others' chunks, runs the waiting
 * writes again, and appends while no one else can. So no write is run more than twice.
 */
import type { Quota } from '../codec/wire.js';
import { ChunkEncoder } from '../log/chunk.js';
import { type Cursor, type Journal, storageUnavailable } from '../log/log.js';
import type { Table } from '../table/table.js';
import { type BatchJob, type ImportJob, type Outcome, succeeded } from './jobs.js';
import type { WorkerPool } from './worker-pool.js';

/** A turn fails only when its connection is cut, or its quota changes under it. */
const MAX_FAILED_TURNS = 5;

export interface CommitContext {
  readonly words: Int32Array;
  readonly workers: WorkerPool;
  readonly onCommit: (seconds: number) => void;
}

interface Write {
  readonly job: BatchJob | ImportJob;
  readonly resolve: (outcome: Outcome) => void;
  readonly reject: (error: unknown) => void;
}

interface Reader {
  readonly count: number;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

export class Committer {
  durableBytes = 0;

  /** Writes that wait to be staged, while staging is paused. */
  private parked: Write[] = [];
  private readonly staging = new Set<Promise<void>>();
  private staged: { write: Write; outcome: Outcome }[] = [];
  private readers: Reader[] = [];

  /** How many strings the log is known to hold. */
  private logCount = 0;
  private isPaused = false;
  private failedTurns = 0;
  private loop: Promise<void> | undefined;
  private closedWith: Error | undefined;

  constructor(
    private readonly context: CommitContext,
    private readonly table: Table,
    private readonly journal: Journal,
    public quota: Quota,
  ) {}

  /** Whether a write would be staged at once. */
  get isOpen(): boolean {
    return !this.isPaused && this.journal.fault === undefined;
  }

  /** Resolves once all that the outcome shows is durable. */
  write(job: BatchJob | ImportJob): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const refusal = this.closedWith ?? this.journal.fault;
      if (refusal) reject(refusal);
      else if (this.isPaused) this.parked.push({ job, resolve, reject });
      else this.stage({ job, resolve, reject });
    });
  }

  /** Resolves once the table holds the log's first `count` strings. */
  reach(count: number): Promise<void> {
    if (count <= this.table.durable) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.readers.push({ count, resolve, reject });
      this.logCount = Math.max(this.logCount, count);
      this.wake();
    });
  }

  /** Fails what still waits with `reason`. When it resolves, the table is no longer used. */
  async close(reason: Error): Promise<void> {
    this.closedWith = reason;
    await this.loop;
    await Promise.all(this.staging);
    this.rejectAll(reason);
  }

  private stage(write: Write): void {
    write.job.quota = this.quota;
    const running = this.context.workers.run(write.job).then((outcome) => {
      this.staging.delete(running);
      if (outcome.needsDurable <= this.table.durable) write.resolve(outcome);
      else this.staged.push({ write, outcome });
      this.wake();
    }, write.reject);
    this.staging.add(running);
  }

  private get nextStep(): (() => Promise<void>) | undefined {
    const { durable, staged } = this.table;
    if (this.closedWith) return undefined;
    if (this.isPaused || this.logCount > durable) return () => this.rebase();
    return staged > durable ? () => this.commit() : undefined;
  }

  private wake(): void {
    if (this.closedWith) this.rejectAll(this.closedWith);
    else if (!this.loop && this.nextStep) this.loop = this.runLoop();
  }

  private async runLoop(): Promise<void> {
    for (let step; (step = this.nextStep);) {
      await step().catch((error: unknown) => this.abandon(error));
    }
    this.loop = undefined;
  }

  private async commit(): Promise<void> {
    const chunks = this.stagedChunks();
    const startMs = performance.now();
    if (await this.journal.append(chunks, this.quota)) this.confirm(chunks, startMs);
    else this.isPaused = true;
  }

  private async rebase(): Promise<void> {
    await this.pauseAndRevoke();
    const before = this.table.durable;
    if (this.parked.length === 0) {
      await this.follow(this.journal);
      return this.resume();
    }
    let append: { chunks: ChunkEncoder; startMs: number } | undefined;
    let isContended = false;
    const committed = await this.journal.exclusively(async (cursor, quota) => {
      this.quota = quota;
      await this.follow(cursor);
      isContended = this.table.durable > before;
      for (const write of this.parked.splice(0)) this.stage(write);
      await Promise.all(this.staging);
      append = { chunks: this.stagedChunks(), startMs: performance.now() };
      return cursor.append(append.chunks, quota);
    });
    if (!committed || !append) {
      if (++this.failedTurns < MAX_FAILED_TURNS) return;
      throw storageUnavailable('The log keeps losing its connection. Try again.');
    }
    this.confirm(append.chunks, append.startMs);
    // While other nodes keep writing, staging outside a turn is only wasted work.
    if (!isContended || this.parked.length === 0) this.resume();
  }

  /** Applies what the log holds beyond the table. Staging must be paused. */
  private async follow(cursor: Cursor): Promise<void> {
    const { table } = this;
    const promised = this.logCount;
    for await (const { firstId, count, payload: body } of cursor.read()) {
      const job = { kind: 'replay', table: table.address, firstId, count, body } as const;
      succeeded(await this.context.workers.run(job));
      this.durableBytes = table.stringBytes;
      this.publish(firstId + count);
    }
    // A restore can take back strings that this node had only heard of.
    if (this.logCount === promised) this.logCount = table.durable;
    this.releaseReaders(promised);
  }

  private stagedChunks(): ChunkEncoder {
    return new ChunkEncoder(this.context.words, this.table, this.table.durable, this.table.staged);
  }

  private confirm(chunks: ChunkEncoder, startMs: number): void {
    this.context.onCommit((performance.now() - startMs) / 1000);
    this.failedTurns = 0;
    this.durableBytes += chunks.stringBytes;
    this.publish(chunks.endId);
  }

  private publish(durable: number): void {
    this.table.markDurable(durable);
    this.staged = this.staged.filter(({ write, outcome }) => {
      if (outcome.needsDurable <= durable) write.resolve(outcome);
      return outcome.needsDurable > durable;
    });
    this.releaseReaders(durable);
  }

  private releaseReaders(count: number): void {
    this.readers = this.readers.filter((reader) => {
      if (reader.count <= count) reader.resolve();
      return reader.count > count;
    });
  }

  private async pauseAndRevoke(): Promise<void> {
    const { table } = this;
    this.isPaused = true;
    await Promise.all(this.staging);
    this.parked = [...this.staged.splice(0).map(({ write }) => write), ...this.parked];
    if (table.staged === table.durable) return;
    succeeded(await this.context.workers.run({ kind: 'revoke', table: table.address }));
  }

  private resume(): void {
    this.isPaused = false;
    for (const write of this.parked.splice(0)) this.stage(write);
  }

  /** Fails everything that waits, and leaves the table as the log last confirmed it. */
  private async abandon(error: unknown): Promise<void> {
    await this.pauseAndRevoke();
    this.rejectAll(error);
    this.logCount = this.table.durable;
    this.failedTurns = 0;
    this.resume();
  }

  private rejectAll(error: unknown): void {
    for (const { write } of this.staged.splice(0)) write.reject(error);
    for (const { reject } of [...this.parked.splice(0), ...this.readers.splice(0)]) reject(error);
  }
}
