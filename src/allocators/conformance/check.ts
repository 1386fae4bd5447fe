/* Runs the conformance suite on an allocator, built in or not. */
import { Worker } from 'node:worker_threads';
import { Heap, WORD_BYTES } from '../primitives/heap.js';
import {
  BEATS,
  CALL,
  type CheckData,
  type CheckFailure,
  type CheckMessage,
  type CheckOptions,
} from './messages.js';
import { describeCall, HEAP_BYTES, RULES, type Script } from './script.js';

const POLL_MS = 250;

/** Counted in polls and not by the clock, so that a pause of the whole process is no hang. */
const HANG_POLLS = 20;
const MAX_CALLS_SHOWN = 30;

/** Resolves when all the threads have ended, or one has failed. */
function supervise(
  options: CheckOptions,
  exchanges: CheckData['exchange'][],
): Promise<CheckFailure | undefined> {
  const progress = new Int32Array(new SharedArrayBuffer(2 * WORD_BYTES));
  const workers = exchanges.map(
    (exchange) =>
      new Worker(new URL('worker.js', import.meta.url), {
        workerData: { ...options, progress, exchange } satisfies CheckData,
        execArgv: [],
      }),
  );
  return new Promise((resolve) => {
    let failure: CheckFailure | undefined;
    let running: Script | undefined;
    let left = workers.length;
    let [beats, quietPolls] = [0, 0];
    const end = (problem?: string): void => {
      const script = running && { ...running, calls: running.calls.slice(0, progress[CALL] + 1) };
      clearInterval(poll);
      for (const worker of workers) void worker.terminate();
      const rule = workers.length > 1 ? 'threads' : running?.rule;
      resolve(failure ?? (problem === undefined ? undefined : { rule, problem, script }));
    };
    const poll = setInterval(() => {
      quietPolls = beats === Atomics.load(progress, BEATS) ? quietPolls + 1 : 0;
      beats = Atomics.load(progress, BEATS);
      if (quietPolls === HANG_POLLS)
        end(`it hangs: nothing returned for ${(HANG_POLLS * POLL_MS) / 1000} seconds`);
    }, POLL_MS);
    for (const worker of workers) {
      let isDone = false;
      worker.on('message', (message: CheckMessage) => {
        if (message === 'done') isDone = true;
        else if ('running' in message) ({ running } = message);
        else ({ failure } = message);
      });
      worker.on('error', (error: unknown) =>
        end((error instanceof Error ? error.message : String(error)).replace(/\.$/, '')),
      );
      worker.on('exit', () => {
        if (!isDone) end('it ended its thread');
        else if (--left === 0 || failure) end();
      });
    }
  });
}

/** Resolves with the first rule that it breaks, if any. */
export async function checkAllocator(options: CheckOptions): Promise<CheckFailure | undefined> {
  const { buffer } = Heap.create(HEAP_BYTES);
  return (
    (await supervise(options, [undefined])) ??
    supervise(
      options,
      [0, 1].map((thread) => ({ buffer, thread })),
    )
  );
}

export function describeFailure({ rule, problem, script }: CheckFailure): string {
  if (rule === undefined) return `${problem}.\n`;
  const lines = [`Rule "${rule}" is broken: ${RULES[rule]}.`, `Here, ${problem}.`];
  if (script) {
    const { calls, failFrom } = script;
    if (failFrom !== undefined)
      lines.push(`Its request for pages number ${failFrom + 1} fails, and all after that.`);
    if (calls.length > MAX_CALLS_SHOWN)
      lines.push(`  // after ${calls.length - MAX_CALLS_SHOWN} other calls`);
    lines.push(...calls.slice(-MAX_CALLS_SHOWN).map((call) => `  ${describeCall(call)}`));
  }
  return `${lines.join('\n')}\n`;
}
