import { parentPort, workerData } from 'node:worker_threads';
import { Heap } from '#dist/src/allocators/primitives/heap.js';
import { Mutex } from '#dist/src/allocators/primitives/mutex.js';
import { meet } from '../helpers/threads.js';

const { buffer, lock, counters, total, gate, rounds, thread, threads } = workerData;
const heap = new Heap(buffer);
const mutex = new Mutex(heap, lock, counters[thread]);
meet(heap.words, gate, threads);
for (let round = 0; round < rounds; round++) {
  mutex.lock();
  const seen = heap.words[total];
  // Sleeping with the lock held makes the others wait, however few cores there are.
  if (round % 10_000 === 0) Atomics.wait(heap.words, gate, threads, 5);
  heap.words[total] = seen + 1;
  mutex.unlock();
}
parentPort.postMessage('done');
