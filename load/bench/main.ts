import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Command } from 'commander';
import { between, someOf } from '../../src/cli/flags.js';
import { describeMachine } from '../machine.js';
import { exitOnSignals } from '../server-process.js';
import { Bench } from './bench.js';
import { allocators, table } from './measures/parts.js';
import { client, latency, single } from './measures/singles.js';
import { footprint, scale } from './measures/size.js';
import { batches, nodes } from './measures/throughput.js';

const MEASURES = { batches, single, client, latency, footprint, scale, nodes, table, allocators };
const NAMES = Object.keys(MEASURES) as (keyof typeof MEASURES)[];

const { only, rounds, keys, without, out } = new Command('npm run bench --')
  .description('Measures internd beside its peers, on loopback.')
  .option('--only <names>', 'the measures', someOf(NAMES), NAMES)
  .option('--rounds <number>', 'times to run each system', between(1, 100), 5)
  .option('--keys <number>', 'the most keys in a run', between(1000, 1_000_000), 1_000_000)
  .option('--without <systems...>', 'leave these out, by the names in the tables', [])
  .option('--out <directory>', 'write bench.json and throughput.svg there')
  .parse()
  .opts<{ only: typeof NAMES; rounds: number; keys: number; without: string[]; out?: string }>();

exitOnSignals();
const bench = new Bench(rounds, keys, without);
for (const name of only) await bench.unlessMissing(() => MEASURES[name](bench));

console.log(`${describeMachine()}; ${rounds} interleaved rounds\n\n${bench.results.render()}`);
for (const problem of bench.missing) console.log(`Left out. ${problem}`);
if (out !== undefined) {
  await mkdir(out, { recursive: true });
  await writeFile(join(out, 'bench.json'), JSON.stringify(bench.results.figures, null, 2));
  await writeFile(
    join(out, 'throughput.svg'),
    bench.results.chart(/^[\d,]+ \w+, \w+: \w+ strings/),
  );
}
