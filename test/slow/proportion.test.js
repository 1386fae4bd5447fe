/* No request costs out of proportion to its size, and none keeps the small ones waiting. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { coded, entryLines, TEXT } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, words } from '../helpers/random.js';
import { post, rawClient } from '../helpers/raw.js';
import { eventually, FAULTY_WORKER, fileStorage, serve, spawnServer } from '../helpers/server.js';

const postgres = usePostgres();
const SMALL = '--ephemeral --memory 128MiB --max-inflight-bytes 80MiB --max-body-bytes 32MiB'.split(
  ' ',
);

const peakBytes = (api) =>
  KIB * /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${api.process.pid}/status`))[1];

async function growthOf(work) {
  const api = await spawnServer(...SMALL);
  await api.intern(['x', '\x01'].map((unit) => unit.repeat(64 * KIB)));
  const before = peakBytes(api);
  await work(api);
  await eventually(async () => expect((await api.stats()).inflightBytes).toBe(0));
  return peakBytes(api) - before;
}

const onLinux = test.runIf(process.platform === 'linux');

onLinux('an answer has its room before it is built', async () => {
  const growth = await growthOf(async (api) => {
    const ids = '0\n'.repeat(500);
    const readers = await Promise.all(
      range(64).map(() => rawClient(api, post('/v1/resolve', ids.length, ids))),
    );
    await Promise.all(readers.map((socket) => once(socket, 'readable')));
    expect(new Set(readers.map((socket) => String(socket.read(12))))).toEqual(
      new Set(['HTTP/1.1 200', 'HTTP/1.1 503']),
    );
    for (const socket of readers) socket.destroy();
  });
  expect(growth).toBeLessThan(120 * MIB);
});

onLinux('an answer that is too large only once escaped is refused in little memory', async () => {
  const refused = (api) =>
    expect(api.resolve(Array(1000).fill(1))).rejects.toEqual(coded('BATCH_TOO_LARGE'));
  expect(await growthOf(refused)).toBeLessThan(40 * MIB);
});

onLinux.each([
  ['intern', 'a\n'.repeat(MIB)],
  ['import', entryLines(words(80_000), 2)],
])('a body for %s in two-byte chunks takes the memory of its bytes', async (route, body) => {
  const growth = await growthOf(async (api) => {
    const head = `POST /v1/${route} HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\nTransfer-Encoding: chunked\r\n\r\n`;
    const chunks = body.replace(/[^]{1,2}/g, (piece) => `${piece.length}\r\n${piece}\r\n`);
    const [answer] = await once(await rawClient(api, `${head}${chunks}0\r\n\r\n`), 'data');
    expect(String(answer)).toMatch(/^HTTP\/1.1 200/);
  });
  expect(growth).toBeLessThan(120 * MIB);
});

test.each([
  '/v1/strings?limit=Infinity',
  '/v1/export?from=Infinity',
  '/v1/export?from=1e999',
  '/v1/strings/-Infinity',
])('%s is refused', async (path) =>
  expect((await (await serve()).send('GET', path)).json).toEqual(coded('INVALID_REQUEST')),
);

test.each(['error', 'null'])(
  'small writes go on amid a large batch under a quota, with onQuota=%s',
  async (onQuota) => {
    const api = await spawnServer('--ephemeral', '--memory', '1GiB');
    await api.put('default', { maxStrings: 3_100_000 });
    let isDone = false;
    const batch = api
      .ok('POST', `/v1/intern?onQuota=${onQuota}`, words(3_000_000).join('\n'), TEXT)
      .finally(() => (isDone = true));
    const ids = [];
    while (!isDone) ids.push(...(await api.intern([`small${ids.length}`])));
    expect((await batch).headers.get('internd-created')).toBe('3000000');
    expect(ids.filter((id, index) => id > index && id < 3_000_000).length).toBeGreaterThanOrEqual(
      10,
    );
  },
);

test('large batches that race for a quota fit whole or not at all, and share their strings', async () => {
  const api = await serve({ workers: 4, allocator: 'smp' });
  await api.put('default', { maxStrings: 100_000 });
  await Promise.all(range(3).map(() => api.intern(words(40_000, 'shared'))));
  const racing = await Promise.allSettled(
    range(6).map((client) => api.intern(words(25_000, `${client}-`))),
  );
  expect(racing.filter(({ status }) => status === 'fulfilled')).toHaveLength(2);
  expect((await api.info()).strings).toBe(90_000);
});

test.each([
  ['the file log', fileStorage],
  ['the PostgreSQL log', postgres.storage],
])('on %s, a queued write obeys a quota that was set while it waited', async (_, newStorage) => {
  const api = await serve({ storage: await newStorage(), workers: 1 }, FAULTY_WORKER);
  await api.put('busy');
  const stuck = api.intern(['!stall'], 'busy');
  await eventually(async () => expect((await api.stats()).queue.running).toBe(1));
  const writes = Promise.allSettled([
    api.intern(words(20_000)),
    api.ok('POST', '/v1/import', entryLines(words(20_000))),
  ]);
  await eventually(async () => expect((await api.stats()).queue.queued).toBe(2));
  await api.put('default', { maxStrings: 10 });
  const channel = new BroadcastChannel('stall');
  const release = setInterval(() => channel.postMessage('go'), 10);
  await stuck.finally(() => clearInterval(release) ?? channel.close());
  expect((await writes).map(({ reason }) => reason)).toEqual([
    coded('QUOTA_EXCEEDED'),
    coded('QUOTA_EXCEEDED'),
  ]);
  expect((await api.info()).strings).toBe(10);
});

test('on PostgreSQL, a gzip import that is cut off at any point gives its room back', async () => {
  const api = await serve({ storage: await postgres.storage() });
  const body = gzipSync(entryLines(words(50_000)));
  for (const round of range(20)) {
    const socket = await rawClient(
      api,
      post('/v1/import', body.length, '', 'Content-Encoding: gzip\r\n'),
    );
    socket.write(body.subarray(0, round * 5000), () => socket.resetAndDestroy());
    await once(socket, 'close');
  }
  await api.info();
  await eventually(async () => expect((await api.stats()).inflightBytes).toBe(0), 10_000);
});
