import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Piscina } from 'piscina';
import { KIB } from '../allocators/primitives/heap.js';
import type { TableAddress } from '../table/table.js';
import { InterndError, messageOf } from '../wire/errors.js';
import type { StoreStats } from '../wire/stats.js';
import type { Inflight } from './inflight.js';
import { JobQueue, type Task } from './job-queue.js';
import {
  errorOf,
  type Job,
  movedBuffers,
  type Reply,
  type ResultOf,
  type WorkerData,
} from './jobs.js';

/** A worker's garbage is small and short-lived; a larger nursery would only be resident. */
const YOUNG_GENERATION_MB = 3;

/** With one worker there is a second thread, used only while the first runs a bulk job. */
export function threadsFor(workers: number): number {
  return Math.max(2, workers);
}

/** Starting threads takes about as long as this much work, which is more than most commands have. */
const MAX_INLINE_MS = 100;

/** A batch this large is most often a block of a long file, so the threads are started at once. */
const MIN_HEAVY_BYTES = 512 * KIB;

/** Up to this size a batch takes about a millisecond, and the hop to a worker and back would double that. */
const MAX_LIGHT_BYTES = 64 * KIB;

export interface PoolParts {
  readonly entry: URL;
  readonly workers: number;
  readonly workerData: WorkerData;
  readonly inflight: Inflight;
  readonly onDeath: (error: unknown) => void;
  /**
   * Runs a task on this thread: any until the workers are up, and after that a light one that is alone.
   * Without it, the workers are started at once, and run every task.
   */
  readonly runInline: ((jobs: Job[]) => Reply[]) | undefined;
}

/**
 * Runs jobs on piscina's threads. The queue is ours, as piscina's is not first in, first out: a
 * task is handed over only when a thread is free.
 */
export class WorkerPool {
  private piscina: Piscina<Job[], Reply[]> | undefined;
  private readonly queue: JobQueue;
  private started: Promise<unknown> | undefined;
  private runInline: PoolParts['runInline'];
  private isUp = false;
  private inlineMs = 0;
  private readonly asked = new Map<Promise<unknown>, Job>();
  private readonly inflight: Inflight;
  private tasks = 0;
  private jobs = 0;
  private isClosed = false;
  /** Set once a worker has died. No job runs after that, since it may have held a lock. */
  private death: InterndError | undefined;

  constructor(private readonly parts: PoolParts) {
    ({ inflight: this.inflight, runInline: this.runInline } = parts);
    this.queue = new JobQueue(parts.workers, threadsFor(parts.workers));
    if (!this.runInline) this.start();
  }

  get fault(): InterndError | undefined {
    return this.death;
  }

  /** For a server, whose thread has other requests to answer. */
  async leaveAllToWorkers(): Promise<void> {
    this.start();
    await this.started;
    this.runInline = undefined;
  }

  private start(): void {
    if (this.started || this.isClosed || this.death) return;
    const { entry, workers, workerData } = this.parts;
    const threads = threadsFor(workers);
    const loaded = createRequire(import.meta.url)('piscina') as typeof Piscina;
    const piscina = (this.piscina = new loaded<Job[], Reply[]>({
      filename: entry.href,
      minThreads: threads,
      maxThreads: threads,
      recordTiming: false,
      workerData,
      // The program's own flags, such as --input-type or --import, are not meant for our threads.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    }));
    piscina.on('error', (error) => this.died(error));
    piscina.on('workerDestroy', () => setImmediate(() => this.died(new Error('it exited'))));
    // All threads are idle, so each gets one of these.
    const greetings = Array.from({ length: threads }, () => piscina.run([]));
    this.started = Promise.allSettled(greetings).then(() => (this.isUp = true));
  }

  get usage(): StoreStats['queue'] {
    return {
      workers: this.parts.workers,
      running: this.queue.runningTasks,
      queued: this.queue.queuedJobs,
      tasks: this.tasks,
      jobs: this.jobs,
    };
  }

  /** There is no reply if the job is withdrawn. This rejects only if the worker has died. */
  run<J extends Job>(job: J, isUrgent = false): Promise<Reply<ResultOf<J>> | undefined> {
    return new Promise((resolve, reject) => {
      if (this.death) return reject(this.death);
      this.queue.add({ job, isUrgent, resolve: resolve as (reply?: Reply) => void, reject });
      this.dispatch();
    });
  }

  /** Runs a job for its result. The caller answers for the room that the result takes. */
  async ask<J extends Job>(job: J): Promise<ResultOf<J>> {
    const running = this.run(job);
    this.asked.set(running, job);
    const reply = await running.finally(() => this.asked.delete(running));
    if (!reply) throw new Error('A job was withdrawn that nobody will run again.');
    this.inflight.release(reply.claimedBytes);
    if ('failure' in reply) throw errorOf(reply.failure);
    return reply.result;
  }

  /** Resolves once what has been asked so far of the table is done. */
  async finished(table: TableAddress): Promise<void> {
    const ofTable = [...this.asked].filter(([, job]) => 'table' in job && job.table === table);
    await Promise.allSettled(ofTable.map(([running]) => running));
  }

  withdraw(jobs: ReadonlySet<Job>): void {
    if (jobs.size > 0) for (const { resolve } of this.queue.withdraw(jobs)) resolve(undefined);
  }

  /** Node 20 aborts the process if a thread is ended while it loads a module. */
  async close(): Promise<void> {
    await this.started;
    this.isClosed = true;
    await this.piscina?.destroy();
  }

  /** Fails every job, now and from here on. */
  died(cause: unknown): void {
    if (this.isClosed || this.death) return;
    const message = `A worker died (${messageOf(cause)}), and may hold a lock. Nothing that was answered is lost, but the store must be opened again.`;
    this.death = new InterndError('INTERNAL_ERROR', message);
    for (const { reject } of this.queue.clear()) reject(this.death);
    this.parts.onDeath(cause);
  }

  private dispatch(): void {
    for (let task; (task = this.queue.take());) void this.runTask(task);
  }

  /** No abort signal is passed: piscina would end the thread, and its locks with it. */
  private async runTask(task: Task): Promise<void> {
    const jobs = task.waiting.map(({ job }) => job);

    this.tasks++;
    this.jobs += jobs.length;
    try {
      const replies = await this.execute(jobs, task.weight);
      this.queue.finish(task, replies);
      this.dispatch();
      task.waiting.forEach(({ job, resolve }, index) => {
        if ('body' in job) job.body = replies[index].body ?? job.body;
        resolve(replies[index]);
      });
      // piscina leaves its record of a task in V8's old generation, where it would keep these alive.
      jobs.length = replies.length = 0;
    } catch (error) {
      this.died(error);
    }
  }

  private async execute(jobs: Job[], weight: number): Promise<Reply[]> {
    // The rest of the program gets its turn between tasks.
    if (this.runInline) await nextTurn();
    if (this.death) throw this.death;
    const isLight = weight <= MAX_LIGHT_BYTES && this.queue.runningTasks === 1;
    if (!this.runInline || (this.isUp && !isLight)) {
      const transferList = movedBuffers(jobs.map((job) => 'body' in job && job.body));
      return (await this.piscina?.run(jobs, { transferList })) ?? [];
    }
    if (weight >= MIN_HEAVY_BYTES && weight < Infinity) this.start();
    const startMs = performance.now();
    const replies = this.runInline(jobs);
    // Light tasks count too: a second heap is added only once every worker has joined.
    if ((this.inlineMs += performance.now() - startMs) > MAX_INLINE_MS) this.start();
    return replies;
  }
}
