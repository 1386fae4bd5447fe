import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { range } from './random.js';

/** Runs a script on `threads` real threads, and returns the message that each posts. */
export function onThreads(script, threads, data) {
  const runs = range(threads).map(async (thread) => {
    const worker = new Worker(script, { workerData: { ...data, thread, threads } });
    const [result] = await once(worker, 'message');
    return result;
  });
  return Promise.all(runs);
}

/** Returns once `threads` threads have called it with the same word. */
export function meet(words, at, threads) {
  Atomics.add(words, at, 1);
  while (Atomics.load(words, at) < threads) Atomics.wait(words, at, Atomics.load(words, at), 1);
}
