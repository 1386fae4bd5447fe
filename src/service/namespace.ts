import { bytesOf } from '../codec/packed.js';
import { NO_QUOTA, type NamespaceInfo } from '../codec/wire.js';
import { type Journal, type NamespaceRecord, sameQuota } from '../log/log.js';
import { KIB } from '../memory/heap.js';
import type { Table } from '../table/table.js';
import { runBatch, type Workspace } from './batch.js';
import { type CommitContext, Committer } from './committer.js';
import {
  type BatchJob,
  type BatchRequest,
  type ImportJob,
  type Job,
  newOutcome,
  type Outcome,
  type SearchRequest,
  succeeded,
} from './jobs.js';

/** Up to this size, looking a body up costs less than the hop to a worker. */
const MAX_INLINE_BYTES = 4 * KIB;

export interface NamespaceContext extends CommitContext {
  /** The HTTP thread's own. */
  readonly workspace: Workspace;
  readonly isShared: boolean;
  /** Brings the namespace up to what a shared log holds now. */
  readonly catchUp: (namespace: Namespace) => Promise<void>;
}

/** One incarnation of a namespace, as the HTTP thread sees it. */
export class Namespace {
  readonly name: string;
  readonly epoch: string;
  readonly committer: Committer;
  private users = 0;
  private onUnused: (() => void) | undefined;

  constructor(
    private readonly context: NamespaceContext,
    private readonly table: Table,
    readonly journal: Journal,
    record: NamespaceRecord,
  ) {
    this.name = record.name;
    this.epoch = record.epoch;
    this.committer = new Committer(context, table, journal, record.quota);
  }

  get info(): NamespaceInfo {
    const { name, epoch, committer } = this;
    const { maxStrings, maxBytes } = committer.quota;
    const bytes = committer.durableBytes;
    return { name, epoch, strings: this.table.durable, bytes, maxStrings, maxBytes };
  }

  /** The table outlives `work`, even if the namespace is dropped meanwhile. */
  async use<T>(work: (namespace: Namespace) => Promise<T>): Promise<T> {
    this.users++;
    try {
      return await work(this);
    } finally {
      if (--this.users === 0) this.onUnused?.();
    }
  }

  /** Waits for those who still use the table. Nobody new may be given the namespace. */
  async close(reason: Error): Promise<void> {
    await this.committer.close(reason);
    if (this.users > 0) await new Promise<void>((resolve) => (this.onUnused = resolve));
  }

  async destroy(): Promise<void> {
    await this.run({ kind: 'destroy', table: this.table.address });
  }

  /** Answers a small request on this thread, if that needs no lock and no log. */
  tryInline(request: BatchRequest): Outcome | undefined {
    if (request.body.length > MAX_INLINE_BYTES) return undefined;
    const { workspace, isShared } = this.context;
    const outcome = newOutcome();
    try {
      runBatch(workspace, this.table, this.batchJob(request), outcome);
    } catch {
      // This thread's limits are lower, so a worker has the last word on errors.
      return undefined;
    } finally {
      workspace.reset();
    }
    const isFinal = outcome.misses === 0 || (request.operation !== 'intern' && !isShared);
    return isFinal ? outcome : undefined;
  }

  async batch(request: BatchRequest): Promise<Outcome> {
    const job = this.batchJob(request);
    try {
      if (request.operation !== 'intern') return await this.read(job);
      if (!this.committer.isOpen) {
        const outcome = await this.run(job);
        if (outcome.misses === 0) return outcome;
      }
      return await this.write(job);
    } finally {
      request.body = job.body;
    }
  }

  import(body: Uint8Array, firstLine: number): Promise<Outcome> {
    const table = this.table.address;
    return this.write({ kind: 'import', table, firstLine, quota: NO_QUOTA, body });
  }

  /** The first entries from `firstId` on, as lines. */
  export(firstId: number, endId: number): Promise<Outcome> {
    return this.run({ kind: 'export', table: this.table.address, firstId, endId });
  }

  async search(request: SearchRequest): Promise<Outcome> {
    await this.catchUp();
    return this.run({ kind: 'search', table: this.table.address, ...request });
  }

  async has(id: number): Promise<boolean> {
    if (id >= this.table.durable) await this.catchUp();
    return id < this.table.durable;
  }

  /** A copy of a string that the namespace `has`. */
  bytesOf(id: number): Buffer {
    const { heap } = this.context.workspace.thread.context;
    return Buffer.from(bytesOf(heap, this.table.recordOf(id)));
  }

  describe(id: number): Promise<Outcome> {
    return this.run({ kind: 'describe', table: this.table.address, id });
  }

  async catchUp(): Promise<void> {
    if (this.context.isShared) await this.context.catchUp(this);
  }

  private batchJob({ operation, format, charset, onQuota, body }: BatchRequest): BatchJob {
    const table = this.table.address;
    return { kind: 'batch', table, operation, format, charset, onQuota, quota: null, body };
  }

  private async run(job: Job): Promise<Outcome> {
    return succeeded(await this.context.workers.run(job));
  }

  /** A node says "not there" only once it has caught up. */
  private async read(job: BatchJob): Promise<Outcome> {
    const outcome = await this.run(job);
    if (outcome.misses === 0 || !this.context.isShared) return outcome;
    await this.catchUp();
    return this.table.durable > outcome.seenDurable ? this.run(job) : outcome;
  }

  /** Likewise for a refusal, which may rest on a count or a quota that is out of date. */
  private async write(job: BatchJob | ImportJob): Promise<Outcome> {
    const first = await this.committer.write(job);
    const code = first.failure?.code;
    const isRefused = first.misses > 0 || code === 'QUOTA_EXCEEDED' || code === 'IMPORT_CONFLICT';
    if (!isRefused || !this.context.isShared) return succeeded(first);
    await this.catchUp();
    const isSame =
      this.table.durable === first.needsDurable &&
      sameQuota(this.committer.quota, job.quota ?? NO_QUOTA);
    if (isSame) return succeeded(first);
    const second = succeeded(await this.committer.write(job));
    second.created += first.created;
    return second;
  }
}
