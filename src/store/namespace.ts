import type { Answer, AnswerBuilder } from '../jobs/answer.js';
import { find } from '../jobs/batch.js';
import type { Body } from '../jobs/formats.js';
import {
  type DeleteRequest,
  errorOf,
  type Found,
  type Operation,
  type ResultOf,
  type SearchRequest,
  type Staged,
  type TableJob,
} from '../jobs/jobs.js';
import { type Journal, type NamespaceRecord, sameQuota } from '../log/log.js';
import { Serial } from '../log/serial.js';
import { KIB } from '../primitives/heap.js';
import type { OnQuota } from '../table/staging.js';
import type { Table } from '../table/table.js';
import type { Limits } from '../wire/limits.js';
import type { NamespaceInfo } from '../wire/wire.js';
import { type CommitContext, Committer } from './committer.js';
import { compactTable } from './compaction.js';
import { Contents } from './contents.js';
import type { WriteRequest } from './write-queue.js';

/**
 * Up to these sizes a body costs the HTTP thread about as much to look up as to hand to a worker.
 * An intern is tried only if it is small, or the last one had nothing new.
 */
const MAX_INLINE_BYTES = { intern: 256 * KIB, lookup: 256 * KIB, resolve: 16 * KIB };
const MAX_HOPEFUL_BYTES = 4 * KIB;

export interface NamespaceContext extends CommitContext {
  /** For the HTTP thread's own answers. */
  readonly answers: AnswerBuilder;
  readonly limits: Limits;
  readonly isShared: boolean;
  readonly onTrap: (error: unknown) => void;
  /** Brings the namespace up to what a shared log holds now. */
  readonly catchUp: (namespace: Namespace) => Promise<void>;
}

export interface BatchRequest extends Body {
  readonly operation: Operation;
  readonly onQuota: OnQuota;
}

/** What an answer is true of: this epoch, after at least so many ids were retired. */
export interface Stamp {
  readonly epoch: string;
  readonly deleted: number;
}

export interface BatchResult extends Stamp {
  readonly answer: Answer;
  readonly count: number;
  readonly created: number;
}

/** One incarnation of a namespace, as the HTTP thread sees it. */
export class Namespace {
  readonly name: string;
  readonly epoch: string;
  readonly committer: Committer;
  private readonly contents: Contents;
  private readonly compactions = new Serial();
  /** How many of a shared log's compactions this node's memory has followed. */
  private followedCompactions: number;
  private isGrowing = true;
  private users = 0;
  private onUnused: (() => void) | undefined;

  constructor(
    private readonly context: NamespaceContext,
    table: Table,
    readonly journal: Journal,
    record: NamespaceRecord,
  ) {
    this.name = record.name;
    this.epoch = record.epoch;
    this.followedCompactions = record.compactions;
    this.contents = new Contents(context.workers, table, record.quota);
    this.committer = new Committer(context, this.contents, journal);
  }

  get info(): NamespaceInfo {
    const { name, epoch } = this;
    const { table, deleted, bytes } = this.contents;
    const { maxStrings, maxBytes } = this.committer.latestQuota;
    return { name, epoch, strings: table.durable, deleted, bytes, maxStrings, maxBytes };
  }

  /** Take it before the read that it is to stamp. */
  get stamp(): Stamp {
    return { epoch: this.epoch, deleted: this.contents.deleted };
  }

