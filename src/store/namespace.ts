import type { Answer } from '../jobs/answer.js';
import {
  type DeleteRequest,
  errorOf,
  type Found,
  type ImportBlock,
  type ResultOf,
  type ResultOfKind,
  type SearchRequest,
  type Staged,
  type TableJob,
} from '../jobs/jobs.js';
import { ID_BYTES, skipFrom } from '../log/chunk.js';
import { type Journal, type NamespaceRecord, sameQuota } from '../log/log.js';
import type { Table } from '../table/table.js';
import type { NamespaceInfo } from '../wire/wire.js';
import { Checkpointer } from './checkpointer.js';
import { Committer } from './committer.js';
import { type CompactionContext, Compactor } from './compactor.js';
import { Contents } from './contents.js';
import { findInline, fitsInline, type InlineContext, MAX_HOPEFUL_BYTES } from './inline.js';
import type { BatchRequest, BatchResult, Seen, Stamp } from './requests.js';
import type { WriteRequest } from './write-queue.js';

export interface NamespaceContext extends CompactionContext, InlineContext {
  readonly isShared: boolean;
  /** A write has found no room. */
  readonly onFull: () => void;
  /** Brings the namespace up to what a shared log holds now. */
  readonly catchUp: (namespace: Namespace) => Promise<void>;
}

/** One incarnation of a namespace, as the HTTP thread sees it. */
export class Namespace {
  readonly name: string;
  readonly epoch: string;
  readonly committer: Committer;
  readonly compactor: Compactor;
  readonly checkpointer: Checkpointer;
  private readonly contents: Contents;
  /** Whether it holds all that the log had when it was listed. */
  isLoaded: boolean;
  private loading: Promise<void> | undefined;
  private isGrowing = true;
  private users = 0;
  private onUnused: (() => void) | undefined;

  constructor(
    private readonly context: NamespaceContext,
    table: Table,
    readonly journal: Journal,
    private readonly record: NamespaceRecord,
  ) {
    this.isLoaded = record.count === 0;
    this.name = record.name;
    this.epoch = record.epoch;

    this.contents = new Contents(context.workers, table, record.settings);
    this.committer = new Committer(context, this.contents, journal);
    this.checkpointer = new Checkpointer(
      context,
      this.contents,
      this.committer,
      journal,
      record,
      () => this.compactor.followed,
    );
    this.compactor = new Compactor(
      context,
      this.contents,
      this.committer,
      journal,
      this.checkpointer,
      record,
    );
  }

  get info(): NamespaceInfo {
    const { name, epoch } = this;
    const { table, deleted, bytes } = this.contents;
    const { maxStrings, maxBytes } = this.committer.latestQuota;
    return { name, epoch, strings: table.durable, deleted, bytes, maxStrings, maxBytes };
  }

  /** Take it before the read that it is to stamp. */
  get stamp(): Stamp {
    return { epoch: this.epoch, deleted: this.contents.deleted, timelines: this.journal.timelines };
  }

  get reclaimableBytes(): number {
    return this.contents.table.garbageBytes;
  }

  bearsOut({ positions, deleted }: Seen): boolean {
    return (
      deleted <= this.contents.deleted &&
      positions.every((each) => this.journal.timelines.has(each))
    );
  }

  runFrom(firstId: number, endId: number): ReturnType<Contents['runFrom']> {
    return this.contents.runFrom(firstId, endId);
  }

  /** For reads on this thread, within one turn of the event loop. */
  get table(): Table {
    return this.contents.table;
  }

  /** After a failure, the next call goes on from where that one got to. */
  load(): Promise<void> {
    return (this.loading ??= this.replay().then(
      () => void (this.isLoaded = true),
      (error: unknown) => {
        this.loading = undefined;
        throw error;
      },
    ));
  }

  /** The table outlives `work`, even if the namespace is dropped meanwhile. */
  async use<T>(work: (namespace: Namespace) => Promise<T>): Promise<T> {
    this.users++;
    try {
      if (!this.isLoaded) await this.load();
      return await work(this);
    } finally {
      if (--this.users === 0) this.onUnused?.();
    }
  }

  /** Waits for those who still use the table. Nobody new may be given the namespace. */
  async close(reason: Error): Promise<void> {
    await this.committer.close(reason);
    await Promise.all([this.compactor.close(), this.checkpointer.close()]);
    if (this.users > 0) await new Promise<void>((resolve) => (this.onUnused = resolve));
  }

  destroy(): Promise<void> {
    return this.context.workers.ask({ kind: 'destroy', table: this.address });
  }

