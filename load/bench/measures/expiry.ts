/* Known strings in a namespace with expiry, beside one without. The whole run is inside one generation. */
import { Transport } from '../../../src/client/transport.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { internd } from '../systems/http.js';
import { type Pass, Passes, type Running, withFresh } from '../systems/system.js';

const [WITH, WITHOUT] = [internd('internd, expiry'), internd()];
const SETTINGS = { expireAfterSeconds: 7_776_000 };
const MAX_SINGLES = 50_000;

async function turnOnExpiry({ port }: Running): Promise<void> {
  const transport = new Transport({ url: `http://127.0.0.1:${port}` });
  const body = Buffer.from(JSON.stringify(SETTINGS));
  await transport
    .fetch({ method: 'PUT', path: 'v1/namespaces/default', type: MEDIA_TYPES.json, body })
    .finally(() => transport.close());
}

export async function expiry(bench: Bench): Promise<void> {
  const keys = DATASETS.words(bench.keys);
  const timed: [figure: string, pass: Pass, count: number][] = [
    ['expiry, known words in batches: strings a second', 'known', keys.length],
    [
      'expiry, known words one by one: requests a second',
      'single',
      Math.min(keys.length, MAX_SINGLES),
    ],
  ];
  await bench.interleave('expiry', [WITH, WITHOUT], (system) =>
    withFresh(system, async (running) => {
      if (system === WITH) await turnOnExpiry(running);
      const passes = new Passes(keys);
      await passes.run(running, 'new');
      for (const [figure, pass, count] of timed) {
        const order = passes.reshuffled(count);
        // The first pass warms the server up, and logs any mark that the generation still lacks.
        await passes.run(running, pass, order);
        const { perSecond } = await passes.run(running, pass, order);
        bench.results.record(figure, system.name, perSecond);
      }
    }),
  );
  for (const [figure] of timed)
    bench.results.aim(figure, WITH.name, WITHOUT.name, { atLeast: 0.9 });
}
