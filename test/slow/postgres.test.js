import { expect, test } from 'vitest';
import { coded, entryLines } from '../helpers/api.js';
import { clusterSurvives } from '../helpers/cluster.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { postgresProxy } from '../helpers/proxy.js';
import { range, words } from '../helpers/random.js';
import { cli, eventually, serve, spawnServer } from '../helpers/server.js';

const postgres = usePostgres();
const UNAVAILABLE = coded('STORAGE_UNAVAILABLE');

/** They start together, on an empty database. */
async function nodes(count) {
  const storage = await postgres.storage();
  return [storage, ...(await Promise.all(range(count).map(() => serve({ storage }))))];
}

test('an id from one node is known on another at once, by every route', async () => {
  const [, a, b] = await nodes(2);
  const reads = [
    async (id, string) => expect(await b.resolve([id])).toEqual([string]),
    async (id, string) => expect(await b.lookup([string])).toEqual([id]),
    async (id, string) => expect(await b.intern([string])).toEqual([id]),
    async (id) => expect((await b.info()).strings).toBe(id + 1),
    async (id) => expect((await b.send('GET', `/v1/strings/${id}`)).status).toBe(200),
    async (id, string) => expect(await b.export()).toContain(entryLines([string], id)),
    async (_, string) => expect((await b.ok('GET', '/v1/strings')).text).toContain(`"${string}"`),
  ];
  for (const id of range(28)) {
    await a.intern([`s${id}`]);
    await reads[id % reads.length](id, `s${id}`);
  }
  await a.intern(['unasked']);
  await eventually(async () => expect(await b.metric('internd_strings')).toBe(29));
});

test('no node starves while others write without pause', async () => {
  const [, ...all] = await nodes(3);
  const batches = [0, 0, 0];
  const writers = all.flatMap((node, index) =>
    range(index === 0 ? 1 : 6).map(async (client) => {
      while (batches[0] < 30 && batches[1] + batches[2] < 3000) {
        await node.intern(words(20, `${index}-${client}-${batches[index]}-`));
        batches[index]++;
      }
    }),
  );
  await Promise.all(writers);
  expect(Math.min(...batches)).toBeGreaterThanOrEqual(30);
  expect(new Set(await Promise.all(all.map((node) => node.export()))).size).toBe(1);
});

test('quotas and drops are shared, and no write lands in a dropped epoch', async () => {
  const [storage, a, b, c] = await nodes(3);
  const { epoch } = await a.put('shared', { maxStrings: 500 });
  const race = range(30).map((at) => [a, b, c][at % 3].intern(words(50, `${at}-`), 'shared'));
  await Promise.allSettled(race);
  expect((await c.info('shared')).strings).toBe(500);
  await b.put('shared');
  expect(await c.intern(['more'], 'shared')).toEqual([500]);

  await a.drop('shared');
  await expect(b.intern(['late'], 'shared')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await eventually(async () => expect((await c.stats()).namespaces).toHaveLength(1), 2000);
  expect(await sql(storage, `SELECT FROM internd_chunks WHERE epoch = '${epoch}'`)).toEqual([]);
});

test('a rate limit that one node has raised refuses nothing more on another', async () => {
  const [, a, b] = await nodes(2);
  await a.put('limited', { maxNewPerMinute: 1 });
  for (const id of range(5)) {
    await a.patch('limited', { maxNewPerMinute: id + 1 });
    expect(await b.intern([`s${id}`], 'limited')).toEqual([id]);
  }
});

test.each(['crashed', 'silent'])('with PostgreSQL %s, known strings work', async (how) => {
  const proxy = await postgresProxy(await postgres.storage());
  const node = await serve({ storage: proxy.storage });
  await node.intern(words(2000));
  if (how === 'crashed') await postgres.server.stop('crash');
  else proxy.isSilent = true;
  try {
    await expect(node.intern(['new'])).rejects.toEqual(UNAVAILABLE);
    await expect(node.lookup(['unknown'])).rejects.toEqual(UNAVAILABLE);
    await expect(node.put('other')).rejects.toEqual(UNAVAILABLE);
    expect(await node.intern(words(2000))).toEqual(range(2000));
    expect(await node.resolve([7])).toEqual(['w7']);
    expect(await node.metric('internd_storage_available')).toBe(0);
  } finally {
    if (how === 'crashed') await postgres.server.start();
    proxy.isSilent = false;
  }
  expect(await eventually(() => node.intern(['later', 'new']))).toEqual([2000, 2001]);
});

test.each([
  ['before', 10],
  ['after', 10],
  ['before', 200_000],
  ['after', 200_000],
])('a connection cut %s the commit of %i strings is settled', async (when, count) => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const node = await serve({ storage: proxy.storage, allocator: 'smp' });
  // A large batch is two inserts and a COMMIT.
  const plan = count > 10 ? [undefined, undefined, when] : [when];
  proxy.cut = () => plan.shift();
  const { json } = await node.ok('POST', '/v1/intern', { strings: words(count) });
  expect([proxy.cuts, json.created, json.ids.at(-1)]).toEqual([1, count, count - 1]);
  expect(await node.intern(['next'])).toEqual([count]);
  expect(await (await serve({ storage })).export()).toBe(entryLines([...words(count), 'next']));
});

test.each([0, 2, 5])('a node halts after a restore, with %i strings added since', async (added) => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const node = await serve({ storage: proxy.storage });
  await node.put('untouched');
  await node.intern(['kept']);
  await sql(storage, 'CREATE TABLE backup AS TABLE internd_namespaces');
  expect(await node.intern(['lost', 'too'])).toEqual([1, 2]);

  proxy.isSilent = true;
  await sql(
    storage,
    `DELETE FROM internd_chunks WHERE first_id > 0; DELETE FROM internd_namespaces;
     INSERT INTO internd_namespaces TABLE backup`,
  );
  const successor = await serve({ storage });
  for (const string of words(added)) await successor.intern([string]);
  proxy.isSilent = false;

  await eventually(async () => expect(await node.metric('internd_namespace_halted')).toBe(1));
  const halted = coded('STORAGE_UNAVAILABLE', { message: expect.stringContaining('back in time') });
  await expect(node.resolve([1])).rejects.toEqual(halted);
  await expect(node.intern(['new'])).rejects.toEqual(halted);
  expect(node.messages).toContainEqual(expect.stringContaining('back in time'));
  expect(await node.intern(['fine'], 'untouched')).toEqual([0]);
  expect(await successor.export()).toBe(entryLines(['kept', ...words(added)]));
});

test('a newer schema is refused by name', async () => {
  const [storage, node] = await nodes(1);
  await node.close();
  await sql(storage, 'UPDATE internd_schema SET version = 5');
  await expect(serve({ storage })).rejects.toThrow('schema version 5');
});

test('a password reaches no log, right or wrong', async () => {
  const { url } = await postgres.storage();
  const refused = await cli([
    'serve',
    '--port',
    '0',
    '--postgres',
    url.replace('-secret', '-hush'),
  ]);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining('authentication')]);
  const node = await spawnServer('--postgres', url, '--log-level', 'trace');
  await postgres.server.stop('crash');
  await eventually(() => expect(node.process.output).toContain('unavailable'));
  await postgres.server.start();
  expect(refused.stdout + refused.stderr + node.process.output).not.toMatch(/-secret|-hush/);
});

test('three nodes agree through kills, a crash and cut commits', () =>
  clusterSurvives(postgres, 3));
