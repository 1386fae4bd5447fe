/* The real worker, with a fault that a request can set off by naming it. */
import { receiveMessageOnPort } from 'node:worker_threads';
import runTask, { thread } from '#dist/bin/worker.js';
import { Table } from '#dist/src/table/table.js';

const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

const FAULTS = {
  '!leak': function plantLeak() {
    thread.runTask(() => thread.home.allocator.alloc(1234, 4));
  },
  '!die': (table) => table.withLock(() => process.exit(0)),
  '!stall': (table) =>
    table.withLock(() => {
      const channel = new BroadcastChannel('stall');
      while (!receiveMessageOnPort(channel)) pause(10);
      channel.close();
    }),
  '!trap': (table) => table.kernel.call.resizeList(-4, 0),
  '!hold': (table) => table.withLock(() => pause(1500)),
};

export default function runFaultyTask(jobs) {
  for (const job of jobs.filter(({ kind }) => kind === 'intern')) {
    const name = /![a-z]+/.exec(Buffer.from(job.body.subarray(0, 32)).toString())?.[0];
    FAULTS[name]?.(new Table(thread, job.table));
  }
  return runTask(jobs);
}
