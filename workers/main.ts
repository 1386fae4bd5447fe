/* piscina's entry. A task is a list of jobs, and its result is their outcomes. */
import { move, transferableSymbol, valueSymbol, workerData } from 'piscina';
import { Heap } from '../src/memory/heap.js';
import { isMoved, type Job, movedBuffers, type WorkerData } from '../src/service/jobs.js';
import { SharedMemory } from '../src/service/shared-memory.js';
import { Handlers } from './handlers.js';

const { buffer, plan, limits } = workerData as WorkerData;
const memory = new SharedMemory(new Heap(buffer), plan);

export const thread = memory.claimThread();

const handlers = new Handlers(thread, limits);

export default function runTask(jobs: Job[]): unknown {
  const outcomes = thread.runTask(() => jobs.map((job) => handlers.run(job)));
  for (const each of memory.threads) each.collectIfIdle();

  jobs.forEach((job, index) => {
    if ('body' in job && isMoved(job.body)) outcomes[index].body = job.body;
  });
  const moved = movedBuffers(outcomes.flatMap(({ body, answer }) => [body, answer]));
  if (moved.length === 0) return outcomes;
  return move({ [transferableSymbol]: moved, [valueSymbol]: outcomes });
}
