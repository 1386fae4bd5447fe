import assert, { AssertionError } from 'node:assert';
import type { System, Threads } from '../system/system.js';
import { InterndError, isCode, messageOf } from '../wire/errors.js';
import type { StoreStats } from '../wire/stats.js';
import type { Inflight } from './inflight.js';
import { isBatch, JobQueue, type Task } from './job-queue.js';
import {
  errorOf,
  type Job,
  movedBuffers,
  type Reply,
  type ResultOf,
  type WorkerData,
} from './jobs.js';
import { type Batch, type Load, type Route, routeOf, type Routing } from './route.js';

/** How often the calling thread's load is measured. */
const SAMPLE_MS = 50;

/** With one worker there is a second thread, used only while the first runs a bulk job. */
export function threadsFor(workers: number): number {
  return Math.max(2, workers);
}

export interface PoolParts {
  readonly system: System;
  readonly routing: Routing;
  readonly entry: URL;
  readonly workers: number;
  readonly cores: number;
  readonly workerData: WorkerData;
  readonly inflight: Inflight;
  /** A library runs every task on the calling thread, until there is enough work to start threads for. */
  readonly role: Load['role'];
  /** Runs jobs on the calling thread. Undefined if only workers may run them. */
  readonly runHere: ((jobs: Job[]) => Reply[]) | undefined;
  readonly onHalt: (cause: unknown) => void;
}

/**
 * Runs jobs where `routeOf` sends them. The queue is ours, as piscina's is not first in, first out: a
 * task is handed over only when a thread is free.
 */
export class WorkerPool implements Load {
  role: Load['role'];
  /** Set once the store has halted. No job runs after that, since a lock may be held. */
  fault: InterndError | undefined;
  private readonly queue: JobQueue;
  private threads: Threads | undefined;
  private state: 'unstarted' | 'starting' | 'up' | 'closed' = 'unstarted';
  private readonly counts = { tasks: 0, jobs: 0, callerMs: 0 };
  private sample = { atMs: 0, idleMs: 0, isBusy: false };

  constructor(private readonly parts: PoolParts) {
    this.role = parts.runHere ? parts.role : 'server';
    this.queue = new JobQueue(parts.workers, threadsFor(parts.workers));
    if (this.role === 'server') this.start();
  }

  get isIdle(): boolean {
    const { queue } = this;
    const mayBorrow = this.role === 'library' || (this.state === 'up' && !!this.parts.runHere);
    return mayBorrow && queue.runningTasks === 0 && queue.queuedJobs === 0;
  }

  get isCallerBehind(): boolean {
    const { system, routing, cores, workers } = this.parts;
    if (cores <= routing.keptCores) return false;
    const [atMs, last] = [system.clock.nowMs(), this.sample];
    if (atMs - last.atMs >= SAMPLE_MS) {
      const idleMs = system.clock.idleMs();
      const share = 1 - (idleMs - last.idleMs) / (atMs - last.atMs);
      this.sample = {
        atMs,
        idleMs,
        isBusy: share > routing.busyShare[last.isBusy ? 'stop' : 'start'],
      };
    }
    // Jobs that wait together share a task, so a short queue is no sign that the workers are behind.
    return (
      this.sample.isBusy && this.queue.queuedJobs < Math.min(workers, cores - routing.keptCores)
    );
  }

  get usage(): StoreStats['queue'] {
    const { runningTasks: running, queuedJobs: queued } = this.queue;
    const { tasks, jobs } = this.counts;
    return { workers: this.parts.workers, running, queued, tasks, jobs };
  }

  route(batch: Batch): Route {
    return routeOf(batch, this, this.parts.routing);
  }

  /** For a library's store that is now to be served, so that its thread has other requests to answer. */
  async becomeServer(): Promise<void> {
    this.start();
    await this.threads?.started;
    this.role = 'server';
  }

  /** There is no reply if the job is withdrawn. This rejects only if the store has halted. */
  run<J extends Job>(job: J, isUrgent = false): Promise<Reply<ResultOf<J['kind']>> | undefined> {
    return new Promise((resolve, reject) => {
      if (this.fault) return reject(this.fault);
      const route = isBatch(job) ? this.route({ sizeBytes: job.body.length }) : 'worker';
      const settle = resolve as (reply?: Reply) => void;
      if (route === 'caller') return settle(this.runOnCaller([job])[0]);
      this.queue.add({ job, isUrgent, isBulk: route === 'bulk', resolve: settle, reject });
      this.dispatch();
    });
  }

