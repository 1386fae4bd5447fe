/* Stores that a released internd wrote. They are never regenerated, and must always open. */
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { entryLines } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { cli, fileStorage, serve } from '../helpers/server.js';

const V1 = join(import.meta.dirname, '../fixtures/v1');
const V2 = join(import.meta.dirname, '../fixtures/v2');
const V3 = join(import.meta.dirname, '../fixtures/v3');
const V4 = join(import.meta.dirname, '../fixtures/v4');
const STRINGS = ['hello', 'żółw', '\ud800', { base64: 'AP8=' }, '', 'x'.repeat(200)];

const postgres = usePostgres();

async function expectVersion1(storage, epochs) {
  const api = await serve({ storage });
  expect((await api.ok('GET', '/v1/namespaces')).json.namespaces).toEqual([
    {
      name: 'default',
      epoch: epochs[0],
      strings: 6,
      deleted: 0,
      bytes: 217,
      maxStrings: null,
      maxBytes: null,
    },
    {
      name: 'labels',
      epoch: epochs[1],
      strings: 2,
      deleted: 0,
      bytes: 2,
      maxStrings: 3,
      maxBytes: 100,
    },
  ]);
  expect(await api.intern(['a', 'b', 'c'], 'labels')).toEqual([1, 0, 2]);
  await api.intern(['later']);
  await api.close();
  expect(await (await serve({ storage })).export()).toBe(entryLines([...STRINGS, 'later']));
}

test('a data directory in format version 1 opens, and takes new strings', async () => {
  const storage = fileStorage();
  cpSync(join(V1, 'files'), storage.directory, { recursive: true });
  await expectVersion1(storage, [
    'b5fdb90ebb5effd695b376fdb7d1881a',
    '47f99a97584106f001156f190dda1f3d',
  ]);
});

test('a database in schema version 1 opens, and takes new strings', async () => {
  const storage = await postgres.storage();
  await sql(storage, readFileSync(join(V1, 'postgres.sql'), 'utf8'));
  await expectVersion1(storage, [
    'd1b07615ab5ba7c9b789c9d58f8abdeb',
    'fa7735ca9873dbbde8beb911fc66a359',
  ]);
});

/** Id 1 was deleted and erased by a compaction, and id 3 deleted after it. */
async function expectVersion2(storage) {
  const api = await serve({ storage });
  const kept = ['hello', null, '\ud800', null, 'last'];
  expect(await api.info()).toMatchObject({ strings: 5, deleted: 2, bytes: 12, maxStrings: 9 });
  expect(await api.export()).toBe(entryLines(kept));
  expect(await api.intern(['erased', 'deleted', 'hello'])).toEqual([5, 6, 0]);
  await api.compact();
  await api.close();
  expect(await (await serve({ storage })).export()).toBe(
    entryLines([...kept, 'erased', 'deleted']),
  );
}

test('a data directory in format version 2 opens, and takes new strings', async () => {
  const storage = fileStorage();
  cpSync(join(V2, 'files'), storage.directory, { recursive: true });
  await expectVersion2(storage);
});

test('a database in schema version 2 opens, and takes new strings', async () => {
  const storage = await postgres.storage();
  await sql(storage, readFileSync(join(V2, 'postgres.sql'), 'utf8'));
  await expectVersion2(storage);
});

test('a namespace with the name of a Windows device is read where it was, and then moved', async () => {
  const storage = fileStorage();
  cpSync(join(V1, 'files/labels.ilog'), join(storage.directory, 'con.a.ilog'));
  expect((await cli(['verify', '--data-dir', storage.directory])).stdout).toMatch(
    /^con\.a: ok, 2 strings/,
  );
  expect(await (await serve({ storage })).lookup(['a'], 'con.a')).toEqual([1]);
  expect(readdirSync(storage.directory).filter((name) => name.includes('con'))).toEqual([
    '_con.a.ilog',
  ]);
});

/** Id 1 was deleted and erased, and ids 2 to 11 were skipped. */
test.each(['files', 'PostgreSQL'])(
  'version 3 opens from %s, and takes new strings',
  async (kind) => {
    const storage = kind === 'files' ? fileStorage() : await postgres.storage();
    if (kind === 'files') cpSync(join(V3, 'files'), storage.directory, { recursive: true });
    else await sql(storage, readFileSync(join(V3, 'postgres.sql'), 'utf8'));
    const api = await serve({ storage });
    expect(await api.intern(['hello', 'last', 'erased'])).toEqual([0, 12, 13]);
    expect(await api.resolve([1, 2, 11])).toEqual([null, null, null]);
  },
);

/**
 * In `default` and `compacted`, id 1 expired while ids 0 and 2 were marked in several generations.
 * The period was then made 90 days, and id 3 was added. `rated` has only a rate limit.
 */
test.each(['files', 'PostgreSQL'])('version 4 opens from %s, with its settings', async (kind) => {
  const storage = kind === 'files' ? fileStorage() : await postgres.storage();
  if (kind === 'files') cpSync(join(V4, 'files'), storage.directory, { recursive: true });
  else await sql(storage, readFileSync(join(V4, 'postgres.sql'), 'utf8'));
  const api = await serve({ storage });
  for (const name of ['default', 'compacted']) {
    expect(await api.info(name)).toMatchObject({ maxStrings: 9, expireAfterSeconds: 7_776_000 });
    expect(await api.export(name)).toBe(entryLines(['hello', null, 'used', 'last']));
    expect(await api.intern(['used', 'expired'], name)).toEqual([2, 4]);
    await api.compact(name);
  }
  expect(await api.info('rated')).toMatchObject({ strings: 1, maxNewPerMinute: 2 });
  await expect(api.intern(['b', 'c', 'd'], 'rated')).rejects.toMatchObject({
    code: 'RATE_LIMITED',
  });
  await api.close();
  expect(await (await serve({ storage })).export()).toBe(
    entryLines(['hello', null, 'used', 'last', 'expired']),
  );
});
