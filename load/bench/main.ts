import { mkdir, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { between, someOf } from '../../src/cli/flags.js';
import { exitOnSignals } from '../../src/cli/signals.js';
import { describeMachine } from '../machine.js';
import { Bench } from './bench.js';
import { deletion } from './measures/deletion.js';
import { expiry } from './measures/expiry.js';
import { command, files, python } from './measures/files.js';
import { large } from './measures/large.js';
import { library } from './measures/library.js';
import { moving } from './measures/moving.js';
import { heap } from './measures/memory.js';
import { allocators, table } from './measures/parts.js';
import { proportion } from './measures/proportion.js';
import { sizes, sizesChart, small } from './measures/requests.js';
import { client, latency, single } from './measures/singles.js';
import { footprint, scale } from './measures/size.js';
import { batches, nodes, resolve as resolveIds } from './measures/throughput.js';
import { VERSIONS } from './systems/redis.js';

const MEASURES = {
  batches,
  resolve: resolveIds,
  sizes,
  small,
  single,
  client,
  latency,
  footprint,
  heap,
  deletion,
  expiry,
  scale,
  proportion,
  nodes,
  files,
  moving,
  command,
  library,
  python,
  table,
  allocators,
  large,
};
const NAMES = Object.keys(MEASURES) as (keyof typeof MEASURES)[];
/** `large` takes minutes and gigabytes, and so runs only when it is asked for. */
const USUAL_NAMES = NAMES.filter((name) => name !== 'large');

interface Flags {
  only: typeof NAMES;
  rounds: number;
  keys: number;
  without: string[];
  earlier?: string;
  out?: string;
}

const { only, rounds, keys, without, earlier, out } = new Command('npm run bench --')
  .description('Measures internd beside its peers, on loopback.')
  .option('--only <names>', 'the measures', someOf(NAMES), USUAL_NAMES)
  .option('--rounds <number>', 'times to run each system', between(1, 100), 5)
  .option('--keys <number>', 'the most keys in a run', between(1000, 1_000_000), 1_000_000)
  .option('--without <systems...>', 'leave these out, by the names in the tables', [])
  .option('--earlier <checkout>', 'a built checkout of an earlier commit, to measure as well')
  .option('--out <directory>', 'write bench.json and the charts there')
  .parse()
  .opts<Flags>();

exitOnSignals();
const bench = new Bench(rounds, keys, without, earlier && resolve(earlier, 'dist/bin/internd.js'));
for (const name of only) await bench.unlessMissing(() => MEASURES[name](bench));

console.log(
  `${describeMachine()}; ${rounds} interleaved rounds; ${[...VERSIONS].join(', ')}\n\n${bench.results.render()}`,
);
for (const problem of bench.missing) console.log(`Left out. ${problem}`);
if (out !== undefined) {
  await mkdir(out, { recursive: true });
  await writeFile(join(out, 'bench.json'), JSON.stringify(bench.results.figures, null, 2));
  if (only.includes('batches')) {
    const chart = bench.results.chart(/^[\d,]+ \w+, \w+: \w+ strings/);
    await writeFile(join(out, 'throughput.svg'), chart);
  }
  const bySize = sizesChart(bench.results);
  if (bySize) await writeFile(join(out, 'request-sizes.svg'), bySize);
}
