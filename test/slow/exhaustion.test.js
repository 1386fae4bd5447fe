import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { parseSize } from '#dist/src/wire/text/sizes.js';
import { coded, entryLines } from '../helpers/api.js';
import { failOnce, ModelDisk } from '../helpers/model-disk.js';
import { range, seeded, words } from '../helpers/random.js';
import { eventually, fileStorage, serve } from '../helpers/server.js';

const KNOWN = words(2000, 'known');

async function expectKnownToWork(api) {
  expect(await api.intern(KNOWN)).toEqual(range(KNOWN.length));
  expect(await api.intern(['known7'])).toEqual([7]);
  expect(await api.resolve([7])).toEqual(['known7']);
  expect(await api.leakedBytes()).toBe(0);
}

async function serveOn(disk) {
  const api = await serve({ storage: fileStorage() }, { disk });
  await api.intern(KNOWN);
  return api;
}

test('a full disk refuses new strings, burns no id, and mends by itself', async () => {
  const disk = new ModelDisk();
  const api = await serveOn(disk);
  disk.freeBytes = 50;
  const refused = await api.send('POST', '/v1/intern', { strings: words(100, 'refused') });
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
  expect(refused.json).toEqual(
    coded('STORAGE_UNAVAILABLE', { message: expect.stringContaining('ENOSPC') }),
  );
  await expect(api.put('other')).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
  expect(await api.lookup(['refused0'])).toEqual([null]);
  expect(await api.metric('internd_storage_available')).toBe(0);
  await expectKnownToWork(api);

  disk.freeBytes = Infinity;
  expect(await eventually(() => api.intern(['later', 'refused9']))).toEqual([2000, 2001]);
  const reopened = await serveOn(disk.afterPowerLoss(seeded()));
  expect(await reopened.export()).toBe(entryLines([...KNOWN, 'later', 'refused9']));
});

test('a full disk is reported once, however many writes it fails', async () => {
  const disk = new ModelDisk();
  const api = await serveOn(disk);
  const reports = () => api.messages.filter((message) => /ENOSPC/.test(JSON.stringify(message)));
  for (const outages of [1, 2]) {
    disk.freeBytes = 0;
    for (const maxStrings of [5000, 5001, 5002])
      await expect(api.put('default', { maxStrings })).rejects.toEqual(
        coded('STORAGE_UNAVAILABLE'),
      );
    expect(reports()).toHaveLength(outages);
    disk.freeBytes = Infinity;
    await eventually(() => api.intern([`later${outages}`]));
  }
});

test.each(['sync', 'syncDirectory'])('after a failed %s, writes stop for good', async (step) => {
  const disk = new ModelDisk();
  const api = await serveOn(disk);
  await api.put('other');
  failOnce(disk, step);
  const stopped = coded('STORAGE_UNAVAILABLE', { message: expect.stringContaining('restart') });
  await expect(step === 'sync' ? api.intern(['new']) : api.put('new')).rejects.toEqual(stopped);

  const steps = [];
  disk.onStep = (name) => steps.push(name);
  await expect(api.intern(['new'], 'other')).rejects.toEqual(stopped);
  await expect(api.drop('other')).rejects.toEqual(stopped);
  await expect(api.delete({ string: 'new' })).rejects.toEqual(stopped);
  expect(await api.lookup(['new'])).toEqual([null]);
  await expectKnownToWork(api);
  await api.close();
  expect(steps).toEqual([]);
  for (const after of [disk.afterKill(), disk.afterPowerLoss(seeded())]) {
    expect(await (await serveOn(after)).intern(['new'])).toEqual([2000]);
  }
});

test.each(['smp', 'locked', 'arena', 'pool', 'page', 'debug'])(
  'a full heap under %s refuses new strings, and the store opens again',
  async (allocator) => {
    const config = { storage: fileStorage(), memoryBytes: 24 * MIB, allocator };
    const api = await serve({ ...config, scratchAllocator: 'arena' });
    await api.intern(KNOWN);
    const fill = async () => {
      for (let round = 0; ; round++) await api.intern(words(2000, `${round}-`.repeat(10)));
    };
    await expect(fill()).rejects.toEqual(coded('OUT_OF_MEMORY', { statusCode: 507 }));
    await expectKnownToWork(api);
    const before = await api.export();
    await api.close();

    const reopened = await serve(config);
    expect(await reopened.export()).toBe(before);
    await expectKnownToWork(reopened);
  },
);

test('dropping a namespace gives a full heap room again', async () => {
  const api = await serve({ memoryBytes: 24 * MIB, allocator: 'smp' });
  await api.put('junk');
  const fill = async (name) => {
    for (let round = 0; ; round++) await api.intern(words(5000, `${round}-`), name);
  };
  await expect(fill('junk')).rejects.toEqual(coded('OUT_OF_MEMORY'));
  const { strings } = await api.info('junk');
  await api.drop('junk');
  await expect(fill('default')).rejects.toEqual(coded('OUT_OF_MEMORY'));
  expect((await api.info()).strings).toBeGreaterThan(0.9 * strings);
});