  /** Runs a job for its result. The caller answers for the room that the result takes. */
  async ask<J extends Job>(job: J): Promise<ResultOf<J['kind']>> {
    const reply = await this.run(job);
    assert(reply, 'A job was withdrawn that nobody will run again.');
    this.parts.inflight.release(reply.claimedBytes);
    if ('failure' in reply) throw errorOf(reply.failure);
    return reply.result;
  }

  withdraw(jobs: ReadonlySet<Job>): void {
    if (jobs.size > 0) for (const { resolve } of this.queue.withdraw(jobs)) resolve(undefined);
  }

  /** Node 20 aborts the process if a thread is ended while it loads a module. */
  async close(): Promise<void> {
    await this.threads?.started;
    this.state = 'closed';
    await this.threads?.close();
  }

  /** Stops the store, after a worker's death or a failed assertion: every job fails from now on. */
  halt(cause: unknown): InterndError {
    if (this.fault) return this.fault;
    const problem =
      cause instanceof AssertionError
        ? `An internal check failed (${cause.message})`
        : `A worker died (${messageOf(cause)}), and may hold a lock`;
    const message = `${problem}. Nothing that was answered is lost, but the store must be opened again.`;
    const fault = new InterndError('INTERNAL_ERROR', message);
    if (this.state === 'closed') return fault;
    this.fault = fault;
    for (const { reject } of this.queue.clear()) reject(fault);
    this.parts.onHalt(cause);
    return fault;
  }

  /** Halts the store if the error is a failed assertion. Returns the error that a caller should get. */
  checked(error: unknown): Error {
    return error instanceof AssertionError ? this.halt(error) : (error as Error);
  }

  private start(): void {
    if (this.state !== 'unstarted' || this.fault) return;
    const { system, entry, workers, workerData } = this.parts;
    const onDeath = (cause: unknown): unknown => this.halt(cause);
    this.threads = system.startThreads({ entry, count: threadsFor(workers), workerData, onDeath });
    this.state = 'starting';
    void this.threads.started.then(() => this.state === 'starting' && (this.state = 'up'));
  }

  /** While file descriptors are short, a library goes on without its threads, and tries again later. */
  private tryStart(): void {
    try {
      this.start();
    } catch (error) {
      if (!isCode(error, 'OVERLOADED')) throw error;
    }
  }

  private dispatch(): void {
    for (let task; (task = this.queue.take());) void this.runTask(task);
  }

  private async runTask(task: Task): Promise<void> {
    const jobs = task.waiting.map(({ job }) => job);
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
      this.halt(error);
    }
  }

  private async execute(jobs: Job[], weight: number): Promise<Reply[]> {
    const { system, routing } = this.parts;
    if (this.threads && (this.role === 'server' || this.state === 'up')) {
      this.count(jobs);
      return this.threads.run(jobs, movedBuffers(jobs.map((job) => 'body' in job && job.body)));
    }
    if (weight >= routing.startThreads.forBytes && weight < Infinity) this.tryStart();
    // The rest of the program gets its turn between tasks.
    await system.clock.nextTurn();
    return this.runOnCaller(jobs);
  }

  private runOnCaller(jobs: Job[]): Reply[] {
    const { system, routing, runHere } = this.parts;
    if (this.fault) throw this.fault;
    assert(runHere, 'A job was sent to the calling thread, which may run none.');
    this.count(jobs);
    const startMs = system.clock.nowMs();
    try {
      const replies = runHere(jobs);
      // Small batches count too: a second heap is added only once every worker has joined.
      this.counts.callerMs += system.clock.nowMs() - startMs;
      if (this.counts.callerMs > routing.startThreads.afterMs) this.tryStart();
      return replies;
    } catch (error) {
      throw this.halt(error);
    }
  }

  private count(jobs: readonly Job[]): void {
    this.counts.tasks++;
    this.counts.jobs += jobs.length;
  }
}
