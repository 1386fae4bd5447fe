/* The real machine. */
import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Piscina } from 'piscina';
import { InterndError } from '../wire/errors.js';
import { checkDescriptors, requireDependency } from '../wire/installed.js';
import { NODE_DISK } from './node-disk.js';
import type { Clock, System, ThreadOptions, Threads } from './system.js';
import { isWorkingDirectoryGone } from './working-directory.js';

/** A longer delay would overflow, and Node would run the timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A worker's garbage is small and short-lived; a larger nursery would only be resident. */
const YOUNG_GENERATION_MB = 3;

/** A thread that starts while file descriptors are short dies. */
const DESCRIPTORS_PER_THREAD = 8;

const NODE_CLOCK: Clock = {
  nowMs: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, run) {
    const timer = setTimeout(run, Math.min(delayMs, MAX_TIMER_MS)).unref();
    return () => clearTimeout(timer);
  },
  sleep: (delayMs, signal) => sleep(delayMs, undefined, { signal }).catch(() => undefined),
  nextTurn: () => new Promise((resolve) => setImmediate(resolve)),
  idleMs: () => performance.eventLoopUtilization().idle,
};

function startThreads({ entry, count, workerData, onDeath }: ThreadOptions): Threads {
  checkDescriptors(DESCRIPTORS_PER_THREAD * count);
  // With this code a library goes on without its threads, and tries again later.
  if (isWorkingDirectoryGone()) {
    const message =
      'The working directory has been removed, so Node can start no worker thread. Change to a directory that exists.';
    throw new InterndError('OVERLOADED', message);
  }
  const Pool = requireDependency<typeof Piscina>('piscina');
  const pool = new Pool({
    filename: entry.href,
    minThreads: count,
    maxThreads: count,
    recordTiming: false,
    workerData,
    // The program's own flags, such as --input-type or --import, are not meant for our threads.
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
  });
  pool.on('error', onDeath);
  pool.on('workerDestroy', () => setImmediate(() => onDeath(new Error('it exited'))));
  return {
    // All the threads are idle, so each gets one of these empty tasks.
    started: Promise.allSettled(Array.from({ length: count }, () => pool.run([]))),
    // No abort signal is passed: piscina would end the thread, and its locks with it.
    run: (task, transferList) => pool.run(task, { transferList }),
    close: () => pool.destroy(),
  };
}

export const NODE_SYSTEM: System = {
  clock: NODE_CLOCK,
  disk: NODE_DISK,
  randomBytes,
  startThreads,
  removeOnExit: () => () => undefined,
};
