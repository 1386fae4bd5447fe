/* The bytes that a string takes in the table once it is sealed. They do not depend on the machine. */
import { setTimeout as sleep } from 'node:timers/promises';
import { encodeValues } from '../../../src/client/interner/framing.js';
import type { Value } from '../../../src/client/interner/types.js';
import { KIB, MIB } from '../../../src/allocators/primitives/heap.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import { allocatorTotal, fetchStats } from '../../http/stats.js';
import { inBatches, indexes } from '../../lists.js';
import { Random } from '../../random.js';
import { sum } from '../../statistics.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { builds, EARLIER, transportTo } from '../systems/http.js';
import { type Running, withFresh } from '../systems/system.js';

const BATCH_BYTES = MIB;
const MAX_BATCH = 10_000;
const SETTLE_MS = 500;
const PREFIX_BYTES = 300;

interface Case {
  /** The keys of each namespace. */
  readonly make: (keys: number) => Value[][];
  /** The most that a string should take, where there is a goal beside the earlier build's. */
  readonly goalBytes?: number;
}

function randomBytes(count: number, length: number): Buffer[] {
  const random = new Random(1);
  const all = Buffer.alloc(count * length).map(() => random.below(256)) as Buffer;
  return indexes(count).map((at) => all.subarray(at * length, (at + 1) * length));
}

function prefixed(keys: number, prefixCount: number): string[] {
  const random = new Random(1);
  const prefixes = randomBytes(prefixCount, PREFIX_BYTES / 2).map((bytes) => bytes.toString('hex'));
  return DATASETS.words(keys).map((word) => random.pick(prefixes) + word);
}

const CASES: Record<string, Case> = {
  'all the words': { make: () => [DATASETS.words(Infinity)], goalBytes: 16.5 },
  UUIDs: { make: (keys) => [DATASETS.UUIDs(keys)], goalBytes: 31 },
  paths: { make: (keys) => [DATASETS.paths(keys)] },
  series: { make: (keys) => [DATASETS.series(keys)] },
  'random bytes': { make: (keys) => [randomBytes(keys, 24)] },
  'random strings of 64 KiB': { make: (keys) => [randomBytes(Math.ceil(keys / 1000), 64 * KIB)] },
  'words, then UUIDs, then series': {
    make: (keys) => [
      (['words', 'UUIDs', 'series'] as const).flatMap((name) => DATASETS[name](keys / 4)),
    ],
  },
  '1,000 small namespaces': { make: (keys) => inBatches(DATASETS.words(keys / 10), keys / 10_000) },
  'one long prefix': { make: (keys) => [prefixed(keys / 4, 1)] },
  '200 long prefixes': { make: (keys) => [prefixed(keys / 4, 200)] },
};

async function load(running: Running, namespace: string, keys: Value[]): Promise<void> {
  const transport = transportTo(running);
  await transport.fetch({ method: 'PUT', path: `v1/namespaces/${namespace}` });
  const size = Math.min(MAX_BATCH, Math.ceil(BATCH_BYTES / keys[0].length));
  for (const batch of inBatches(keys, size)) {
    const call = { path: 'v1/intern', query: { namespace }, type: MEDIA_TYPES.frames };
    await transport.fetch({ method: 'POST', ...call, body: encodeValues(batch) });
  }
}

/** The pages that the tables hold, once sealing has stopped changing them. */
export async function sealedBytes(running: Running): Promise<number> {
  for (let last = NaN; ; await sleep(SETTLE_MS)) {
    const bytes = allocatorTotal(
      await fetchStats(transportTo(running)),
      ['table'],
      'reservedBytes',
    );
    if (bytes === last) return bytes;
    last = bytes;
  }
}

export async function heap(bench: Bench): Promise<void> {
  const { results } = bench;
  for (const [name, { make, goalBytes }] of Object.entries(CASES)) {
    const namespaces = make(bench.keys);
    const count = sum(namespaces.map((keys) => keys.length));
    const figure = `${name}: heap bytes a string`;
    await bench.interleave(name, builds(bench.earlier), (system) =>
      withFresh(system, async (running) => {
        for (const [at, keys] of namespaces.entries()) await load(running, `n${at}`, keys);
        results.record(figure, system.name, (await sealedBytes(running)) / count);
        if (system.name === EARLIER) return;
        const stats = await fetchStats(transportTo(running));
        results.record(figure, 'the text', sum(stats.namespaces.map(({ bytes }) => bytes)) / count);
        if (goalBytes !== undefined) results.record(figure, 'the goal', goalBytes);
      }),
    );
    results.aim(figure, 'internd', EARLIER, { atMost: 1.1 });
    results.aim(figure, 'internd', 'the goal', { atMost: 1 });
  }
}
