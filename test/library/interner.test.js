/* One suite for the interface that the client and the library share. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { Client } from '#dist/src/client/index.js';
import { createServer, InterndError } from '#dist/src/index.js';
import { coded } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, words } from '../helpers/random.js';
import { all, fileStorage, openStore } from '../helpers/server.js';

const postgres = usePostgres();

async function overHttp(store) {
  const server = await createServer({ store, port: 0, logLevel: 'silent' });
  onTestFinished(() => server.close());
  return new Client({ url: server.url, cacheSize: 0 });
}

describe.each([
  ['a client', fileStorage, overHttp],
  ['the library, on files', fileStorage, (store) => store],
  ['the library, on PostgreSQL', postgres.storage, (store) => store],
  ['the library, with no log', () => ({ kind: 'ephemeral' }), (store) => store],
])('%s', (_, newStorage, frontOf) => {
  async function subject(config) {
    const store = await openStore({ storage: await newStorage(), ...config });
    return [await frontOf(store), store];
  }

  test('gives values back as they went in, and lists and deletes them', async () => {
    const [it] = await subject();
    const values = ['a', 'żółw 😀', '\ud800', Uint8Array.of(0xff, 0), 'x'.repeat(50_000)];
    expect([await it.intern('a'), await it.intern(values), await it.intern([])]).toEqual([
      0,
      range(5),
      [],
    ]);
    expect(await it.resolve([...range(5), 99])).toEqual([...values, null]);
    expect([await it.lookup([Buffer.from('a'), 'b']), await it.resolve(1)]).toEqual([
      [0, null],
      values[1],
    ]);
    await it.intern(words(30));
    expect((await all(it.search('w2', { pageSize: 3 }))).map(({ id }) => id)).toEqual([
      7,
      ...range(10, 25),
    ]);
    expect([
      await it.delete(['a', 'none']),
      await it.delete(range(30, 4)),
      await it.intern('a'),
    ]).toEqual([1, 30, 35]);
    expect(await all(it.export({ from: 34 }))).toEqual([
      { id: 34, string: 'w29' },
      { id: 35, string: 'a' },
    ]);
    expect((await all(it.export({ includeRetired: true })))[0]).toEqual({ id: 0, string: null });
  });

  test('fails one call alone, with a code and an index', async () => {
    const [it, store] = await subject({ maxStringBytes: 10, maxBatch: 100 });
    await store.setQuota({ maxStrings: 1002 });
    const calls = [
      it.intern(['a', '']),
      it.intern('b'),
      it.intern('x'.repeat(11)),
      it.intern([1]),
      it.resolve(-1),
    ];
    expect((await Promise.allSettled(calls)).map(({ reason, value }) => reason ?? value)).toEqual([
      coded('EMPTY_STRING', { index: 1 }),
      0,
      coded('STRING_TOO_LONG'),
      coded('INVALID_REQUEST'),
      expect.any(InterndError),
    ]);
    expect(await it.intern(words(1000))).toEqual(range(1000, 1));
    await expect(it.intern(['c', 'd'])).rejects.toEqual(coded('QUOTA_EXCEEDED'));
    await expect(all(it.search('', { pageSize: 0 }))).rejects.toEqual(coded('INVALID_REQUEST'));
  });

  test('throws once after a drop, and then starts afresh', async () => {
    const [it, store] = await subject();
    await it.intern(['a', 'b']);
    await store.drop();
    await expect(it.intern('b')).rejects.toEqual(coded('EPOCH_MISMATCH'));
    expect(await it.intern('b')).toBe(0);
  });
});
