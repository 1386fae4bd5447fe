import { availableParallelism } from 'node:os';
import { type Command, Option } from 'commander';
import { SCRATCH_ALLOCATORS, TABLE_ALLOCATORS } from '../src/allocators/options.js';
import { allocatorName, loadPlugins } from '../src/allocators/plugin.js';
import {
  between,
  encodingName,
  listOf,
  serverUrl,
  setting,
  someOf,
  withTlsFlags,
} from '../src/cli/flags.js';
import { exit, exitOnSignals, stopSignal } from '../src/cli/signals.js';
import { DEFAULTS } from '../src/store/config/config.js';
import { type ScenarioName, SCENARIOS } from './http/scenarios.js';
import type { LoadOptions } from './options.js';
import { type WorkloadName, WORKLOADS } from './threads/workloads.js';

const SCENARIO_NAMES = Object.keys(SCENARIOS) as ScenarioName[];
const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
const CORES = Math.min(availableParallelism(), 64);

const FULL = { rounds: 5, keys: 500_000, durationMs: 400, rateSeconds: 6 };
const QUICK = { rounds: 3, keys: 50_000, durationMs: 60, rateSeconds: 3 };
const PACED_SCENARIOS: ScenarioName[] = ['single', 'mixed'];

type Sizes = keyof typeof FULL | 'workloads' | 'scenarios';
type Flags = Omit<LoadOptions, Sizes> & Partial<Pick<LoadOptions, Sizes>> & { quick?: boolean };

function flag(
  flags: string,
  help: string,
  parse: (text: string) => unknown,
  usual?: number | (string | number)[],
): Option {
  const option = new Option(flags, help).argParser(parse);
  return usual === undefined ? option : option.default(usual, [usual].flat().join(','));
}

// prettier-ignore
const OPTIONS = [
  flag('--allocators <names>', `start a server for each: ${TABLE_ALLOCATORS.join(', ')}, or a plug-in's path or package`, listOf(String), ['smp', 'locked']),
  flag('--scratch-allocators <names>', 'and for each of these', listOf(String), [DEFAULTS.scratchAllocator]),
  flag('--workers <numbers>', 'and for each of these', listOf(between(1, 64)), [CORES]),
  new Option('--durable', 'give the servers a temporary data directory; otherwise they keep nothing'),
  flag('--url <url>', 'drive this server instead, in namespaces named load-*', serverUrl).conflicts(['allocators', 'scratchAllocators', 'workers', 'durable']),
  setting('--token <token>', 'the bearer token, for --url'),
  flag('--scenarios <names>', `over HTTP; or none (default: ${SCENARIO_NAMES.join(',')}; ${PACED_SCENARIOS.join(',')} with --rate)`, someOf(SCENARIO_NAMES, true)),
  flag('--workloads <names>', `on threads; or none (default: ${WORKLOAD_NAMES.join(',')}; none with --url or --rate)`, someOf(WORKLOAD_NAMES, true)),
  new Option('--corpus <file>', 'take the keys from this file, one a line'),
  flag('--encoding <name>', 'the encoding of a corpus that is not UTF-8', encodingName),
  flag('--seed <number>', 'for the keys and their order', between(0, 2 ** 31), 1),
  flag('--rounds <number>', `times to run each (default: ${FULL.rounds})`, between(2, 100)),
  flag('--keys <number>', `strings in each scenario (default: ${FULL.keys})`, between(100, 10_000_000)),
  flag('--batch <number>', 'strings in a request', between(1, 1_000_000), 1000),
  flag('--connections <number>', 'requests at once', between(1, 256), 4),
  flag('--rate <numbers>', 'send this many requests a second in all, whether or not answers have come', listOf(between(1, 100_000))),
  flag('--rate-seconds <number>', `length of a run at a rate (default: ${FULL.rateSeconds})`, between(1, 600)),
  flag('--threads <number>', 'threads in a workload', between(2, 64), Math.max(2, CORES)),
  flag('--duration-ms <number>', `length of a workload (default: ${FULL.durationMs})`, between(10, 10_000)),
  new Option('--quick', 'fewer rounds and shorter runs, for a first look'),
  new Option('--baseline <file>', 'an earlier report.json; fail if a choice got worse beyond noise'),
  new Option('--out <directory>', 'write report.json and report.html there'),
];

export function addLoad(program: Command): void {
  const command = withTlsFlags(program.command('load')).description(
    'load-test allocators against each other',
  );
  for (const option of OPTIONS) command.addOption(option);
  command.action(async (flags: Flags) => {
    const workloads = flags.url === undefined && !flags.rate ? WORKLOAD_NAMES : [];
    const scenarios = flags.rate ? PACED_SCENARIOS : SCENARIO_NAMES;
    const options = { ...(flags.quick ? QUICK : FULL), workloads, scenarios, ...flags };
    if (options.scenarios.length + options.workloads.length === 0) {
      throw new Error('There is nothing to run: give --scenarios or --workloads.');
    }
    const { locateAllocator } = await import('../src/store/config/locate-allocator.js');
    const locate = (
      flag: string,
      given: string[],
      builtIns: readonly string[],
    ): Promise<string[]> => Promise.all(given.map((each) => locateAllocator(flag, each, builtIns)));
    const allocators = await locate('--allocators', options.allocators, TABLE_ALLOCATORS);
    const scratchAllocators = await locate(
      '--scratch-allocators',
      options.scratchAllocators,
      SCRATCH_ALLOCATORS,
    );
    await loadPlugins([...allocators, ...scratchAllocators]);
    if (
      [allocators, scratchAllocators].some(
        (each) => new Set(each.map(allocatorName)).size < each.length,
      )
    )
      throw new Error(
        'Two of the allocators have the same name, and a report could not tell them apart.',
      );
    const { runLoad } = await import('./run.js');
    if (flags.url === undefined) exitOnSignals();
    else
      void stopSignal()
        .then((await import('./http/run.js')).interrupt)
        .then(exit);
    await runLoad({ ...options, allocators, scratchAllocators });
  });
}
