/* Settings, rate limits, selections and the feed, through the interface that the client and the library share. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { Client } from '#dist/src/client/index.js';
import { createServer } from '#dist/src/index.js';
import { coded } from '../helpers/api.js';
import { range, words } from '../helpers/random.js';
import { all, openStore } from '../helpers/server.js';

async function overHttp(store) {
  const server = await createServer({ store, port: 0, logLevel: 'silent' });
  onTestFinished(() => server.close());
  return new Client({ url: server.url, maxBatch: 100 });
}

describe.each([
  ['a client', overHttp],
  ['the library', (store) => store],
])('%s', (_, frontOf) => {
  async function subject(config) {
    const store = await openStore(config);
    return [await frontOf(store), store];
  }

  test('changes only the settings that it is given', async () => {
    const [it, store] = await subject();
    const changes = [{ maxStrings: 5 }, { maxBytes: 50 }, { expireAfterSeconds: 600 }];
    await Promise.all(changes.map((change) => it.configure(change)));
    const info = await it.configure({ maxBytes: null, maxNewPerMinute: 7, maxStrings: undefined });
    expect(info).toMatchObject({
      maxStrings: 5,
      maxBytes: null,
      expireAfterSeconds: 600,
      maxNewPerMinute: 7,
    });
    for (const bad of [{ maxStrings: NaN }, { expireAfter: 5 }, { maxNewPerMinute: 0 }, null])
      await expect(it.configure(bad)).rejects.toEqual(coded('INVALID_REQUEST'));
    expect(await store.info()).toEqual(info);
  });

  test('a rate limit fails only the calls that do not fit', async () => {
    const [it, store] = await subject();
    await store.intern('known');
    await store.configure({ maxNewPerMinute: 5 });
    const calls = [
      words(6),
      ['a', 'b', 'c'],
      ['d', 'e', 'f'],
      ['g', 'g', 'g'],
      'h',
      'i',
      'j',
      'a',
      'known',
    ];
    const settled = await Promise.allSettled(calls.map((call) => it.intern(call)));
    const later = coded('RATE_LIMITED', { retryAfterSeconds: expect.any(Number) });
    expect(settled.map(({ reason, value }) => reason ?? value)).toEqual([
      coded('RATE_LIMITED', { retryAfterSeconds: undefined }),
      [1, 2, 3],
      later,
      [4, 4, 4],
      5,
      later,
      later,
      1,
      0,
    ]);
  });

  test('deletes by prefix and by range, or only counts', async () => {
    const [it] = await subject({ maxBatch: 100 });
    await it.intern([...words(30), Uint8Array.of(0xff, 1), '\ud800x']);
    const dry = (what) => it.delete(what, { dryRun: true });
    const repeated = range(300).map((index) => `w${index % 40}`);
    expect([await dry(repeated), await dry(range(300).map((id) => id % 3))]).toEqual([30, 3]);
    for (const [selection, count] of [
      [{ prefix: 'w2' }, 11],
      [{ prefix: Uint8Array.of(0xff) }, 1],
      [{ prefix: '\ud800' }, 1],
      [{ fromId: 1, toId: 5 }, 3],
    ])
      expect([await dry(selection), await it.delete(selection)]).toEqual([count, count]);
    for (const bad of [
      { prefix: '' },
      { prefix: 'w', dryRun: true },
      { prefix: 'w', fromId: 0, toId: 1 },
      { fromId: 0 },
      { fromId: 5, toId: 0 },
      {},
    ])
      await expect(it.delete(bad)).rejects.toEqual(coded('INVALID_REQUEST'));
    expect(await it.lookup(['w0', 'w1', 'w5', 'w20'])).toEqual([0, null, 5, null]);
  });

  test('reads the changes in pages, and goes on from a cursor', async () => {
    const [it, store] = await subject();
    const [first] = await all(it.changes());
    expect(first).toEqual({ changes: [], cursor: expect.any(String) });
    await store.intern(['a', Uint8Array.of(0xff), 'c']);
    const pages = await all(it.changes({ cursor: first.cursor, pageSize: 2 }));
    expect(pages.map(({ changes }) => changes.map(({ string }) => string))).toEqual([
      ['a', Uint8Array.of(0xff)],
      ['c'],
      [],
    ]);
    await store.delete('a');
    await store.skip(10);
    const { cursor } = pages.at(-1);
    expect((await all(it.changes({ cursor }))).flatMap(({ changes }) => changes)).toEqual([
      { id: 0, string: null },
      { id: 3, string: null, count: 10 },
    ]);
    await store.drop();
    await expect(all(it.changes({ cursor }))).rejects.toEqual(coded('EPOCH_MISMATCH'));
    expect(await all(it.changes())).toHaveLength(1);
  });

  test('a stale cursor fails no other call, and the feed does not hide a drop from them', async () => {
    const [it, store] = await subject();
    await it.intern('old');
    const { cursor } = (await all(it.changes())).at(-1);
    await store.drop();
    expect(await all(it.changes())).toHaveLength(1);
    await expect(all(it.changes({ cursor }))).rejects.toEqual(coded('EPOCH_MISMATCH'));
    await expect(it.intern('a')).rejects.toEqual(coded('EPOCH_MISMATCH'));
    const interned = it.intern(words(500));
    await expect(all(it.changes({ cursor }))).rejects.toEqual(coded('EPOCH_MISMATCH'));
    expect(await interned).toEqual(range(500));
  });

  test('a follower waits for changes, until its signal or close', async () => {
    const [it, store] = await subject();
    const stop = new AbortController();
    const [stopped, waiting, busy] = [stop.signal, undefined, undefined].map((signal) =>
      it.changes({ follow: true, signal }),
    );
    for (const each of [stopped, waiting, busy]) await each.next();
    const woken = waiting.next();
    await store.intern('a');
    expect((await woken).value.changes).toEqual([{ id: 0, string: 'a' }]);
    await stopped.next();
    const ends = [stopped.next(), waiting.next()];
    await it.lookup('a');
    stop.abort();
    expect((await ends[0]).done).toBe(true);
    const startMs = performance.now();
    await it.close();
    expect([(await ends[1]).done, (await busy.next()).done]).toEqual([true, true]);
    // A wait that ran to its end would take 30 seconds.
    expect(performance.now() - startMs).toBeLessThan(20_000);
  });
});

test('a closed store has no feed, and namespace() takes every setting', async () => {
  const store = await openStore();
  await store.namespace('a', { create: true, expireAfterSeconds: 60 });
  const namespace = await store.namespace('a', { create: true, maxNewPerMinute: 3 });
  expect(await namespace.info()).toMatchObject({ expireAfterSeconds: 60, maxNewPerMinute: 3 });
  await store.close();
  for (const follow of [false, true])
    await expect(all(namespace.changes({ follow }))).rejects.toEqual(coded('STORE_CLOSED'));
});
