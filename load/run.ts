import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Progress, writeOut } from '../src/cli/terminal.js';
import { DEFAULTS } from '../src/store/config/config.js';
import { choicesOf } from './choices.js';
import type { Plan } from './http/plan.js';
import { runScenario } from './http/run.js';
import { type ScenarioName, SCENARIOS } from './http/scenarios.js';
import { corpusKeys, generatedKeys } from './keys.js';
import { inTurn } from './lists.js';
import { describeMachine } from './machine.js';
import type { LoadOptions } from './options.js';
import { Random } from './random.js';
import { readBaseline, regressionsOf } from './report/baseline.js';
import { renderHtml } from './report/html.js';
import { summarize } from './report/summary.js';
import { renderText } from './report/text.js';
import { addSample, type Trial } from './sample.js';
import { runWorkload } from './threads/run.js';
import { subjectName, type SubjectSpec } from './threads/subjects.js';
import { canRun, WORKLOADS } from './threads/workloads.js';

/** Says which run starts now. */
type Announce = (trial: Trial, choice: string) => void;

interface Stage {
  readonly trials: Trial[];
  runRound(round: number, announce: Announce): Promise<void>;
}

function noSamples(choices: string[]): Trial['samples'] {
  return new Map(choices.map((choice) => [choice, []]));
}

async function httpStage(options: LoadOptions): Promise<Stage> {
  const { corpus, encoding, seed, scenarios, connections } = options;
  const source = corpus ? await corpusKeys(corpus, encoding, seed) : generatedKeys(seed);
  const keys = source(options.keys);
  const planOf = (name: ScenarioName): Plan =>
    SCENARIOS[name].plan({ ...options, random: new Random(seed) });
  const choices = scenarios.length > 0 ? choicesOf(options) : [];
  const trials = scenarios.flatMap((name) =>
    (options.rate?.toSorted((left, right) => left - right) ?? [undefined]).map((rate) => {
      const samples = noSamples(choices.map((choice) => choice.name));
      return {
        kind: 'http',
        name,
        rate,
        description: SCENARIOS[name].description,
        samples,
      } as const;
    }),
  );
  const runRound: Stage['runRound'] = async (round, announce) => {
    for (const choice of inTurn(choices, round)) {
      await choice.use(async (target) => {
        // Unmeasured, so that the first scenario does not pay for compiling the server.
        await runScenario(target, planOf('zipf'), keys, { connections });
        for (const trial of trials) {
          announce(trial, choice.name);
          const rate =
            trial.rate === undefined
              ? undefined
              : { perSecond: trial.rate, seconds: options.rateSeconds };
          addSample(
            trial,
            choice.name,
            await runScenario(target, planOf(trial.name), keys, { connections, rate }),
          );
        }
      });
    }
  };
  return { trials, runRound };
}

function threadStage(options: LoadOptions): Stage {
  const specs: SubjectSpec[] = [
    ...options.allocators.map((name) => ({ kind: 'table', name }) as const),
    ...options.scratchAllocators.map((name) => ({ kind: 'scratch', name }) as const),
    { kind: 'host' },
  ];
  const runs = options.workloads.map((name) => {
    const able = specs.filter((spec) => canRun(name, spec));
    const { description } = WORKLOADS[name];
    const samples = noSamples(able.map(subjectName));
    return { name, able, trial: { kind: 'threads', name, description, samples } as const };
  });
  const runRound: Stage['runRound'] = async (round, announce) => {
    for (const { name, able, trial } of runs) {
      for (const spec of inTurn(able, round)) {
        announce(trial, subjectName(spec));
        addSample(trial, subjectName(spec), await runWorkload(name, spec, options));
      }
    }
  };
  return { trials: runs.map(({ trial }) => trial), runRound };
}

/** Throws, once it has written its report, if anything leaked or got worse. */
export async function runLoad(options: LoadOptions): Promise<void> {
  const { out, rounds, keys, batch, connections, threads, seed } = options;
  if (out !== undefined) await mkdir(out, { recursive: true });
  const stages = [await httpStage(options), threadStage(options)];
  const trials = stages.flatMap((stage) => stage.trials);
  const storage = options.url ? "the server's" : options.durable ? 'a data directory' : 'ephemeral';
  const corpus = options.corpus ?? 'generated';
  const settings = {
    machine: describeMachine(),
    rounds,
    keys,
    corpus,
    seed,
    batch,
    connections,
    threads,
    storage,
  };
  const baseline =
    options.baseline === undefined
      ? undefined
      : await readBaseline(options.baseline, settings, trials);
  const total = rounds * trials.reduce((runs, trial) => runs + trial.samples.size, 0);
  const progress = new Progress();
  let started = 0;
  const announce: Announce = (trial, choice) => {
    started++;
    progress.update(() => `Run ${started} of ${total}: ${trial.name}, ${choice}`);
  };
  try {
    for (let round = 0; round < rounds; round++) {
      for (const stage of stages) await stage.runRound(round, announce);
    }
  } finally {
    progress.clear();
  }

  const defaultChoice =
    options.scenarios.length > 0
      ? choicesOf(options).find((each) => each.isDefault)?.name
      : DEFAULTS.allocator;
  const summary = summarize(trials, settings, defaultChoice);
  const regressions = baseline && regressionsOf(summary, baseline);
  const report = { ...summary, isQuick: options.quick, regressions };
  await writeOut(renderText(report));
  if (out !== undefined) {
    await writeFile(join(out, 'report.json'), `${JSON.stringify(report, null, 2)}\n`);
    await writeFile(join(out, 'report.html'), renderHtml(report));
    await writeOut(`The report is in ${join(out, 'report.html')}.\n`);
  }
  if (report.sections.some(({ rows }) => rows.some((row) => Boolean(row.leakedBytes)))) {
    throw new Error('Memory leaked: see the last column.');
  }
  if (report.regressions?.length) throw new Error('This run is worse than its --baseline.');
}
