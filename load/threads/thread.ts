/* One thread of a workload. It does what each message says, and answers when that is done. */
import { parentPort, workerData } from 'node:worker_threads';
import { Heap } from '../../src/allocators/primitives/heap.js';
import { subjectMaker, type SubjectSpec, type Usage } from './subjects.js';
import { Player, STEP_OPERATIONS, type WorkloadName } from './workloads.js';

export interface ThreadData {
  readonly spec: SubjectSpec;
  readonly workload: WorkloadName;
  readonly heap: SharedArrayBuffer;
  readonly shared: SharedArrayBuffer;
  readonly thread: number;
  readonly threads: number;
  readonly seed: number;
}

export type Order = { readonly playMs: number } | 'look' | 'clear' | 'deinit';

interface Played {
  readonly perSecond: number;
  /** Scaled to a full step, where the thread does only half of each. */
  readonly stepsMs: number[];
}

export interface Status {
  readonly played: Played | undefined;
  readonly liveBytes: number;
  readonly usage: Usage | undefined;
}

const { spec, workload, heap, shared, thread, threads, seed } = workerData as ThreadData;
const subject = (await subjectMaker(spec))(new Heap(heap), thread, threads);
const player = new Player(subject, new Int32Array(shared), thread, threads, seed);

/** Ends early if memory runs out, as under an arena it must. */
function play(durationMs: number): Played {
  const stepsMs: number[] = [];
  const startMs = performance.now();
  const first = player.operations;
  let nowMs = startMs;
  while (nowMs < startMs + durationMs && !player.isOutOfMemory) {
    const before = player.operations;
    const beforeMs = nowMs;
    player[workload]();
    nowMs = performance.now();
    const done = player.operations - before;
    if (done > 0) stepsMs.push(((nowMs - beforeMs) * STEP_OPERATIONS) / done);
  }
  return { perSecond: (1000 * (player.operations - first)) / (nowMs - startMs || 1), stepsMs };
}

function obey(order: Order): Status {
  if (order === 'clear') player.clear();
  if (order === 'deinit') subject.deinit();
  const played = typeof order === 'object' ? play(order.playMs) : undefined;
  const usage = order === 'look' ? subject.usage() : undefined;
  return { played, liveBytes: player.liveBytes, usage };
}

parentPort?.on('message', (order: Order) => parentPort?.postMessage(obey(order)));
parentPort?.postMessage('ready');
