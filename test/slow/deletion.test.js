import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { allocatorTotal } from '#dist/load/http/stats.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { BINARY, coded, entryLines, TEXT } from '../helpers/api.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { postgresProxy } from '../helpers/proxy.js';
import { range, words } from '../helpers/random.js';
import { eventually, fileStorage, serve } from '../helpers/server.js';

const postgres = usePostgres();
const DEFAULTS = { allocator: 'smp', scratchAllocator: 'arena', autoCompact: false };
/** A delete waits this long for a node that has gone silent. */
const SHORT_LEASE = { leaseMs: 2000 };
const SECRET = 'secret.person@example';

async function storedBytes(storage) {
  if (storage.kind === 'postgres') {
    return Buffer.concat(
      (await sql(storage, 'SELECT payload FROM internd_chunks')).map((row) => row.payload),
    );
  }
  const names = readdirSync(storage.directory).filter((name) => !name.endsWith('.sock'));
  return Buffer.concat(names.map((name) => readFileSync(join(storage.directory, name))));
}

/** For strings that compress so well that the heap's pages are mostly scratch. */
const tableBytes = async (api) => allocatorTotal(await api.stats(), ['table'], 'reservedBytes');

describe.each([
  ['the file log', fileStorage, {}],
  ['the PostgreSQL log', postgres.storage, {}],
  ['small heaps', fileStorage, { tableBytesPerHeap: MIB }],
])('on %s', (_, newStorage, overrides) => {
  test('a deleted id is gone from every route, and is never given again', async () => {
    const storage = await newStorage();
    const api = await serve({ storage }, overrides);
    const strings = words(40_000);
    await api.intern(strings);
    await api.put('default', { maxStrings: 40_000 });
    expect((await api.stats()).heap.count > 1).toBe('tableBytesPerHeap' in overrides);
    const { next } = (await api.ok('GET', '/v1/strings?prefix=w1&limit=1')).json;
    expect(await api.delete({ strings: ['w1', 'w1', 'unknown', null] })).toBe(1);
    expect(await api.delete({ ids: [39_999, 1, 39_999, 77_777, null] })).toBe(1);
    expect([await api.delete({ string: 'w1' }), await api.delete({ id: 2 })]).toEqual([0, 1]);
    expect((await api.ok('POST', '/v1/delete', 'w3\n', TEXT)).json).toEqual({ deleted: 1 });
    const byId = await api.ok('POST', '/v1/delete?by=ids', Buffer.of(4, 0, 0, 0), BINARY);
    expect(byId.headers.get('internd-deleted')).toBe('5');
    expect(await api.intern(['w1', 'w0'])).toEqual([40_000, 0]);

    const expected = [
      ...strings.map((each, id) => ([1, 2, 3, 4, 39_999].includes(id) ? null : each)),
      'w1',
    ];
    const check = async (node) => {
      expect(await node.resolve(range(40_001))).toEqual(expected);
      expect(await node.lookup(['w1', 'w2', 'w39999', 'w39998'])).toEqual([
        40_000,
        null,
        null,
        39_998,
      ]);
      await expect(node.ok('GET', '/v1/strings/2')).rejects.toEqual(coded('UNKNOWN_ID'));
      const found = async (query) =>
        (await node.ok('GET', `/v1/strings?${query}`)).json.entries.map(({ id }) => id);
      expect(await found('prefix=w3999&limit=99')).toEqual([3999, ...range(9, 39_990)]);
      expect(await found(`prefix=w1&limit=2&cursor=${next}`)).toEqual([10, 100]);
      expect(await node.export()).toBe(entryLines(expected));
      expect(await node.info()).toMatchObject({
        strings: 40_001,
        deleted: 5,
        bytes: expected.join('').length,
      });
      await expect(node.intern(words(5, 'over'))).rejects.toEqual(coded('QUOTA_EXCEEDED'));
    };
    await check(api);
    await api.close();
    const reopened = await serve({ storage }, overrides);
    await check(reopened);
    await reopened.compact();
    await check(reopened);
    await reopened.close();
    await check(await serve({ storage }, overrides));
  });

  test('an import keeps holes, the last one too, and neither fills nor makes one', async () => {
    const storage = await newStorage();
    const api = await serve({ storage }, overrides);
    const lines = entryLines([
      null,
      ...words(30_000).map((word, id) => (id % 3 ? word : null)),
      null,
    ]);
    const send = async (text) => (await api.ok('POST', '/v1/import', text)).json.imported;
    expect([await send(lines), await send(lines)]).toEqual([30_002, 0]);
    for (const clash of [entryLines(['back']), entryLines([null], 2), entryLines([null], 30_003)]) {
      await expect(send(clash)).rejects.toEqual(coded('IMPORT_CONFLICT'));
    }
    expect(await api.info()).toMatchObject({ strings: 30_002, deleted: 10_002 });
    await api.close();
    const reopened = await serve({ storage }, overrides);
    expect([await reopened.export(), await reopened.intern(['next'])]).toEqual([lines, [30_002]]);
  });

  test('compaction erases the bytes and frees their memory, while writes and deletes go on', async () => {
    const storage = await newStorage();
    // A heap keeps a few slabs for each thread, which would be most of a very small one.
    const heaps = 'tableBytesPerHeap' in overrides ? { tableBytesPerHeap: 4 * MIB } : {};
    const api = await serve({ ...DEFAULTS, storage }, heaps);
    const strings = range(300_000).map((id) =>
      id % 20 ? `${SECRET}/${id}/${'x'.repeat(id % 50)}` : `kept${id}`,
    );
    await api.intern(strings);
    await api.delete({ strings: strings.filter((string) => string.startsWith(SECRET)) });
    const before = await tableBytes(api);
    expect((await storedBytes(storage)).includes(SECRET)).toBe(true);
    expect(await api.metric('internd_reclaimable_bytes')).toBeGreaterThan(10 * MIB);

    const expected = strings.map((string) => (string.startsWith(SECRET) ? null : string));
    let isDone = false;
    const compacting = api.compact().finally(() => (isDone = true));
    for (let id = 0; !isDone; id += 20) {
      expect(await api.delete({ string: `kept${id}` })).toBe(1);
      expected[id] = null;
      expect(await api.intern([`kept${id}`])).toEqual([expected.push(`kept${id}`) - 1]);
    }
    expect((await compacting).epoch).toBe((await api.info()).epoch);
    expect(await tableBytes(api)).toBeLessThan(before / 2);
    expect((await storedBytes(storage)).includes(SECRET)).toBe(false);
    expect(await api.leakedBytes()).toBe(0);
    expect(await api.export()).toBe(entryLines(expected));
    await api.close();
    expect(await (await serve({ ...DEFAULTS, storage }, overrides)).export()).toBe(
      entryLines(expected),
    );
  });
});

