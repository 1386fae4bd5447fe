/* PostgreSQL with the settings, locks and neighbours that people give it. */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { coded, TEXT } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { postgresProxy } from '../helpers/proxy.js';
import { range, words } from '../helpers/random.js';
import { eventually, serve, spawnServer } from '../helpers/server.js';

const postgres = usePostgres();
const UNAVAILABLE = coded('STORAGE_UNAVAILABLE');
const BACKENDS =
  "SELECT wait_event_type FROM pg_stat_activity WHERE application_name = 'internd' AND datname = current_database()";

const setDefault = (storage, setting) =>
  sql(
    storage,
    `BEGIN READ WRITE; ALTER DATABASE ${storage.url.split('/').at(-1)} SET ${setting}; COMMIT`,
  );

async function holding(storage, statement) {
  const client = new pg.Client(storage.url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`BEGIN; ${statement}`);
  return () => client.query('COMMIT');
}

test.each(['serializable', 'repeatable read'])(
  'under %s, a lost race is run again',
  async (level) => {
    const storage = await postgres.storage();
    await setDefault(storage, `default_transaction_isolation = '${level}'`);
    const node = await serve({ storage });
    const raced = async (write) => {
      const commit = await holding(storage, 'UPDATE internd_namespaces SET name = name');
      const writing = write();
      await eventually(async () =>
        expect(await sql(storage, BACKENDS)).toContainEqual({ wait_event_type: 'Lock' }),
      );
      await commit();
      await writing;
    };
    await node.intern(['a']);
    await raced(() => node.intern(['b']));
    await raced(() => node.put('default'));
    await node.delete({ id: 0 });
    await raced(() => node.delete({ id: 1 }));
    await raced(() => node.drop('default'));
    expect(node.messages).toEqual([]);
  },
);

test('a read-only database shows in the gauge, and the node recovers by itself', async () => {
  const storage = await postgres.storage();
  const node = await serve({ storage });
  await node.intern(['a']);
  await setDefault(storage, 'default_transaction_read_only = on');
  await sql(storage, BACKENDS.replace('wait_event_type', 'pg_terminate_backend(pid)'));
  await eventually(async () => expect(await node.metric('internd_storage_available')).toBe(0));
  await expect(node.intern(['b'])).rejects.toEqual(UNAVAILABLE);
  await eventually(async () => expect(await node.lookup(['a', 'b'])).toEqual([0, null]));
  await setDefault(storage, 'default_transaction_read_only = off');
  expect(await eventually(() => node.intern(['b']))).toEqual([1]);
  expect(await node.metric('internd_storage_available')).toBe(1);
});

test.each(['namespaces', 'chunks'])(
  'behind a lock on internd_%s, backends do not pile up',
  async (table) => {
    const storage = await postgres.storage();
    const node = await serve({ storage });
    for (const name of words(12)) await node.put(name);
    const commit = await holding(storage, `LOCK internd_${table}`);
    const writes = words(12).map((name) => node.intern(['a'], name).catch((error) => error));
    for (const write of writes) expect(await write).toEqual(UNAVAILABLE);
    await sleep(2500);
    const waiting = (await sql(storage, BACKENDS)).filter((row) => row.wait_event_type === 'Lock');
    expect(waiting.length).toBeLessThanOrEqual(2);
    await commit();
    expect(await eventually(() => node.intern(['b'], 'w0'))).toEqual([0]);
  },
);

test('SIGTERM ends a node whose database has gone silent', async () => {
  const proxy = await postgresProxy(await postgres.storage());
  const node = await spawnServer('--postgres', proxy.storage.url);
  await node.intern(['a']);
  proxy.isSilent = true;
  const writing = node.intern(['b']).catch((error) => error);
  await eventually(async () => expect((await node.stats()).inflightBytes).toBeGreaterThan(0));
  expect([await node.process.stop(), await writing]).toEqual([0, UNAVAILABLE]);
});

