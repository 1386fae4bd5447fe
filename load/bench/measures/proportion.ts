/* Requests whose cost could grow faster than their size. Each is timed beside a like piece of work. */
import { Transport } from '../../../src/client/transport.js';
import { KIB } from '../../../src/allocators/primitives/heap.js';
import { parseJson } from '../../../src/wire/errors.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import { inBatches, indexes } from '../../lists.js';
import { quantile } from '../../statistics.js';
import type { Bench } from '../bench.js';
import { EARLIER, internd } from '../systems/http.js';
import { withFresh } from '../systems/system.js';

const FLAGS = ['--max-namespaces', '10000'];
const SAMPLES = 100;

interface Probe {
  readonly figure: string;
  readonly atMost: number;
  ratio(transport: Transport): Promise<number>;
}

function post(transport: Transport, path: string, json: object): Promise<unknown> {
  const body = Buffer.from(JSON.stringify(json));
  return transport.fetch({ method: 'POST', path, body, type: MEDIA_TYPES.json });
}

async function medianMs(count: number, work: (index: number) => Promise<unknown>): Promise<number> {
  const timesMs: number[] = [];
  for (const index of indexes(count)) {
    const startMs = performance.now();
    await work(index);
    timesMs.push(performance.now() - startMs);
  }
  return quantile(timesMs, 0.5);
}

async function paging(transport: Transport): Promise<number> {
  const pageAllMs = async (count: number): Promise<number> => {
    const strings = indexes(count).map((index) => 'p'.repeat(8 * KIB) + index);
    for (const batch of inBatches(strings, 500))
      await post(transport, 'v1/intern', { strings: batch });
    return medianMs(3, async () => {
      for (let query: string | null = ''; query !== null;) {
        const page = await transport.fetch({ method: 'GET', path: `v1/strings?limit=20${query}` });
        const { next } = parseJson<{ next: string | null }>(page.body.toString());
        query = next && `&cursor=${next}`;
      }
    });
  };
  const fewMs = await pageAllMs(250);
  return (await pageAllMs(1000)) / fewMs;
}

async function creating(transport: Transport): Promise<number> {
  let made = 0;
  const create = (): Promise<unknown> =>
    transport.fetch({ method: 'PUT', path: `v1/namespaces/n${made++}` });
  const createAtMs = async (count: number): Promise<number> => {
    while (made < count) await create();
    return medianMs(SAMPLES, create);
  };
  const earlyMs = await createAtMs(300);
  return (await createAtMs(8000)) / earlyMs;
}

/** Two copies make an answer of about the size of the description. */
async function describing(transport: Transport): Promise<number> {
  await post(transport, 'v1/intern', { string: '\x01'.repeat(64 * KIB) });
  const resolveMs = await medianMs(SAMPLES, () => post(transport, 'v1/resolve', { ids: [0, 0] }));
  const describe = (): Promise<unknown> => transport.fetch({ method: 'GET', path: 'v1/strings/0' });
  return (await medianMs(SAMPLES, describe)) / resolveMs;
}

const PROBES: Probe[] = [
  { figure: 'paging 4 times the strings, with an 8 KiB prefix', atMost: 5, ratio: paging },
  { figure: 'creating the 8,000th namespace, beside the 300th', atMost: 1.5, ratio: creating },
  { figure: 'describing 64 KiB of control bytes, beside a resolve', atMost: 3, ratio: describing },
];

export async function proportion(bench: Bench): Promise<void> {
  const { results, earlier } = bench;
  const systems = [internd('internd', FLAGS)];
  if (earlier !== undefined) systems.push(internd(EARLIER, FLAGS, 'json', earlier));
  for (const probe of PROBES) {
    const figure = `${probe.figure}: × the time`;
    await bench.interleave(figure, systems, (system) =>
      withFresh(system, async ({ port }) => {
        const transport = new Transport({ url: `http://127.0.0.1:${port}` });
        const ratio = await probe.ratio(transport).finally(() => transport.close());
        results.record(figure, system.name, ratio);
        if (system.name !== EARLIER) results.record(figure, 'the bound', probe.atMost);
      }),
    );
    results.aim(figure, 'internd', 'the bound', { atMost: 1 });
  }
}
