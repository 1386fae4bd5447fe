import { Piscina } from 'piscina';
import { KIB, MIB } from '../memory/heap.js';
import { isMoved, type Job, type Outcome, type WorkerData } from './jobs.js';

/** Small jobs that wait together share a task, since the hop costs more than each of them. */
const MAX_GATHERED_BYTES = 4 * KIB;
const MAX_GATHERED_JOBS = 64;

/** A batch over this size takes long enough to keep others waiting. */
const MAX_ORDINARY_BYTES = MIB;

/** A worker's garbage is small and short-lived; a larger nursery would only be resident. */
const YOUNG_GENERATION_MB = 3;

interface Waiting {
  readonly job: Job;
  readonly resolve: (outcome: Outcome) => void;
  readonly reject: (error: unknown) => void;
}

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

function isSmall(job: Job): boolean {
  return job.kind === 'create' || (job.kind === 'batch' && job.body.length <= MAX_GATHERED_BYTES);
}

/**
 * Runs jobs on piscina's threads. The queue is ours, as piscina's is not first in, first out: a
 * task is handed over only when a thread is free, and bulk jobs never take the last thread.
 */
export class WorkerPool {
  private readonly piscina: Piscina<Job[], Outcome[]>;
  private readonly threads: number;
  private readonly started: Promise<unknown>;
  private readonly ordinary: Waiting[] = [];
  private readonly bulk: Waiting[] = [];
  private runningOrdinary = 0;
  private runningBulk = 0;
  private tasks = 0;
  private jobs = 0;
  private isClosed = false;

  constructor(
    entry: URL,
    private readonly workers: number,
    workerData: WorkerData,
    private readonly onDeath: (error: unknown) => void,
  ) {
    this.threads = threadsFor(workers);
    this.piscina = new Piscina({
      filename: entry.href,
      minThreads: this.threads,
      maxThreads: this.threads,
      recordTiming: false,
      workerData,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.piscina.on('error', (error) => this.died(error));
    this.piscina.on('workerDestroy', () => setImmediate(() => this.died(new Error('it exited'))));
    // All threads are idle, so each gets one of these.
    const greetings = Array.from({ length: this.threads }, () => this.piscina.run([]));
    this.started = Promise.allSettled(greetings);
  }

  get usage(): QueueUsage {
    return {
      workers: this.workers,
      running: this.runningOrdinary + this.runningBulk,
      queued: this.ordinary.length + this.bulk.length,
      tasks: this.tasks,
      jobs: this.jobs,
    };
  }

  /** A job's own failure is part of its outcome. This rejects only if the worker has died. */
  run(job: Job): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const isBulk = job.kind === 'batch' && job.body.length > MAX_ORDINARY_BYTES;
      (isBulk ? this.bulk : this.ordinary).push({ job, resolve, reject });
      this.dispatch();
    });
  }

  /** Node 20 aborts the process if a thread is ended while it loads a module. */
  async close(): Promise<void> {
    await this.started;
    this.isClosed = true;
    await this.piscina.destroy();
  }

  private dispatch(): void {
    while (this.runningOrdinary + this.runningBulk < this.threads) {
      if (this.bulk.length > 0 && this.runningBulk < this.threads - 1) {
        void this.runTask(this.bulk.splice(0, 1), 'runningBulk');
      } else if (this.ordinary.length > 0 && this.runningOrdinary < this.workers) {
        void this.runTask(this.takeOrdinary(), 'runningOrdinary');
      } else {
        return;
      }
    }
  }

  private takeOrdinary(): Waiting[] {
    const most = Math.min(this.ordinary.length, MAX_GATHERED_JOBS);
    let count = 0;
    while (count < most && isSmall(this.ordinary[count].job)) count++;
    return this.ordinary.splice(0, Math.max(1, count));
  }

  /** No abort signal is passed: piscina would end the thread, and its locks with it. */
  private async runTask(task: Waiting[], lane: 'runningOrdinary' | 'runningBulk'): Promise<void> {
    const jobs = task.map(({ job }) => job);
    const [first] = jobs;
    const moved = 'body' in first && isMoved(first.body) ? [first.body.buffer] : [];
    this[lane]++;
    this.tasks++;
    this.jobs += jobs.length;
    try {
      const outcomes = await this.piscina.run(jobs, { transferList: moved });
      if ('body' in first) first.body = outcomes[0].body ?? first.body;
      this[lane]--;
      this.dispatch();
      task.forEach(({ resolve }, index) => resolve(outcomes[index]));
    } catch (error) {
      this.died(error);
      for (const { reject } of task) reject(error);
    }
  }

  private died(error: unknown): void {
    if (!this.isClosed) this.onDeath(error);
  }
}