  /** Answers a request on this thread, if that needs no lock and no log. */
  tryInline(request: BatchRequest): BatchResult | undefined {
    const { operation } = request;
    if (!fitsInline(request, this.isGrowing) || (operation === 'intern' && !this.isCurrent))
      return undefined;
    const { table, deleted } = this.contents;
    const { answer, count = 0 } =
      findInline(
        this.context,
        table,
        this.findJob(request, operation !== 'intern' && !this.context.isShared),
      ) ?? {};
    const { epoch, journal } = this;
    return answer === undefined
      ? undefined
      : { epoch, deleted, timelines: journal.timelines, answer, count, created: 0 };
  }

  /** Answers a lookup of these keys from the checkpoint, if it can, and so spares loading the namespace. */
  lookUpUnloaded(
    request: BatchRequest,
    keys: readonly Uint8Array[],
  ): Promise<BatchResult | undefined> {
    return this.checkpointer.withKeys(keys, async ({ table }) => {
      const { answer = '', count } = await this.context.workers.ask({
        ...this.findJob(request, true),
        table: table.address,
      });
      return { ...this.stamp, answer, count, created: 0 };
    });
  }

  async batch(request: BatchRequest): Promise<BatchResult> {
    if (request.operation !== 'intern') return this.read(request);
    if (!this.isCurrent) await this.catchUp();
    const known = this.committer.isOpen ? undefined : await this.find(request, false);
    if (known?.answer !== undefined) return { ...known, answer: known.answer };

    const { format, charset, onQuota, body } = request;
    const write = { kind: 'intern' as const, format, charset, onQuota, body };
    const { epoch, deleted, timelines } = this.stamp;
    try {
      const { answer, count, created } = await this.write(write);
      if (body.length > MAX_HOPEFUL_BYTES) this.isGrowing = created > 0;
      return { epoch, deleted, timelines, answer, count, created };
    } finally {
      request.body = write.body;
    }
  }

  /** Its failure is in the result. */
  import(block: ImportBlock): Promise<Staged> {
    return this.stage({ kind: 'import', ...block });
  }

  /** Returns how many of the strings were there. */
  async delete(request: DeleteRequest): Promise<number> {
    let count = 0;
    await this.committer.retire(async () => {
      const job = { ...request, kind: 'select' as const, table: this.address };
      const ids = await this.context.workers.ask(job).finally(() => (request.body = job.body));
      count = ids.length / ID_BYTES;
      return count > 0 ? { ids } : undefined;
    });
    this.compactor.consider();
    // One that finds nothing may be a second try, and must be as final as the first.
    await this.journal.announceDeletions();
    return count;
  }

  /** Retires as many of the next ids as `countAt` says, given the table as the log has it. */
  skip(countAt: (table: Pick<Table, 'durable' | 'nextLiveId'>) => number): Promise<void> {
    return this.committer.retire(() => {
      const { table } = this.contents;
      const count = countAt(table);
      return Promise.resolve(count > 0 ? skipFrom(table.durable, count) : undefined);
    });
  }

  /** Erases the strings that were deleted before the call, from the log and from this node. */
  async compact(): Promise<void> {
    await this.catchUp();
    await this.compactor.compact();
  }

  /** Brings the namespace up to a record of a shared log, and frees what other nodes have erased. */
  async follow(record: NamespaceRecord): Promise<void> {
    await this.committer.reach(record);
    await this.compactor.follow(record);
  }

  /** The start of a range of ids: as lines, as a chunk, or those of them that are retired. */
  page<Kind extends 'export' | 'chunk' | 'retired'>(
    kind: Kind,
    firstId: number,
    endId: number,
  ): Promise<ResultOfKind<Kind>> {
    const job: TableJob<'export' | 'chunk' | 'retired'> = {
      kind,
      table: this.address,
      firstId,
      endId,
    };
    return this.context.workers.ask(job);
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

  private async replay(): Promise<void> {
    if (this.contents.extent === 0) await this.checkpointer.load();
    await this.committer.reach(this.record);
  }

  /** Whether a string that is known here is sure not to have been deleted through another node. */
  private get isCurrent(): boolean {
    return this.journal.isCurrent(this.contents.deletions);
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
      return Object.assign(stamp, await this.context.workers.ask(job), { created: 0 as const });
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
    return Object.assign(found, { answer: found.answer });
  }

  private async write(request: WriteRequest): Promise<Staged> {
    const staged = await this.stage(request);
    if (staged.failure) throw errorOf(staged.failure);
    return staged;
  }

  /** Likewise for a refusal, which may rest on a count or a quota that is out of date. */
  private async stage(request: WriteRequest): Promise<Staged> {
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
    if (staged.failure?.code === 'OUT_OF_MEMORY') this.context.onFull();
    return staged;
  }
}
