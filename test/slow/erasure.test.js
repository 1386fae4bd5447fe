/* Deletion beside full heaps, statistics and other nodes. */
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WorkerPool } from '#dist/src/jobs/worker-pool.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { coded, TEXT } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { postgresProxy } from '../helpers/proxy.js';
import { range, words } from '../helpers/random.js';
import { eventually, fileStorage, serve } from '../helpers/server.js';

const postgres = usePostgres();
const DEFAULTS = { allocator: 'smp', scratchAllocator: 'arena' };
const SECRET = 'secret.person@example';
const noise = (count, bytes) => range(count).map(() => randomBytes(bytes / 2).toString('hex'));

test('on PostgreSQL, no statistic or digest is left that tells of an erased string', async () => {
  const storage = await postgres.storage();
  await sql(
    storage,
    readFileSync(join(import.meta.dirname, '../fixtures/v2/postgres.sql'), 'utf8'),
  );
  const [api, other] = [await serve({ storage }), await serve({ storage })];
  const statistics = () =>
    sql(
      storage,
      "SELECT FROM pg_stats WHERE attname IN ('payload', 'digest') AND tablename LIKE 'internd%'",
    );
  await sql(storage, 'ANALYZE');
  expect(await statistics()).not.toEqual([]);
  await api.put('people');
  for (const string of [SECRET, 'next', 'last']) await api.intern([string], 'people');
  await other.delete({ string: SECRET }, 'people');
  const { epoch } = await api.info('people');
  const digests = async () =>
    (
      await sql(
        storage,
        ['chunks', 'deletions', 'namespaces']
          .map((name) => `SELECT digest FROM internd_${name} WHERE epoch = '${epoch}'`)
          .join(' UNION ALL '),
      )
    ).map(({ digest }) => digest.toString('hex'));
  const before = await digests();
  expect(before).toContain(
    createHash('sha256').update(`1:\x15${SECRET}`).digest('hex').slice(0, 32),
  );

  await api.compact('people');
  await sql(storage, 'VACUUM FULL ANALYZE');
  expect(await statistics()).toEqual([]);

  const after = (await digests()).join();
  expect(before.filter((digest) => after.includes(digest))).toEqual([]);
  expect([await other.intern(['a'], 'people'), await api.intern(['b', 'a'], 'people')]).toEqual([
    [3],
    [4, 3],
  ]);
  expect(await (await serve({ storage })).resolve(range(5), 'people')).toEqual([
    null,
    'next',
    'last',
    'a',
    'b',
  ]);
  const isNews = (message) => !message.startsWith('Compacted the table');
  expect([...api.messages, ...other.messages].filter(isNews)).toEqual([]);
});

test('once a delete has answered, no node interns the string to its retired id', async () => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const [a, b] = [await serve({ storage }), await serve({ storage: proxy.storage })];
  for (const id of range(6)) {
    expect(await b.intern(['again'])).toEqual([id]);
    await a.delete({ id });
  }
  expect(await b.intern(['again'])).toEqual([6]);
  proxy.isSilent = true;
  await a.delete({ id: 6 });
  await expect(b.intern(['again'])).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
  proxy.sever();
  expect(await eventually(() => b.intern(['again']))).toEqual([7]);
});

test.each([
  ['the middle of a payload', (bytes, seen) => (seen > 1.5 * MIB ? bytes.length >> 1 : undefined)],
  [
    'the last byte of a statement',
    (bytes) => (bytes.includes('WITH moved') && bytes.length < 5000 ? bytes.length - 1 : undefined),
  ],
])('a node that goes silent at %s keeps no other from writing', async (where, cutAt) => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const [cutOff, other] = [
    await serve({ ...DEFAULTS, storage: proxy.storage }),
    await serve({ ...DEFAULTS, storage }),
  ];
  await cutOff.intern(['first']);
  let seen = 0;
  proxy.silenceAfter = (bytes) => cutAt(bytes, (seen += bytes.length));
  await other.put('default', { maxStrings: 1e6 });
  await cutOff.info();
  const lost = expect(
    cutOff.intern(where.includes('payload') ? noise(8000, 1000) : ['lost']),
  ).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
  await eventually(() => expect(proxy.isSilent).toBe(true));
  await other.intern(['after']);
  expect(other.messages).toEqual([expect.stringContaining('gone silent')]);
  await lost;
});

test('a namespace that fills the memory is compacted, and no request fails for it', async () => {
  const storage = fileStorage();
  const api = await serve(
    { ...DEFAULTS, storage, memoryBytes: 512 * MIB, autoCompact: false },
    { kernel: 'release' },
  );
  await api.put('neighbour');
  await api.intern([SECRET]);
  for (let round = 0; round < 40; round++)
    await api.ok('POST', '/v1/intern', noise(2500, 4000).join('\n'), TEXT);
  await api.delete({ ids: [0, 100_000] });
  const sample = await api.resolve([1, 50_000, 99_999]);
  let isDone = false;
  const compacting = api.compact().finally(() => (isDone = true));
  for (let id = 0; !isDone; id++) {
    expect(await api.intern(noise(1, 20_000), 'neighbour')).toEqual([id]);
    expect(await api.lookup(sample)).toEqual([1, 50_000, 99_999]);
  }
  await compacting;
  expect(readFileSync(join(storage.directory, 'default.ilog')).includes(SECRET)).toBe(false);
  expect([await api.metric('internd_reclaimable_bytes'), await api.leakedBytes()]).toEqual([0, 0]);
  expect(await api.intern([...sample, SECRET])).toEqual([1, 50_000, 99_999, 100_001]);
});

test.each([true, false])(
  'a tenant that churns within its quota, with autoCompact %s',
  async (autoCompact) => {
    const api = await serve({
      ...DEFAULTS,
      storage: fileStorage(),
      memoryBytes: 24 * MIB,
      autoCompact,
    });
    await api.put('default', { maxBytes: 1e6 });
    const churn = async () => {
      for (let round = 0; round < 60; round++)
        await api.delete({ ids: await api.intern(noise(900, 1000)) });
    };
    if (!autoCompact) return expect(churn()).rejects.toEqual(coded('OUT_OF_MEMORY'));
    await churn();
    await eventually(async () => expect(await api.metric('internd_reclaimable_bytes')).toBe(0));
  },
);

test('a few deletes in a large namespace set off no compaction', async () => {
  const api = await serve(DEFAULTS);
  await api.intern(words(100_000));
  await api.delete({ ids: range(10_000) });
  await new Promise((resolve) => setTimeout(resolve, 1500));
  expect(await api.metric('internd_reclaimable_bytes')).toBeGreaterThan(200_000);
});

test('a delete that comes as a compaction ends is compacted too', async () => {
  const api = await serve({ ...DEFAULTS, storage: fileStorage() });
  const [first, second] = [await api.intern(noise(900, 1000)), await api.intern(noise(900, 1000))];
  const { ask } = WorkerPool.prototype;
  let late;
  const spy = vi.spyOn(WorkerPool.prototype, 'ask').mockImplementation(async function (job) {
    // The old table is destroyed once the copy has taken its place.
    if (job.kind === 'destroy') await (late ??= api.delete({ ids: second }));
    return ask.call(this, job);
  });
  onTestFinished(() => spy.mockRestore());
  await api.delete({ ids: first });
  await eventually(() => expect(late).toBeDefined());
  await late;
  await eventually(async () => expect(await api.metric('internd_reclaimable_bytes')).toBe(0));
});