test('after a compaction no live block holds a deleted string, or a prefix that only they shared', async () => {
  const api = await serve({ autoCompact: false });
  await api.intern(range(9000).flatMap((id) => [`${SECRET}/${id}`, `secret.${id}`]));
  await api.delete({ ids: range(9000).map((at) => 2 * at) });
  // The debug allocators overwrite each block that is freed.
  const { heap, pages } = api.engine.memory.home;
  const holdsIt = () =>
    heap
      .bytes(0, heap.sizeBytes - pages.sizeBytes + pages.unlocked.touchedBytes)
      .includes('person@');
  expect(holdsIt()).toBe(true);
  await api.compact();
  expect(holdsIt()).toBe(false);
});

test('a heap that is full, half of it junk, is compacted and takes strings again', async () => {
  const api = await serve({ ...DEFAULTS, storage: fileStorage(), memoryBytes: 32 * MIB });
  const fill = async () => {
    for (let round = 0; ; round++) await api.intern(words(5000, `${round}-`));
  };
  await expect(fill()).rejects.toEqual(coded('OUT_OF_MEMORY'));
  const { strings } = await api.info();
  await api.delete({ ids: range(strings >> 1).map((at) => 2 * at) });
  await api.compact();
  expect((await api.intern(words(50_000, 'new')))[0]).toBe(strings);
});