test('SIGTERM ends an idle node whose database has gone silent', async () => {
  const proxy = await postgresProxy(await postgres.storage());
  const node = await spawnServer('--postgres', proxy.storage.url);
  await Promise.all(words(4).map((name) => node.put(name)));
  proxy.isSilent = true;
  expect(await node.process.stop()).toBe(0);
});

test('a changed search_path makes no second store, unless the URL names its schema', async () => {
  const storage = await postgres.storage();
  const running = await serve({ storage });
  await running.intern(['a']);
  await sql(storage, 'CREATE SCHEMA "Other"');
  await setDefault(storage, 'search_path = "Other"');
  await expect(serve({ storage })).rejects.toThrow(/schema "public".*search_path/);
  await sql(storage, BACKENDS.replace('wait_event_type', 'pg_terminate_backend(pid)'));
  expect(await eventually(() => running.intern(['b']))).toEqual([1]);

  const inSchema = (name) =>
    serve({ storage: { ...storage, url: `${storage.url}?options=-csearch_path%3D${name}` } });
  expect(await (await inSchema('%22Other%22')).intern(['c'])).toEqual([0]);
  expect(await (await inSchema('public')).intern(['c'])).toEqual([2]);
});

test('large batches on one node and single strings on another all get through', async () => {
  const { url } = await postgres.storage();
  const [bulk, small] = await Promise.all(
    range(2).map(() => spawnServer('--postgres', url, '--workers', '1', '--memory', '1GiB')),
  );
  const batches = range(4).map((batch) => words(700_000, `${batch}-`));
  let isDone = false;
  const sending = Promise.all(
    batches.map((batch) => bulk.ok('POST', '/v1/intern', batch.join('\n'), TEXT)),
  ).finally(() => (isDone = true));
  const singles = [];
  while (!isDone) singles.push(...(await small.intern([`s${singles.length}`])));
  const ids = (await sending).map(({ text }) => text.trimEnd().split('\n').map(Number));
  expect(new Set([...ids.flat(), ...singles]).size).toBe((await bulk.info()).strings);
  for (const [at, batch] of batches.entries()) {
    expect(await small.lookup([batch[0], batch.at(-1)])).toEqual([ids[at][0], ids[at].at(-1)]);
  }
  // A turn takes a step of a batch, so the other node gets its turns in the middle of one.
  const isAmid = (id) => ids.some((each) => each[0] < id && id < each.at(-1));
  expect(singles.filter(isAmid).length).toBeGreaterThan(1);
  expect((await sending).map(({ headers }) => headers.get('internd-created'))).toEqual(
    Array(4).fill('700000'),
  );
});

test('a node loads and serves only its share of the namespaces', async () => {
  const storage = await postgres.storage();
  const [whole, part] = [
    await serve({ storage }),
    await serve({ storage, namespaces: ['tenant.a*', 'x[0-4]'] }),
  ];
  for (const name of ['tenant.a1', 'tenant.b1', 'tenant-a1', 'x3', 'x7']) await whole.put(name);
  await whole.intern(['a'], 'tenant.a1');
  expect(await part.intern(['b', 'a'], 'tenant.a1')).toEqual([1, 0]);
  expect((await part.ok('GET', '/v1/namespaces')).json.namespaces.map(({ name }) => name)).toEqual([
    'tenant.a1',
    'x3',
  ]);

  const before = (await whole.ok('GET', '/v1/namespaces')).json;
  for (const name of ['tenant.b1', 'default', 'unmade']) {
    const calls = [
      part.intern(['a'], name),
      part.delete({ id: 0 }, name),
      ...['put', 'info', 'drop', 'compact', 'export'].map((call) => part[call](name)),
    ];
    for (const { reason } of await Promise.allSettled(calls))
      expect(reason).toEqual(coded('NAMESPACE_NOT_SERVED', { statusCode: 421 }));
  }
  expect((await whole.ok('GET', '/v1/namespaces')).json).toEqual(before);
});
