import { type Bench, withPostgres } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { FASTIFY_MAP, internd, interndOnPostgres } from '../systems/http.js';
import { REDIS } from '../systems/redis.js';
import { Passes, type System, withFresh } from '../systems/system.js';
import { postgresUpsert } from '../systems/upsert.js';

const figureOf = (subject: string, pass: string): string => `${subject}: ${pass} strings/s`;

/** Each run starts a new, cold server, sends every key, and sends them again in another order. */
function newThenKnown(bench: Bench, subject: string, keys: string[], all: System[]): Promise<void> {
  return bench.interleave(subject, all, (system) =>
    withFresh(system, async (running) => {
      const passes = new Passes(keys);
      for (const pass of ['new', 'known'] as const) {
        const { perSecond } = await passes.run(running, pass);
        bench.results.record(figureOf(subject, pass), system.name, perSecond);
      }
    }),
  );
}

export function batches(bench: Bench): Promise<void> {
  const { results } = bench;
  const variants = [
    internd('internd, binary', [], 'frames'),
    internd('internd, 1 worker', ['--workers', '1']),
  ];
  return withPostgres(async (postgres) => {
    for (const [name, dataset] of Object.entries(DATASETS)) {
      await bench.unlessMissing(async () => {
        const keys = dataset(bench.keys);
        const isWords = name === 'words';
        const subject = `${keys.length.toLocaleString('en-US')} ${name}`;
        const systems = [internd(), ...variants, REDIS, FASTIFY_MAP, postgresUpsert(postgres)];
        await newThenKnown(bench, subject, keys, systems);
        results.aim(figureOf(subject, 'new'), 'internd', REDIS.name, { atLeast: isWords ? 3 : 2 });
        const known = figureOf(subject, 'known');
        results.aim(known, 'internd', REDIS.name, { atLeast: isWords ? 2 : 1.3 });
        if (isWords) results.aim(known, 'internd', FASTIFY_MAP.name, { atLeast: 1.5 });
      });
    }
  });
}

export function nodes(bench: Bench): Promise<void> {
  const keys = DATASETS.words(bench.keys);
  return withPostgres(async (postgres) => {
    const one = interndOnPostgres('internd, 1 node', postgres, 1);
    const three = interndOnPostgres('internd, 3 nodes', postgres, 3);
    const upsert = postgresUpsert(postgres);
    await newThenKnown(bench, 'on PostgreSQL', keys, [one, three, upsert]);
    bench.results.aim(figureOf('on PostgreSQL', 'new'), one.name, upsert.name, { atLeast: 5 });
  });
}
