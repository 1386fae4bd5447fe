/* How the process ends on a signal, and what it cleans up first. */
import { rmSync } from 'node:fs';
import { constants } from 'node:os';
import { messageOf } from '../wire/errors.js';

/** Windows sends no SIGTERM. Service wrappers send Ctrl-C or Ctrl-Break there. */
const SIGNALS: NodeJS.Signals[] = ['SIGINT', process.platform === 'win32' ? 'SIGBREAK' : 'SIGTERM'];

/** The other signals that would end the process at once, without running its exit handlers. */
const FATAL_SIGNALS: NodeJS.Signals[] =
  process.platform === 'win32'
    ? ['SIGHUP']
    : ['SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGALRM', 'SIGVTALRM', 'SIGXCPU'];

/** A launcher passes on the Ctrl-C that the terminal has also sent here; that is one signal. */
const SAME_SIGNAL_MS = 500;

let mayBlock = false;

/** Call this before opening a named pipe or a device, on which a thread may wait for good. */
export function expectBlocking(): void {
  mayBlock = true;
}

/** Ends the process through its exit handlers. Process 1 would otherwise ignore these signals. */
export function exit(signal: NodeJS.Signals): never {
  // Node would wait for the blocked thread, so the signal is sent again once the handlers have run.
  if (mayBlock && process.platform !== 'win32')
    process.on('exit', () => process.removeAllListeners(signal).kill(process.pid, signal));
  process.exit(128 + constants.signals[signal]);
}

export function exitOnSignals(): void {
  for (const signal of SIGNALS)
    if (!process.listeners(signal).includes(exit)) process.on(signal, exit);
}

const cleanups = new Set<() => void>();

function cleanUp(): void {
  for (const cleanup of [...cleanups].reverse()) {
    try {
      cleanup();
    } catch (error) {
      process.stderr.write(`internd: A temporary file is left behind (${messageOf(error)}).\n`);
    }
  }
}

/**
 * Runs `cleanup`, which must be synchronous, if the process ends for any reason that it can see: a
 * signal, a closed pipe, an uncaught error. The latest runs first. Returns a function that cancels it.
 */
export function onExit(cleanup: () => void): () => void {
  for (const signal of [...SIGNALS, ...FATAL_SIGNALS])
    if (process.listenerCount(signal) === 0) process.on(signal, exit);
  if (!process.listeners('exit').includes(cleanUp)) process.on('exit', cleanUp);
  cleanups.add(cleanup);
  return () => void cleanups.delete(cleanup);
}

/**
 * Removes a temporary file or directory if the process ends. Call it before making the path, and
 * call the function that it returns once the path has been renamed or removed.
 */
export function removeOnExit(path: string): () => void {
  // A write that is still under way may add a file while the directory is being emptied.
  return onExit(() => rmSync(path, { recursive: true, force: true, maxRetries: 3 }));
}

/** Resolves at the first signal. A second one ends the process at once. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstMs: number | undefined;
    const stop = (signal: NodeJS.Signals): void => {
      if (performance.now() - (firstMs ??= performance.now()) > SAME_SIGNAL_MS) exit(signal);
      resolve(signal);
    };
    for (const signal of SIGNALS) process.on(signal, stop).off(signal, exit);
  });
}
