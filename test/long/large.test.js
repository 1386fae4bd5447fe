import { expect, test } from 'vitest';
import { GIB } from '#dist/src/allocators/primitives/heap.js';
import { TEXT } from '../helpers/api.js';
import { range, seeded } from '../helpers/random.js';
import { spawnServer, tempDirectory } from '../helpers/server.js';
import { drawText } from '../table/subjects.js';

const BATCH = 100_000;
const COUNT = 370 * BATCH;

/** Printable characters at random, which do not compress. */
const NOISE = drawText(seeded(), String.fromCharCode(...range(94, 33)), 2 ** 20);

function stringOf(id) {
  const scrambled = Math.imul(id, 0x9e3779b9) >>> 0;
  const start = scrambled % (NOISE.length - 256);
  return `${scrambled}/${NOISE.slice(start, start + 246)}`;
}

async function expectSample(api) {
  const random = seeded();
  const ids = [0, 2 ** 24, COUNT - 1, ...range(50_000).map(() => random.below(COUNT))];
  expect(await api.resolve(ids)).toEqual(ids.map(stringOf));
  expect(await api.lookup(ids.map(stringOf))).toEqual(ids);
  expect(await api.leakedBytes()).toBe(0);
}

test('more than 2^24 strings, in one namespace of over 9 GiB, survive a restart', async () => {
  const flags = ['--data-dir', tempDirectory(), '--memory', '13GiB'];
  const api = await spawnServer(...flags);
  for (let first = 0; first < COUNT; first += BATCH) {
    await api.ok('POST', '/v1/intern', range(BATCH, first).map(stringOf).join('\n'), TEXT);
  }
  const { heap, namespaces } = await api.stats();
  console.log({ strings: namespaces[0].strings, heapGiB: heap.usedBytes / GIB, heaps: heap.count });
  expect(namespaces[0].strings).toBeGreaterThan(2 ** 24);
  expect(heap.usedBytes).toBeGreaterThan(9 * GIB);
  expect(namespaces[0].bytes).toBeGreaterThan(8 * GIB);
  await expectSample(api);
  await api.process.stop('SIGKILL');
  await expectSample(await spawnServer(...flags));
});