test('a store that is too large says how much it needs, and that is enough', async () => {
  const config = { storage: fileStorage(), allocator: 'smp' };
  const api = await serve(config);
  await api.intern(words(900_000, 'some/path/'));
  await api.close();
  const error = await serve({ ...config, memoryBytes: 16 * MIB }).catch((refusal) => refusal);
  const [, needed] = /900000 strings do not fit .* --memory (\w+)\.$/.exec(error.message);
  const reopened = await serve({ ...config, memoryBytes: parseSize(needed) });
  expect((await reopened.info()).strings).toBe(900_000);
});

const PRIMES = [2, 3, 5, 7, 11, 13];
const odds = range(2500).map((at) => 2 * at + 1);

/** Each gives the strings of a namespace's next batch. */
const SHAPES = {
  'prefixes of each other': (round) =>
    [...odds, ...odds.map((length) => length + 1)]
      .slice((round % 100) * 50, (round % 100) * 50 + 50)
      .map((length) => String(Math.floor(round / 100)) + 'q'.repeat(length)),
  'short words': (round) => words(3000, `${round}-`),
  'sizes that grow': (round) =>
    PRIMES.map((prime) => `${round}.${prime}.`.padEnd(round * prime * 97, 'abc')),
  'a huge string now and then': (round) => [
    `${round}.`.padEnd(round % 4 === 3 ? 3 * MIB : 0.5 * MIB, 'xyz'),
  ],
};

async function fillAndRestart({ shape, namespaces, ...choices }) {
  const config = {
    storage: fileStorage(),
    scratchAllocator: 'arena',
    maxStringBytes: 8 * MIB,
    ...choices,
  };
  const api = await serve(config);
  const fill = async (name) => {
    await api.put(name);
    for (let round = 0; ; round++) await api.intern(SHAPES[shape](round), name);
  };
  for (const { reason } of await Promise.allSettled(words(namespaces).map(fill)))
    expect(reason).toEqual(coded('OUT_OF_MEMORY'));
  const before = (await api.ok('GET', '/v1/namespaces')).json;
  await api.close();
  const reopened = await serve(config);
  expect((await reopened.ok('GET', '/v1/namespaces')).json).toEqual(before);
  await reopened.close();
}

test('any store that was accepted at some flags starts at them', async () => {
  const stores = fc.record({
    shape: fc.constantFrom(...Object.keys(SHAPES)),
    namespaces: fc.integer({ min: 1, max: 16 }),
    memoryBytes: fc.constantFrom(16 * MIB, 24 * MIB),
    workers: fc.constantFrom(1, 2, 5),
    allocator: fc.constantFrom('smp', 'smp', 'locked', 'arena', 'pool', 'page'),
  });
  const usual = { namespaces: 1, memoryBytes: 16 * MIB, workers: 2, allocator: 'smp' };
  const examples = [
    [{ ...usual, shape: 'prefixes of each other' }],
    [{ ...usual, shape: 'short words', workers: 16, namespaces: 16 }],
    [{ ...usual, shape: 'a huge string now and then', memoryBytes: 32 * MIB, namespaces: 2 }],
  ];
  await fc.assert(fc.asyncProperty(stores, fillAndRestart), {
    examples,
    numRuns: 10,
    endOnFailure: true,
  });
});

test.each([
  [0.5 * MIB, 60],
  [16 * MIB, 2],
])('the size suggested for strings of %i bytes is enough', async (length, count) => {
  const config = {
    storage: fileStorage(),
    allocator: 'smp',
    scratchAllocator: 'arena',
    maxStringBytes: 16 * MIB,
  };
  const api = await serve(config);
  for (const word of words(count)) await api.intern([word.padEnd(length, word)]);
  await api.close();
  const { message } = await serve({ ...config, memoryBytes: 16 * MIB }).catch((refusal) => refusal);
  const reopened = await serve({
    ...config,
    memoryBytes: parseSize(/--memory (\w+)\.$/.exec(message)[1]),
  });
  expect((await reopened.info()).strings).toBe(count);
});

test('the last id is given, and then refused', async () => {
  const storage = fileStorage();
  const api = await serve({ storage }, { idLimit: KNOWN.length + 1 });
  await api.intern(KNOWN);
  const exhausted = coded('IDS_EXHAUSTED', { statusCode: 507 });
  await expect(api.intern(['last', 'past'])).rejects.toEqual(exhausted);
  await expect(api.ok('POST', '/v1/import', entryLines(['past'], 2001))).rejects.toEqual(exhausted);
  await expectKnownToWork(api);
  await api.close();
  expect(await (await serve({ storage })).lookup(['last', 'past'])).toEqual([2000, null]);
});
