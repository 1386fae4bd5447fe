import { constants } from 'node:os';

/** Windows sends no SIGTERM. Service wrappers send Ctrl-C or Ctrl-Break there. */
const SIGNALS: NodeJS.Signals[] = ['SIGINT', process.platform === 'win32' ? 'SIGBREAK' : 'SIGTERM'];

/** A launcher passes on the Ctrl-C that the terminal has also sent here; that is one signal. */
const SAME_SIGNAL_MS = 500;

/** Ends the process through its exit handlers. Process 1 would otherwise ignore these signals. */
export function exit(signal: NodeJS.Signals): never {
  process.exit(128 + constants.signals[signal]);
}

export function exitOnSignals(): void {
  for (const signal of SIGNALS)
    if (!process.listeners(signal).includes(exit)) process.on(signal, exit);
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
