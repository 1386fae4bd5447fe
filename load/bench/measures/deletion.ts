import { quantile } from '../../statistics.js';
import { Client } from '../../../src/client/client.js';
import { Transport } from '../../../src/client/transport.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import { inBatches } from '../../lists.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { internd } from '../systems/http.js';
import { Passes, withFresh } from '../systems/system.js';

const KEYS_PER_DELETED = 4;
const DELETE_BATCH = 100_000;

/** The time of each call, made one after another for as long as `work` runs. */
async function latenciesDuring(
  work: Promise<unknown>,
  call: (round: number) => Promise<unknown>,
): Promise<number[]> {
  let isDone = false;
  const ended = work.finally(() => (isDone = true));
  const latenciesMs: number[] = [];
  while (!isDone) {
    const startMs = performance.now();
    await call(latenciesMs.length);
    latenciesMs.push(performance.now() - startMs);
  }
  await ended;
  return latenciesMs;
}

/** Deletes one word in four, and compacts, beside a reader and a writer of single strings. */
export function deletion(bench: Bench): Promise<void> {
  const keys = DATASETS.words(KEYS_PER_DELETED * bench.keys);
  const doomed = keys.filter((_, index) => index % KEYS_PER_DELETED === 1);
  const bodies = inBatches(doomed, DELETE_BATCH).map((strings) =>
    Buffer.from(JSON.stringify({ strings })),
  );
  const subject = `${doomed.length.toLocaleString('en-US')} of ${keys.length.toLocaleString('en-US')} words`;
  return bench.interleave('deletion', [internd()], (system) =>
    withFresh(system, async (running) => {
      await new Passes(keys).run(running, 'new');
      globalThis.gc?.();
      const options = { url: `http://127.0.0.1:${running.port}`, cacheSize: 0 };
      const [transport, client] = [new Transport(options), new Client(options)];
      const steps = {
        async delete(): Promise<void> {
          for (const body of bodies)
            await transport.fetch({
              method: 'POST',
              path: 'v1/delete',
              type: MEDIA_TYPES.json,
              body,
            });
        },
        compact: () => transport.fetch({ method: 'POST', path: 'v1/namespaces/default/compact' }),
      };
      for (const [name, step] of Object.entries(steps)) {
        const record = (figure: string, ms: number): void =>
          bench.results.record(`${name} ${subject}: ${figure}, ms`, system.name, ms);
        const startMs = performance.now();
        const work = step().then(() => record('in all', performance.now() - startMs));
        const [reads, writes] = await Promise.all([
          latenciesDuring(work, () => client.lookup(keys[0])),
          latenciesDuring(work, (round) => client.intern(`${name} ${round}`)),
        ]);
        record('longest read', quantile(reads, 1));
        record('longest write', quantile(writes, 1));
      }
    }),
  );
}