  get reclaimableBytes(): number {
    return this.contents.reclaimableBytes;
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

  destroy(): Promise<void> {
    return this.context.workers.ask({ kind: 'destroy', table: this.address });
  }

  /** Answers a request on this thread, if that needs no lock and no log. */
  tryInline(request: BatchRequest): BatchResult | undefined {
    const { operation, body } = request;
    const isHopeless = operation === 'intern' && this.isGrowing;
    if (body.length > (isHopeless ? MAX_HOPEFUL_BYTES : MAX_INLINE_BYTES[operation]))
      return undefined;
    const { thread, answers, limits, isShared, onTrap } = this.context;
    const { table, deleted } = this.contents;
    try {
      table.kernel.limit(limits);
      const job = this.findJob(request, operation !== 'intern' && !isShared);
      const { answer, count } = find(table, job, answers);
      return answer === undefined
        ? undefined
        : { epoch: this.epoch, deleted, answer, count, created: 0 };
    } catch (error) {
      if (error instanceof WebAssembly.RuntimeError) onTrap(error);
      // This thread's limits are lower, so a worker has the last word on errors.
      return undefined;
    } finally {
      thread.home.endRequest();
    }
  }

  async batch(request: BatchRequest): Promise<BatchResult> {
    if (request.operation !== 'intern') return this.read(request);
    const known = this.committer.isOpen ? undefined : await this.find(request, false);
    if (known?.answer !== undefined) return { ...known, answer: known.answer };

    const { format, charset, onQuota, body } = request;
    const write = { kind: 'intern' as const, format, charset, onQuota, body };
    const { stamp } = this;
    try {
      const { answer, count, created } = await this.write(write);
      if (body.length > MAX_HOPEFUL_BYTES) this.isGrowing = created > 0;
      return { epoch: stamp.epoch, deleted: stamp.deleted, answer, count, created };
    } finally {
      request.body = write.body;
    }
  }

  import(body: Uint8Array, firstLine: number): Promise<Staged> {
    return this.write({ kind: 'import', firstLine, body });
  }

  /** Returns how many of the strings were there. */
  delete(request: DeleteRequest): Promise<number> {
    return this.committer.delete(async () => {
      const job = { ...request, kind: 'select' as const, table: this.address };
      return this.context.workers.ask(job).finally(() => (request.body = job.body));
    });
  }

  /** Erases the strings that were deleted before the call, from the log and from this node. */
  compact(): Promise<void> {
    return this.compactions.run(async () => {
      await this.catchUp();
      if (this.contents.deleted === 0) return;
      if (this.journal.fault) throw this.journal.fault;
      await compactTable(this.context, this.contents, this.committer, async () => {
        this.followedCompactions = await this.journal.compact();
      });
    });
  }

  /** Brings the namespace up to a record of a shared log, and frees what other nodes have erased. */
  async follow(record: NamespaceRecord): Promise<void> {
    await this.committer.reach(record);
    if (record.compactions <= this.followedCompactions) return;
    this.followedCompactions = record.compactions;
    await this.compactions.run(async () => {
      if (this.reclaimableBytes === 0) return;
      await compactTable(this.context, this.contents, this.committer, () => Promise.resolve());
    });
  }

  /** The first entries from `firstId` on, as lines. */
  export(firstId: number, endId: number): Promise<ResultOf<TableJob<'export'>>> {
    return this.context.workers.ask({ kind: 'export', table: this.address, firstId, endId });
  }

  async search(request: SearchRequest): Promise<Stamp & ResultOf<TableJob<'search'>>> {
    await this.catchUp();
    const { stamp } = this;
    return {
      ...stamp,
      ...(await this.context.workers.ask({ kind: 'search', table: this.address, ...request })),
    };
  }

  /** There is no answer if the id stands for no string. */
  async describe(id: number, isRaw: boolean): Promise<Stamp & { answer: Answer | undefined }> {
    if (id >= this.contents.table.durable) await this.catchUp();
    const { stamp } = this;
    if (id >= this.contents.table.durable) return { ...stamp, answer: undefined };
    const answer = await this.context.workers.ask({
      kind: 'describe',
      table: this.address,
      id,
      isRaw,
    });
    return { ...stamp, answer };
  }

  async catchUp(): Promise<void> {
    if (this.context.isShared) await this.context.catchUp(this);
  }

  /** A compaction changes it, so a job takes it in the same step as it is queued. */
  private get address(): Table['address'] {
    return this.contents.table.address;
  }

  private findJob(
    { operation, format, charset, body }: BatchRequest,
    answersMisses: boolean,
  ): TableJob<'find'> {
    return { kind: 'find', table: this.address, operation, format, charset, answersMisses, body };
  }

  private async find(
    request: BatchRequest,
    answersMisses: boolean,
  ): Promise<Found & Stamp & { created: 0 }> {
    const job = this.findJob(request, answersMisses);
    const { stamp } = this;
    try {
      return { ...stamp, ...(await this.context.workers.ask(job)), created: 0 };
    } finally {
      request.body = job.body;
    }
  }

  /** A node says "not there" only once it has caught up. No answer is held while it does. */
  private async read(request: BatchRequest): Promise<BatchResult> {
    let found = await this.find(request, !this.context.isShared);
    while (found.answer === undefined) {
      await this.catchUp();
      found = await this.find(request, true);
    }
    return { ...found, answer: found.answer };
  }

  /** Likewise for a refusal, which may rest on a count or a quota that is out of date. */
  private async write(request: WriteRequest): Promise<Staged> {
    const { contents, committer } = this;
    const before = { extent: contents.extent, quota: contents.quota };
    let staged = await committer.write(request);
    const code = staged.failure?.code;
    const isRefused = staged.misses > 0 || code === 'QUOTA_EXCEEDED' || code === 'IMPORT_CONFLICT';
    if (isRefused && this.context.isShared) {
      await this.catchUp();
      const { created } = staged;
      if (contents.extent !== before.extent + created || !sameQuota(contents.quota, before.quota)) {
        staged = await committer.write(request, created);
      }
    }
    if (staged.failure) throw errorOf(staged.failure);
    return staged;
  }
}
