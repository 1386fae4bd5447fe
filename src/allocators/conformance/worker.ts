/* The thread that calls the allocator under test, so that one which hangs can be stopped. */
import { parentPort, workerData } from 'node:worker_threads';
import { loadPlugins } from '../plugin.js';
import { Heap } from '../primitives/heap.js';
import { exchangeBlocks } from './exchange.js';
import { BEATS, CALL, type CheckData, type CheckFailure, type CheckMessage } from './messages.js';
import { type Rule, type Script, Trial, Violation } from './script.js';
import { scriptsFor } from './scripts.js';

const SHRINK_MS = 3_000;

/** Whatever goes wrong under these, it is their rule that broke. */
const CIRCUMSTANCES: Rule[] = ['exhaustion', 'failure', 'threads'];

const { choice, seed, isQuick, progress, exchange } = workerData as CheckData;

function tell(message: CheckMessage): void {
  parentPort?.postMessage(message);
}

function beat(call = 0): void {
  progress[CALL] = call;
  Atomics.add(progress, BEATS, 1);
}

function problemOf(error: unknown): string {
  return error instanceof Violation ? error.message : `it threw ${String(error)}`;
}

function attempt(script: Script): {
  failure?: CheckFailure & { script: Script };
  pagesTaken: number;
} {
  try {
    beat();
    const trial = new Trial(choice, script.failFrom);
    trial.run(script, beat);
    return { pagesTaken: trial.pages.inner.allocations };
  } catch (error) {
    const isOwn = error instanceof Violation && !CIRCUMSTANCES.includes(script.rule);
    const rule = isOwn ? error.rule : script.rule;
    const calls = script.repeats ? script.calls : script.calls.slice(0, progress[CALL] + 1);
    return {
      failure: { rule, problem: problemOf(error), script: { ...script, calls } },
      pagesTaken: 0,
    };
  }
}

/** Leaves out ever smaller runs of calls, for as long as the same rule still breaks. */
function shrink(found: CheckFailure & { script: Script }): void {
  const deadline = performance.now() + SHRINK_MS;
  let { script } = found;
  for (let run = script.calls.length >> 1; run > 0; run >>= 1) {
    for (let at = 0; at < script.calls.length && performance.now() < deadline;) {
      const { failure } = attempt({ ...script, calls: script.calls.toSpliced(at, run) });
      if (failure === undefined || failure.rule !== found.rule) {
        at += run;
        continue;
      }
      tell({ failure });
      ({ script } = failure);
    }
  }
}

function runScripts(): void {
  const run = (script: Script): ReturnType<typeof attempt> => {
    tell({ running: script });
    return attempt(script);
  };
  for (const script of scriptsFor(seed, isQuick, (each) => run(each).pagesTaken)) {
    const { failure } = run(script);
    if (!failure) continue;
    tell({ failure });
    return shrink(failure);
  }
}

await loadPlugins([choice]);
try {
  if (exchange)
    exchangeBlocks(
      choice,
      new Heap(exchange.buffer),
      exchange.thread,
      seed,
      isQuick ? 10_000 : 100_000,
      beat,
    );
  else runScripts();
} catch (error) {
  tell({ failure: { rule: 'threads', problem: problemOf(error) } });
}
tell('done');
// The plug-in may have left a timer. This ends only the thread.
process.exit(0);
