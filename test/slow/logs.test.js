/* What the service promises, whichever log it has. */
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { coded, entryLines } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, seeded, words } from '../helpers/random.js';
import { fileStorage, serve } from '../helpers/server.js';

const postgres = usePostgres();

describe.each([
  ['the file log', fileStorage],
  ['the PostgreSQL log', postgres.storage],
])('%s', (_, newStorage) => {
  test('strings, namespaces, quotas, epochs and drops survive a restart', async () => {
    const storage = await newStorage();
    const first = await serve({ storage });
    const strings = [...words(150_000), '\0', '\ud800', { base64: '/w==' }, 'x'.repeat(65_536)];
    await first.intern(strings);
    for (const name of ['kept', 'gone']) await first.put(name, { maxStrings: 1 });
    await first.put('kept', { maxBytes: 9 });
    await first.intern(['b', 'a'], 'kept');
    await first.drop('gone');
    const before = (await first.ok('GET', '/v1/namespaces')).json;
    await first.close();

    const second = await serve({ storage, maxStringBytes: 10 });
    expect((await second.ok('GET', '/v1/namespaces')).json).toEqual(before);
    expect(before.namespaces[1]).toMatchObject({ strings: 2, maxStrings: null, maxBytes: 9 });
    expect(await second.export()).toBe(entryLines(strings));
    expect(await second.intern(['a', 'c'], 'kept')).toEqual([1, 2]);
  });

  test('clients that race over 4 workers get the same ids, with no gap', async () => {
    const api = await serve({ storage: await newStorage(), workers: 4, allocator: 'smp' });
    const strings = words(20_000);
    const views = range(12).map(async (client) => {
      const random = seeded(client);
      const mine = client % 2 ? random.shuffle([...strings]) : strings;
      const view = new Map();
      for (let at = 0; at < mine.length;) {
        const batch = mine.slice(at, (at += 1 + random.below(random.pick([5, 3000]))));
        const ids = await api.intern(batch);
        expect(await api.resolve(ids)).toEqual(batch);
        batch.forEach((string, index) => view.set(string, ids[index]));
      }
      return strings.map((string) => view.get(string));
    });
    const [first, ...others] = await Promise.all(views);
    for (const other of others) expect(other).toEqual(first);
    expect(first.toSorted((left, right) => left - right)).toEqual(range(strings.length));
    expect((await api.stats()).strings.created).toBe(strings.length);
    expect(await api.leakedBytes()).toBe(0);
  });

  test('dropping default leaves it empty, with a new epoch', async () => {
    const api = await serve({ storage: await newStorage() });
    const epoch = (await api.ok('POST', '/v1/intern', { string: 'a' })).headers.get(
      'internd-epoch',
    );
    const lookup = () => api.ok('POST', '/v1/lookup', { string: 'a' }, { 'internd-epoch': epoch });
    expect((await lookup()).json).toEqual({ id: 0 });
    await api.drop('default');
    await expect(lookup()).rejects.toEqual(coded('EPOCH_MISMATCH'));
    expect(await api.intern(['b'])).toEqual([0]);
  });

  test('namespaces are checked and counted', async () => {
    const api = await serve({ storage: await newStorage(), maxNamespaces: 2 });
    const put = async (name, body) =>
      (await api.send('PUT', `/v1/namespaces/${name}`, body)).status;
    expect([await put('a.b'), await put('a.b'), await put('c')]).toEqual([201, 200, 409]);
    for (const name of ['A', '.a', 'a%2Fb', 'a'.repeat(65)]) expect(await put(name)).toBe(400);
    for (const body of [{ maxStrings: '5' }, { maxStrings: -1 }, { max: 1 }, 'junk']) {
      expect(await put('a.b', body)).toBe(400);
    }
    await expect(api.drop('c')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  });

  test('a quota holds under a race, and hitting it costs no memory', async () => {
    const api = await serve({ storage: await newStorage(), allocator: 'smp' });
    await api.put('default', { maxStrings: 1000 });
    await Promise.allSettled(range(20).map((client) => api.intern(words(100, `${client}-`))));
    expect((await api.info()).strings).toBe(1000);

    const allocations = () => api.metric('internd_allocator_allocations_total', 'role="table"');
    const before = await allocations();
    for (const round of range(20)) {
      await expect(api.intern(words(900, `x${round}`))).rejects.toEqual(coded('QUOTA_EXCEEDED'));
    }
    const strings = ['new', ...(await api.resolve([7]))];
    const { json } = await api.ok('POST', '/v1/intern?onQuota=null', { strings });
    expect(json).toEqual({ ids: [null, 7], created: 0 });
    expect(await allocations()).toBe(before);
  });

  test('an import streams past the body limit, resumes, and names a conflict', async () => {
    const api = await serve({ storage: await newStorage(), maxBodyBytes: 1000, maxBatch: 10 });
    const strings = words(50_000);
    const send = async (lines) => (await api.ok('POST', '/v1/import', Readable.from([lines]))).json;
    expect(await send(entryLines(strings.slice(0, 20_000)))).toEqual({ imported: 20_000 });
    expect(await send(entryLines(strings))).toEqual({ imported: 30_000 });
    for (const [entry, cause] of [
      [entryLines(['gap'], 50_001), 'gap'],
      [entryLines(['clash'], 5), 'another string'],
      [entryLines(['w5'], 50_000), 'already has id 5'],
    ]) {
      const message = expect.stringMatching(`^Line 50001: .*${cause}`);
      await expect(send(entryLines(strings) + entry)).rejects.toEqual(
        coded('IMPORT_CONFLICT', { message }),
      );
    }
    expect(await api.export()).toBe(entryLines(strings));
    const tail = await api.ok('GET', '/v1/export?from=49998');
    expect(tail.text).toBe(entryLines(strings.slice(-2), 49_998));
  });

  test('100 rounds of create, fill and drop under readers leave the heap flat', async () => {
    const config = { storage: await newStorage(), allocator: 'smp', scratchAllocator: 'arena' };
    const api = await serve(config);
    const strings = words(8000);
    let isDone = false;
    let hits = 0;
    const readers = [10, 2000].map(async (count) => {
      while (!isDone) {
        const body = { strings: strings.slice(0, count) };
        const { json } = await api.send('POST', '/v1/lookup?namespace=churn', body);
        if (json.code) expect(json.code).toBe('UNKNOWN_NAMESPACE');
        else expect(json.ids.every((id, index) => id === null || id === index)).toBe(true);
        if (json.ids?.[0] === 0) hits++;
      }
    });
    const used = [];
    for (let round = 0; round < 100; round++) {
      await api.put('churn');
      await api.intern(strings, 'churn');
      await api.drop('churn');
      used.push((await api.stats()).heap.usedBytes);
    }
    isDone = true;
    await Promise.all(readers);
    expect(hits).toBeGreaterThan(0);
    // One round that was not given back would be 300 KB; the allocators' caches settle early.
    expect(Math.min(...used.slice(90)) - Math.max(...used.slice(0, 50))).toBeLessThan(200_000);
    expect(await api.metric('internd_allocator_live_bytes', 'role="table"')).toBeLessThan(1000);
    expect(await api.leakedBytes()).toBe(0);
  });
});

test('a store moves from a directory to PostgreSQL and back with the same ids', async () => {
  const strings = [...words(30_000), { base64: 'AP8=' }, '\udc00'];
  let from = await serve({ storage: fileStorage() });
  await from.intern(strings);
  for (const storage of [await postgres.storage(), fileStorage()]) {
    const to = await serve({ storage });
    await to.ok('POST', '/v1/import', await from.export());
    await to.close();
    from = await serve({ storage });
  }
  expect(await from.lookup(strings)).toEqual(range(strings.length));
});
