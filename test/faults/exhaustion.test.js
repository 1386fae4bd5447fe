import { expect, test } from 'vitest';
import { MIB } from '#dist/src/memory/heap.js';
import { parseSize } from '#dist/src/text/sizes.js';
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
