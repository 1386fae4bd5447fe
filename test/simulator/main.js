/* `npm run simulate`. */
import { parseArgs } from 'node:util';
import { simulate } from './run.js';

const USAGE = `Runs the store on a model of a machine that goes wrong, and checks every answer.

  --seeds N    run the seeds from --seed on, N of them (default 100)
  --seed N     the first seed (default 1). Alone, it runs only that one
  --faults N   run seeds until this many faults have been injected
  --trace      print each step`;

/** A heap is freed only by a collection, and each takes much address space. */
const SEEDS_PER_COLLECTION = 5;

const text = { type: 'string' };
const { values } = parseArgs({
  options: {
    seeds: text,
    seed: text,
    faults: text,
    trace: { type: 'boolean' },
    help: { type: 'boolean' },
  },
});
const first = Number(values.seed ?? 1);
const maxFaults = Number(values.faults ?? Infinity);
const maxSeeds = Number(values.seeds ?? (values.faults ? Infinity : values.seed ? 1 : 100));
if (values.help || [first, maxFaults, maxSeeds].some((each) => !(each >= 0))) {
  console.log(USAGE);
  process.exit(values.help ? 0 : 2);
}

const kinds = {};
let faults = 0;
let seeds = 0;
for (; seeds < maxSeeds && faults < maxFaults; seeds++) {
  const seed = first + seeds;
  const counts = await simulate(seed, values.trace ? console.log : undefined).catch((error) => {
    console.error(error);
    console.error(
      `Seed ${seed} failed. To see its steps: npm run simulate -- --seed ${seed} --trace`,
    );
    process.exit(1);
  });
  for (const [kind, count] of Object.entries(counts)) {
    kinds[kind] = (kinds[kind] ?? 0) + count;
    faults += count;
  }
  if (seeds % SEEDS_PER_COLLECTION === 0) globalThis.gc?.();
}
for (const [kind, count] of Object.entries(kinds).sort((left, right) => right[1] - left[1]))
  console.log(`${String(count).padStart(9)}  ${kind}`);
console.log(`${seeds} ${seeds === 1 ? 'seed' : 'seeds'} passed, with ${faults} faults injected.`);
