import type { Body } from '../jobs/formats.js';
import {
  errorOf,
  type ImportBlock,
  type Job,
  type RateLimit,
  type Staged,
  type TableJob,
} from '../jobs/jobs.js';
import { type Placed, SparseSet } from '../jobs/sparse-set.js';
import { storageUnavailable } from '../log/log.js';
import { MIB } from '../allocators/primitives/heap.js';
import type { OnQuota } from '../table/staging.js';
import type { Contents } from './contents.js';
import type { StoreContext } from './context.js';

/** The bodies of ordinary batches that one transaction at a shared log takes on. */
const MAX_TRANSACTION_BYTES = 8 * MIB;

export type WriteRequest =
  | (Body & { readonly kind: 'intern'; readonly onQuota: OnQuota; readonly wantsIds: boolean })
  | (ImportBlock & { readonly kind: 'import' });

interface Write {
  readonly request: WriteRequest;
  readonly resolve: (staged: Staged) => void;
  readonly reject: (error: unknown) => void;
  /** What its earlier steps have done. */
  from: number;
  created: number;
  wasWithdrawn: boolean;
  /** Some of its ids became durable, and the rest were revoked. */
  isTorn: boolean;
}

interface Running extends Placed {
  readonly job: Job;
  readonly write: Write;
  readonly ended: Promise<void>;
}

interface Done {
  readonly write: Write;
  readonly staged: Staged;
  readonly claimedBytes: number;
}

/**
 * One namespace's writes on their way: parked while it is paused, then on a worker, then staged. They
 * hold no view, since the table is replaced or freed only while they are paused.
 */
export class WriteQueue {
  isPaused = false;
  private parked: Write[] = [];
  private readonly running = new SparseSet<Running>();
  private done: Done[] = [];

  constructor(
    private readonly context: StoreContext,
    private readonly contents: Contents,
    private readonly onStaged: () => void,
  ) {}

  /** How many writes wait for their ids to be durable. */
  get stagedCount(): number {
    return this.done.length;
  }

  get hasParked(): boolean {
    return this.parked.length > 0;
  }

  /** Resolves once all that the result shows is durable. */
  add(request: WriteRequest, created: number): Promise<Staged> {
    return new Promise((resolve, reject) =>
      this.submit({
        request,
        resolve,
        reject,
        from: 0,
        created,
        wasWithdrawn: false,
        isTorn: false,
      }),
    );
  }

  /**
   * Parks what has not started, and waits for what has. A write is taken back from the queue only
   * once, unless what it would stage is sure to be revoked; or pauses could keep it out for ever.
   */
  async pause(isDoomed: boolean): Promise<void> {
    this.isPaused = true;
    const jobs = this.running.items.filter(({ write }) => isDoomed || !write.wasWithdrawn);
    this.context.workers.withdraw(new Set(jobs.map(({ job }) => job)));
    await this.idle();
  }

  resume(): void {
    this.isPaused = false;
    for (const write of this.parked.splice(0)) this.start(write, false);
  }

  /** Stages a bounded amount of what is parked: the ordinary batches, and a step of one large one. */
  async runInTransaction(): Promise<void> {
    const chosen: Write[] = [];
    const left: Write[] = [];
    let roomBytes = MAX_TRANSACTION_BYTES;
    let hasBulk = false;
    for (const write of this.parked) {
      const { length } = write.request.body;
      const isBulk = this.context.workers.route({ sizeBytes: length }) === 'bulk';
      ((isBulk ? hasBulk : (roomBytes -= length) < 0) ? left : chosen).push(write);
      hasBulk ||= isBulk;
    }
    this.parked = left;
    // An urgent job goes to the front of the queue.
    for (const write of chosen.reverse()) this.start(write, true);
    await this.idle();
  }

  /** Answers the writes whose ids are durable now. */
  publish(): void {
    const waiting = this.done;
    this.done = [];
    for (const each of waiting) this.settle(each);
  }

  /** Parks the writes whose ids are about to be revoked, to be run again. */
  takeBack(): void {
    const writes = this.done.splice(0).map(({ write, staged, claimedBytes }) => {
      this.context.inflight.release(claimedBytes);
      write.isTorn ||= staged.firstId < this.contents.table.durable;
      return write;
    });
    this.parked = [...writes, ...this.parked];
  }

  rejectAll(error: unknown): void {
    this.takeBack();
    for (const { reject } of this.parked.splice(0)) reject(error);
  }

  private async idle(): Promise<void> {
    while (this.running.items.length > 0)
      await Promise.all(this.running.items.map(({ ended }) => ended));
  }

  private submit(write: Write): void {
    if (this.isPaused) this.parked.push(write);
    else this.start(write, false);
  }

  /** Staged strings count as soon as they are in the table, and in the window once they are durable. */
  private rateLimit(): RateLimit | undefined {
    const { settings, table, deleted, created } = this.contents;
    const perMinute = settings.maxNewPerMinute;
    if (perMinute === null) return undefined;
    const room = Math.max(0, perMinute - created.countAt(this.context.environment.clock.nowMs()));
    return { perMinute, maxStrings: table.durable - deleted + room };
  }

  private start(write: Write, isInTransaction: boolean): void {
    const { request, from, created: createdBefore } = write;
    const { table, settings: quota } = this.contents;
    const terms = {
      table: table.address,
      quota,
      rate: this.rateLimit(),
      from,
      createdBefore,
      isStep: isInTransaction,
    };
    // For a spread of the two, V8 would make new hidden classes each time, in its old generation.
    const job: TableJob<'intern' | 'import'> = Object.assign({}, request, terms);
    const ended = this.context.workers.run(job, isInTransaction).then(
      (reply) => {
        this.running.delete(running);
        request.body = job.body;
        if (!reply) {
          write.wasWithdrawn = true;
          this.parked.push(write);
        } else if ('failure' in reply) {
          write.reject(errorOf(reply.failure));
        } else {
          this.settle({ write, staged: reply.result, claimedBytes: reply.claimedBytes });
        }
        this.onStaged();
      },
      (error: unknown) => {
        this.running.delete(running);
        write.reject(error);
      },
    );
    const running: Running = { job, write, ended, place: -1 };
    this.running.add(running);
  }

  private settle(done: Done): void {
    const { write, staged } = done;
    if (staged.needsDurable > this.contents.table.durable) {
      this.done.push(done);
      return;
    }
    this.context.inflight.release(done.claimedBytes);
    staged.created = write.created += staged.created;
    if (staged.resumeAt !== undefined) {
      write.from = staged.resumeAt;
      this.submit(write);
      return;
    }
    const isPartlyIn = write.request.kind === 'intern' && (write.isTorn || write.from > 0);
    if (isPartlyIn && staged.failure && staged.refused) {
      // A 4xx would say that nothing was interned.
      write.reject(
        storageUnavailable('Another node used or lowered the quota part way through the batch.'),
      );
    } else {
      write.resolve(staged);
    }
  }
}
