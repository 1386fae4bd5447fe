import { Piscina } from 'piscina';
import type { TableAddress } from '../table/table.js';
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

export interface QueueUsage {
  workers: number;
  running: number;
  queued: number;
  tasks: number;
  jobs: number;
}

/** With one worker there is a second thread, used only while the first runs a bulk job. */
export function threadsFor(workers: number): number {
  return Math.max(2, workers);
}

/**
 * Runs jobs on piscina's threads. The queue is ours, as piscina's is not first in, first out: a
 * task is handed over only when a thread is free.
 */
export class WorkerPool {
  private readonly piscina: Piscina<Job[], Reply[]>;
  private readonly queue: JobQueue;
  private readonly started: Promise<unknown>;
  private readonly asked = new Map<Promise<unknown>, Job>();
  private tasks = 0;
  private jobs = 0;
  private isClosed = false;

  constructor(
    entry: URL,
    private readonly workers: number,
    workerData: WorkerData,
    private readonly inflight: Inflight,
    private readonly onDeath: (error: unknown) => void,
  ) {
    const threads = threadsFor(workers);
    this.queue = new JobQueue(workers, threads);
    this.piscina = new Piscina({
      filename: entry.href,
      minThreads: threads,
      maxThreads: threads,
      recordTiming: false,
      workerData,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.piscina.on('error', (error) => this.died(error));
    this.piscina.on('workerDestroy', () => setImmediate(() => this.died(new Error('it exited'))));
    // All threads are idle, so each gets one of these.
    const greetings = Array.from({ length: threads }, () => this.piscina.run([]));
    this.started = Promise.allSettled(greetings);
  }

  get usage(): QueueUsage {
    return {
      workers: this.workers,
      running: this.queue.runningTasks,
      queued: this.queue.queuedJobs,
      tasks: this.tasks,
      jobs: this.jobs,
    };
  }

  /** There is no reply if the job is withdrawn. This rejects only if the worker has died. */
  run<J extends Job>(job: J, isUrgent = false): Promise<Reply<ResultOf<J>> | undefined> {
    return new Promise((resolve, reject) => {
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
    await this.piscina.destroy();
  }

  private dispatch(): void {
    for (let task; (task = this.queue.take());) void this.runTask(task);
  }

  /** No abort signal is passed: piscina would end the thread, and its locks with it. */
  private async runTask(task: Task): Promise<void> {
    const jobs = task.waiting.map(({ job }) => job);
    const transferList = movedBuffers(jobs.map((job) => 'body' in job && job.body));
    this.tasks++;
    this.jobs += jobs.length;
    try {
      const replies = await this.piscina.run(jobs, { transferList });
      this.queue.finish(task, replies);
      this.dispatch();
      task.waiting.forEach(({ job, resolve }, index) => {
        if ('body' in job) job.body = replies[index].body ?? job.body;
        resolve(replies[index]);
      });
    } catch (error) {
      this.died(error);
      for (const { reject } of task.waiting) reject(error);
    }
  }

  private died(error: unknown): void {
    if (!this.isClosed) this.onDeath(error);
  }
}
