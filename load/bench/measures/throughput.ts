import { encodeIds, encodeValues } from '../../../src/client/interner/framing.js';
import { inBatches } from '../../lists.js';
import { type Bench, withPostgres } from '../bench.js';
import { DATASETS } from '../datasets.js';
import {
  builds,
  EARLIER,
  FASTIFY_MAP,
  internd,
  interndOnPostgres,
  SINK,
  timeFrames,
  WITH_TLS,
} from '../systems/http.js';
import { SERVERS } from '../systems/redis.js';
import {
  BATCH,
  mainThreadSeconds,
  Passes,
  type Running,
  type System,
  withFresh,
} from '../systems/system.js';
import { postgresUpsert } from '../systems/upsert.js';

const PHASES = ['cold', 'warm'] as const;

/** V8 takes a few thousand requests to compile Node's HTTP stack, which is more than one run. */
const WARM_AFTER_STRINGS = 4_000_000;

function figureOf(subject: string, phase: string, pass: string): string {
  return `${subject}, ${phase}: ${pass} strings/s`;
}

/**
 * A run sends every key, and then sends them again in another order. `cold` is a server's first
 * run. `warm` is one after it has served some millions of strings, and been emptied.
 */
function runs(
  bench: Bench,
  subject: string,
  keys: string[],
  warmed: System[],
  others: System[] = [],
): Promise<void> {
  const run = async (running: Running, name: string, phase?: string): Promise<void> => {
    const passes = new Passes(keys, name !== SINK.name);
    for (const pass of ['new', 'known'] as const) {
      const countsThread = phase === 'warm' && name === 'internd' && process.platform === 'linux';
      const before = countsThread ? mainThreadSeconds(running) : 0;
      const { perSecond } = await passes.run(running, pass);
      if (countsThread)
        bench.results.record(
          `${subject}: the HTTP thread's ns for a ${pass} string`,
          name,
          (1e9 * (mainThreadSeconds(running) - before)) / keys.length,
        );
      if (phase) bench.results.record(figureOf(subject, phase, pass), name, perSecond);
    }
    await running.empty();
  };
  const warmUpRuns = Math.min(5, Math.ceil(WARM_AFTER_STRINGS / (2 * keys.length)));
  return bench.interleave(subject, [...warmed, ...others], (system) =>
    withFresh(system, async (running) => {
      await run(running, system.name, 'cold');
      if (!warmed.includes(system)) return;
      for (let done = 1; done < warmUpRuns; done++) await run(running, system.name);
      await run(running, system.name, 'warm');
    }),
  );
}

async function onDataset(bench: Bench, name: keyof typeof DATASETS, upsert: System): Promise<void> {
  const keys = DATASETS[name](bench.keys);
  const isWords = name === 'words';
  const subject = `${keys.length.toLocaleString('en-US')} ${name}`;
  const variants = isWords
    ? [
        internd('internd, binary', [], 'frames'),
        internd('internd, 1 worker', ['--workers', '1']),
        WITH_TLS,
      ]
    : [];
  await runs(
    bench,
    subject,
    keys,
    [...builds(bench.earlier), ...variants, ...SERVERS, FASTIFY_MAP, SINK],
    [upsert],
  );
  const aim = (pass: string, peers: readonly { name: string }[], atLeast: number): void =>
    bench.results.aim(figureOf(subject, 'warm', pass), 'internd', peers, { atLeast });
  const isShort = isWords || name === 'UUIDs';
  aim('new', SERVERS, isShort ? 4 : 3.5);
  aim('known', SERVERS, isShort ? 2.5 : 1.7);
  for (const pass of ['new', 'known']) aim(pass, [{ name: EARLIER }], 0.9);
  if (!isWords) return;
  aim('known', [FASTIFY_MAP], 1.5);
  for (const pass of ['new', 'known'])
    bench.results.aim(figureOf(subject, 'warm', pass), WITH_TLS.name, 'internd', { atLeast: 0.8 });
}

export function batches(bench: Bench): Promise<void> {
  return withPostgres(async (postgres) => {
    for (const name of ['words', 'UUIDs', 'paths', 'series'] as const) {
      await bench.unlessMissing(() => onDataset(bench, name, postgresUpsert(postgres)));
    }
  });
}

/** In the binary format, after two passes to warm the server. */
export async function resolve(bench: Bench): Promise<void> {
  const figure = 'words, in batches: ids resolved/s';
  const keys = DATASETS.words(bench.keys);
  await bench.interleave('resolve', builds(bench.earlier), (system) =>
    withFresh(system, async (running) => {
      const passes = new Passes(keys);
      // Over one connection, a key's id is its place in the list.
      await passes.run(running, 'new', undefined, 1);
      const batches = inBatches(passes.reshuffled(), BATCH);
      const bodies = batches.map(encodeIds);
      await timeFrames(running, 'resolve', [...bodies, ...bodies]);
      const { seconds, answers } = await timeFrames(running, 'resolve', bodies);
      if (batches.some((ids, at) => !answers[at].equals(encodeValues(ids.map((id) => keys[id]))))) {
        throw new Error('An id was resolved to the wrong string.');
      }
      bench.results.record(figure, system.name, keys.length / seconds);
    }),
  );
  bench.results.aim(figure, 'internd', EARLIER, { atLeast: 1.3 });
}

export function nodes(bench: Bench): Promise<void> {
  const subject = 'words on PostgreSQL';
  const keys = DATASETS.words(bench.keys);
  return withPostgres(async (postgres) => {
    const one = interndOnPostgres('internd, 1 node', postgres, 1);
    const three = interndOnPostgres('internd, 3 nodes', postgres, 3);
    const upsert = postgresUpsert(postgres);
    const earlier =
      bench.earlier === undefined ? [] : [interndOnPostgres(EARLIER, postgres, 1, bench.earlier)];
    await runs(bench, subject, keys, [one, three, ...earlier, upsert]);
    bench.results.aim(figureOf(subject, 'warm', 'new'), three.name, one.name, { atLeast: 0.5 });
    // An earlier build checks no lease, so this is what that costs.
    bench.results.aim(figureOf(subject, 'warm', 'known'), one.name, EARLIER, { atLeast: 0.9 });
    bench.results.aim(figureOf(subject, 'warm', 'new'), one.name, upsert.name, { atLeast: 10 });
    for (const phase of PHASES)
      bench.results.aim(figureOf(subject, phase, 'new'), one.name, EARLIER, { atLeast: 0.9 });
  });
}
