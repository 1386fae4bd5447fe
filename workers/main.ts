/* piscina's entry. A task is a list of jobs, and its result is their replies. */
import { move, transferableSymbol, valueSymbol, workerData } from 'piscina';
import { loadPlugins } from '../src/allocators/plugin.js';
import { Handlers } from '../src/jobs/handlers/handlers.js';
import { SharedMemory } from '../src/table/heaps/shared-memory.js';
import { NODE_BLOCK_IO } from '../src/system/node-block-io.js';
import { Inflight } from '../src/jobs/inflight.js';
import { isMoved, type Job, movedBuffers, type Reply, type WorkerData } from '../src/jobs/jobs.js';

const data = workerData as WorkerData;
await loadPlugins([data.memory.plan.allocator, data.memory.plan.scratchAllocator]);
const memory = new SharedMemory(data.memory);

export const thread = memory.claimThread();

const inflight = new Inflight(data.limits.maxInflightBytes, data.inflight);
const handlers = new Handlers(memory, thread, data.limits, inflight, NODE_BLOCK_IO);

function bytesIn(reply: Reply): unknown[] {
  const result = 'result' in reply ? (reply.result as { answer?: unknown } | undefined) : undefined;
  return [reply.body, result?.answer ?? result];
}

export default function runTask(jobs: Job[]): unknown {
  const replies = handlers.runTask(jobs);

  jobs.forEach((job, index) => {
    if ('body' in job && isMoved(job.body)) replies[index].body = job.body;
  });
  const moved = movedBuffers(replies.flatMap(bytesIn));
  if (moved.length === 0) return replies;
  return move({ [transferableSymbol]: moved, [valueSymbol]: replies });
}
