/*
 * Which jobs run next, and which of them share a task. A hop to a worker costs about as much as a
 * few hundred strings, so jobs that wait together go together.
 *
 * Batches of mostly new strings spend their time under their table's writer lock. Two at once gain
 * nothing, and drag the table's cache lines from core to core. So while a table is growing, its
 * interns go one task at a time.
 */
import { KIB } from '../allocators/primitives/heap.js';
import type { TableAddress } from '../table/table.js';
import type { Job, Reply, Staged } from './jobs.js';
import { type Placed, SparseSet } from './sparse-set.js';

const MAX_GATHERED_JOBS = 64;
const MAX_GATHERED_BYTES = 512 * KIB;

/** A table is growing if this share of its last batch was new. */
const GROWING_SHARE = 1 / 4;

export interface Waiting {
  readonly job: Job;
  /** It goes first: other nodes are waiting for it. */
  readonly isUrgent?: boolean;
  readonly isBulk?: boolean;
  /** With no reply if it was withdrawn. */
  readonly resolve: (reply: Reply | undefined) => void;
  readonly reject: (error: unknown) => void;
}

interface Queued extends Waiting {
  readonly weight: number;
  /** The table of an intern that is small enough to gather. */
  readonly writes: TableAddress | undefined;
}

export interface Task extends Placed {
  readonly waiting: Queued[];
  readonly isBulk: boolean;
  /** The bytes of its batches, or Infinity if it has a job of another kind. */
  readonly weight: number;
}

export function isBatch(job: Job): job is Job & { kind: 'find' | 'intern' | 'select' } {
  return job.kind === 'find' || job.kind === 'intern' || job.kind === 'select';
}

/** Measured once: a body that is moved to a worker has no length while it is away. */
function queued({ job, resolve, reject }: Waiting): Queued {
  const weight = isBatch(job) ? job.body.length : job.kind === 'create' ? 0 : Infinity;
  const isWrite = job.kind === 'intern' && weight <= MAX_GATHERED_BYTES;
  return { job, resolve, reject, weight, writes: isWrite ? job.table : undefined };
}

export class JobQueue {
  private ordinary: Queued[] = [];
  private bulk: Queued[] = [];
  private readonly running = new SparseSet<Task>();
  private runningBulk = 0;
  private readonly growing = new Set<TableAddress | undefined>();

  /** Bulk jobs never take the last thread. */
  constructor(
    private readonly workers: number,
    private readonly threads: number,
  ) {}

  get queuedJobs(): number {
    return this.ordinary.length + this.bulk.length;
  }

  get runningTasks(): number {
    return this.running.items.length;
  }

  add(waiting: Waiting): void {
    if (waiting.isUrgent) this.ordinary.unshift(queued(waiting));
    else (waiting.isBulk ? this.bulk : this.ordinary).push(queued(waiting));
  }

  /** Takes out those of the jobs that have not started. */
  withdraw(jobs: ReadonlySet<Job>): Waiting[] {
    const withdrawn = [...this.ordinary, ...this.bulk].filter(({ job }) => jobs.has(job));
    this.ordinary = this.ordinary.filter(({ job }) => !jobs.has(job));
    this.bulk = this.bulk.filter(({ job }) => !jobs.has(job));
    return withdrawn;
  }

  /** Gives up on every job, running ones too. */
  clear(): Waiting[] {
    return [
      ...this.ordinary.splice(0),
      ...this.bulk.splice(0),
      ...this.running.items.flatMap(({ waiting }) => waiting),
    ];
  }

  /** The next task, if one can start now. */
  take(): Task | undefined {
    if (this.runningTasks === this.threads || this.queuedJobs === 0) return undefined;
    const isBulk = this.bulk.length > 0 && this.runningBulk < this.threads - 1;
    const waiting = isBulk ? this.bulk.splice(0, 1) : this.takeOrdinary();
    if (waiting.length === 0) return undefined;
    const weight = waiting.reduce((sum, each) => sum + each.weight, 0);
    const task = { waiting, isBulk, weight, place: -1 };
    this.running.add(task);
    if (isBulk) this.runningBulk++;
    return task;
  }

  finish(task: Task, replies: readonly Reply[]): void {
    this.running.delete(task);
    if (task.isBulk) this.runningBulk--;
    task.waiting.forEach(({ job, writes }, index) => {
      const reply = replies[index];
      const staged =
        writes !== undefined && 'result' in reply ? (reply.result as Staged) : undefined;
      if (staged && staged.created > staged.count * GROWING_SHARE) this.growing.add(writes);
      else this.growing.delete(job.kind === 'destroy' ? job.table : writes);
    });
  }

  /** The oldest jobs that need not wait. An idle worker is left its share. */
  private takeOrdinary(): Queued[] {
    const idle = this.workers - (this.runningTasks - this.runningBulk);
    if (idle <= 0) return [];
    const busy = this.busyTables();
    const share = Math.ceil(this.ordinary.length / idle);
    const taken: Queued[] = [];
    const left: Queued[] = [];
    let roomBytes = MAX_GATHERED_BYTES;
    for (const waiting of this.ordinary) {
      const isOpen = roomBytes >= 0 && taken.length < MAX_GATHERED_JOBS;
      const mayStart = isOpen && !busy.includes(waiting.writes);
      if (mayStart) roomBytes -= waiting.weight;
      const fits = roomBytes >= 0 && (taken.length < share || this.growing.has(waiting.writes));
      (mayStart && (fits || taken.length === 0) ? taken : left).push(waiting);
    }
    this.ordinary = left;
    return taken;
  }

  private busyTables(): (TableAddress | undefined)[] {
    const busy: (TableAddress | undefined)[] = [];
    for (const { waiting } of this.running.items) {
      for (const { writes } of waiting) if (this.growing.has(writes)) busy.push(writes);
    }
    return busy;
  }
}
