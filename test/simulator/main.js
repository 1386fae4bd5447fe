/* `npm run simulate`. Each core takes the next seed, and runs it whole on one thread. */
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { simulate } from './run.js';

const USAGE = `Runs the store on a model of a machine that goes wrong, and checks every answer.

  --seeds N    run N seeds (default 100)
  --seed N     the first seed (default 1). Alone, it runs only that one
  --faults N   run seeds until this many faults have been injected
  --threads N  how many seeds run at a time (default: one for each core)
  --trace      print each step, on one thread`;

/** A heap is freed only by a collection, and each takes much address space. */
const SEEDS_PER_COLLECTION = 8;

let seedsHere = 0;

async function runHere(seed, print) {
  if (++seedsHere % SEEDS_PER_COLLECTION === 0) globalThis.gc?.();
  return simulate(seed, print).then(
    (counts) => ({ counts }),
    (error) => ({ failure: error.stack }),
  );
}

function newThread() {
  const worker = new Worker(new URL(import.meta.url));
  return (seed) => new Promise((resolve) => worker.once('message', resolve).postMessage(seed));
}

function parseFlags() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const { values } = parseArgs({
    options: { seeds: text, seed: text, faults: text, threads: text, trace: flag, help: flag },
  });
  const numbers = {
    first: Number(values.seed ?? 1),
    maxFaults: Number(values.faults ?? Infinity),
    maxSeeds: Number(values.seeds ?? (values.faults ? Infinity : values.seed ? 1 : 100)),
    threads: Number(values.trace ? 1 : (values.threads ?? availableParallelism())),
  };
  if (!values.help && Object.values(numbers).every((each) => each >= 0))
    return { ...numbers, print: values.trace ? console.log : undefined };
  console.log(USAGE);
  return process.exit(values.help ? 0 : 2);
}

async function main({ first, maxFaults, maxSeeds, threads, print }) {
  const kinds = {};
  let [faults, seeds] = [0, 0];
  const runSeeds = async (run) => {
    while (seeds < maxSeeds && faults < maxFaults) {
      const seed = first + seeds++;
      const { counts, failure } = await run(seed, print);
      if (failure) {
        console.error(
          `${failure}\nSeed ${seed} failed. To see its steps: npm run simulate -- --seed ${seed} --trace`,
        );
        process.exit(1);
      }
      for (const [kind, count] of Object.entries(counts)) {
        kinds[kind] = (kinds[kind] ?? 0) + count;
        faults += count;
      }
    }
  };
  const others = Array.from({ length: Math.min(threads, maxSeeds) - 1 }, newThread);
  await Promise.all([runHere, ...others].map(runSeeds));
  const lines = Object.entries(kinds)
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([kind, count]) => `${String(count).padStart(9)}  ${kind}\n`);
  const last = `${seeds} ${seeds === 1 ? 'seed' : 'seeds'} passed, with ${faults} faults injected.\n`;
  process.stdout.write(lines.join('') + last, () => process.exit(0));
}

if (isMainThread) await main(parseFlags());
else parentPort.on('message', async (seed) => parentPort.postMessage(await runHere(seed)));