test('with no room on the disk, a compaction says so and changes nothing', async () => {
  const disk = new ModelDisk();
  const api = await serve({ storage: fileStorage() }, { disk });
  await api.intern(words(3000));
  await api.delete({ id: 1 });
  const { files } = disk;
  disk.freeBytes = 2000;
  await expect(api.compact()).rejects.toEqual(
    coded('STORAGE_UNAVAILABLE', { message: expect.stringContaining('ENOSPC') }),
  );
  expect(disk.files).toEqual(files);
  expect(await api.intern(['w1'])).toEqual([3000]);
  disk.freeBytes = Infinity;
  await api.compact();
  expect(disk.files['default.ilog'].length).toBeLessThan(files['default.ilog'].length + 30);
});

test('a copy that was begun before the first delete is a valid backup', async () => {
  const [storage, backup] = [fileStorage(), fileStorage()];
  const api = await serve({ storage });
  await api.intern(['a', 'b']);
  const path = join(storage.directory, 'default.ilog');
  const start = readFileSync(path);
  await api.delete({ id: 0 });
  const disk = new ModelDisk({
    'default.ilog': Buffer.concat([start, readFileSync(path).subarray(start.length)]),
  });
  expect(await (await serve({ storage: fileStorage() }, { disk })).export()).toBe(
    entryLines([null, 'b']),
  );
  expect(disk.files['default.ilog']).toEqual(readFileSync(path));
  await api.compact();
  cpSync(path, join(backup.directory, 'default.ilog'));
  expect(await (await serve({ storage: backup })).intern(['a'])).toEqual([2]);
});

test('other nodes follow a delete and a compaction, also from behind, and free their memory', async () => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const [a, b, behind] = await Promise.all(
    [storage, storage, proxy.storage].map((each) =>
      serve({ ...DEFAULTS, ...SHORT_LEASE, storage: each }),
    ),
  );
  await a.intern(words(400_000, SECRET));
  for (const node of [b, behind]) await node.info();
  const before = await tableBytes(b);
  proxy.isSilent = true;
  await a.intern(['late', 'later']);
  await a.delete({ ids: range(400_000, 1) });
  await eventually(async () => expect(await b.resolve([1])).toEqual([null]));
  await a.compact();
  proxy.isSilent = false;
  for (const node of [b, behind]) {
    await eventually(async () => expect(await tableBytes(node)).toBeLessThan(before / 2));
    expect(await eventually(() => node.intern(['later', 'late']))).toEqual([400_001, 400_002]);
    expect(await node.metric('internd_namespace_halted')).toBe(0);
  }
});

test('a loss halts a node though the log has since grown past it and been compacted', async () => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const node = await serve({ ...SHORT_LEASE, storage: proxy.storage });
  await node.intern(['kept']);
  await sql(storage, 'CREATE TABLE backup AS TABLE internd_namespaces');
  await node.intern(['lost']);
  proxy.isSilent = true;
  await sql(
    storage,
    'DELETE FROM internd_chunks WHERE first_id > 0; DELETE FROM internd_namespaces; INSERT INTO internd_namespaces TABLE backup',
  );
  const successor = await serve({ storage });
  for (const string of ['other', 'doomed']) await successor.intern([string]);
  await successor.delete({ string: 'doomed' });
  await successor.compact();
  proxy.isSilent = false;
  await eventually(async () => expect(await node.metric('internd_namespace_halted')).toBe(1));
});

test('the read token may neither delete nor compact', async () => {
  const api = await serve({ access: { kind: 'token', token: 'w', readToken: 'r' } });
  for (const path of ['/v1/delete', '/v1/namespaces/default/compact']) {
    expect((await api.send('POST', path, { id: 0 }, { authorization: 'Bearer r' })).status).toBe(
      403,
    );
  }
});

test('after the first delete, a node that loses a race to append still answers', async () => {
  const storage = await postgres.storage();
  const nodes = [await serve({ storage }), await serve({ storage })];
  await nodes[0].intern(['first']);
  await nodes[0].delete({ id: 0 });
  for (const id of range(20, 1)) expect(await nodes[id % 2].intern([`w${id}`])).toEqual([id]);
  expect(nodes.flatMap((node) => node.messages)).toEqual([]);
});
