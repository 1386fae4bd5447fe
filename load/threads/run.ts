import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { GIB, WORD_BYTES } from '../../src/allocators/primitives/heap.js';
import { indexes } from '../lists.js';
import { contentionBetween, type Sample } from '../sample.js';
import { percentilesOf } from '../percentiles.js';
import { sum } from '../statistics.js';
import type { SubjectSpec } from './subjects.js';
import type { Order, Status, ThreadData } from './thread.js';
import { sharedWords, type WorkloadName } from './workloads.js';

const HEAP_BYTES = GIB;
const WARM_UP_SHARE = 0.5;

interface ThreadPlan {
  readonly threads: number;
  readonly durationMs: number;
  readonly seed: number;
}

async function tell(worker: Worker, order: Order): Promise<Status> {
  worker.postMessage(order);
  return ((await once(worker, 'message')) as [Status])[0];
}

async function measure(workers: Worker[], durationMs: number): Promise<Sample> {
  const tellAll = (order: Order): Promise<Status[]> =>
    Promise.all(workers.map((worker) => tell(worker, order)));
  const look = async (): Promise<Status['usage']> => (await tell(workers[0], 'look')).usage;

  await tellAll({ playMs: durationMs * WARM_UP_SHARE });
  const before = await look();
  const statuses = await tellAll({ playMs: durationMs });
  const full = await look();
  await tellAll('clear');
  for (const worker of workers) await tell(worker, 'deinit');

  const played = statuses.flatMap((status) => status.played ?? []);
  const stepsMs = played.flatMap((each) => each.stepsMs);
  const liveBytes = sum(statuses.map((status) => status.liveBytes));
  return {
    perSecond: sum(played.map((each) => each.perSecond)),
    ...percentilesOf(stepsMs),
    heldBytes: null,
    callsPerRequest: null,
    allocatorShare: null,
    peakBytes: full?.peakBytes ?? null,
    wastedBytes: full ? full.reservedBytes - liveBytes : null,
    ...(before && full
      ? contentionBetween([before.lock], [full.lock])
      : { contended: null, lockWaitMs: null }),
    leakedBytes: (await look())?.reservedBytes ?? null,
  };
}

/** On new threads and a new heap, so that no run is compiled for another's allocator. */
export async function runWorkload(
  workload: WorkloadName,
  spec: SubjectSpec,
  { threads, durationMs, seed }: ThreadPlan,
): Promise<Sample> {
  const heap = new SharedArrayBuffer(HEAP_BYTES);
  const shared = new SharedArrayBuffer(sharedWords(threads) * WORD_BYTES);
  const workers = indexes(threads).map((thread) => {
    const workerData: ThreadData = { spec, workload, heap, shared, thread, threads, seed };
    return new Worker(new URL('thread.js', import.meta.url), { workerData });
  });
  try {
    await Promise.all(workers.map((worker) => once(worker, 'message')));
    return await measure(workers, durationMs);
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}
