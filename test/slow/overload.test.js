import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { GIB, KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { coded, TEXT } from '../helpers/api.js';
import { range, words } from '../helpers/random.js';
import { post, rawClient } from '../helpers/raw.js';
import { eventually, FAULTY_WORKER, serve, spawnServer } from '../helpers/server.js';

const SMALL_LIMITS = { maxBodyBytes: MIB, maxInflightBytes: 4 * MIB };

const inflight = (api) => api.stats().then((stats) => stats.inflightBytes);
const holdsSome = (api) => eventually(async () => expect(await inflight(api)).toBeGreaterThan(0));

async function holdsNothing(api) {
  await eventually(async () => expect(await inflight(api)).toBe(0));
  expect(await api.leakedBytes()).toBe(0);
}

test('bytes past the bound get 503, and small requests still get in', async () => {
  const api = await serve(SMALL_LIMITS);
  const half = post('/v1/intern', MIB, 'x\n'.repeat(400 * KIB));
  const senders = await Promise.all(range(4).map(() => rawClient(api, half)));
  await eventually(async () => expect(await inflight(api)).toBeGreaterThan(3200 * KIB));

  const refused = await api.send('POST', '/v1/intern', 'y\n'.repeat(400 * KIB), TEXT);
  expect([refused.json.code, refused.headers.get('retry-after')]).toEqual(['OVERLOADED', '1']);
  expect(await api.intern(['small'])).toEqual([0]);
  for (const socket of senders) socket.destroy();
  await holdsNothing(api);
  expect((await api.info()).strings).toBe(1);
});

test('the queue is bounded while the workers are stuck, and health still answers', async () => {
  const api = await serve(SMALL_LIMITS, FAULTY_WORKER);
  const stuck = api.intern(['!stall']);
  await eventually(async () =>
    expect(await api.metric('internd_lock_acquisitions_total', 'writer')).toBe(1),
  );
  const flood = words(600).map((string) => api.send('POST', '/v1/intern', { string }));
  await Promise.race(flood);
  expect((await api.stats()).queue.queued).toBeLessThanOrEqual(256);
  await api.ok('GET', '/healthz');

  const channel = new BroadcastChannel('stall');
  const release = setInterval(() => channel.postMessage('go'), 10);
  const answers = await Promise.all(flood);
  clearInterval(release);
  channel.close();
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200, 503]));
  const given = answers.filter(({ status }) => status === 200).length;
  await stuck;
  expect((await api.info()).strings).toBe(given + 1);
  await holdsNothing(api);
});

test.each([
  ['a slow sender', post('/v1/intern', 1000, 'a\n')],
  ['a slow importer', post('/v1/import', 1000, '{"id":0,')],
  ['a slow reader', post('/v1/resolve', 1600, '0\n'.repeat(800))],
  ['a slow reader of an export', 'GET /v1/export HTTP/1.1\r\nHost: localhost\r\n\r\n'],
])('%s blocks nobody, and is cut off', async (_, request) => {
  const api = await serve({ clientTimeoutMs: 2500, allocator: 'smp' });
  await api.intern(words(600, 'x'.repeat(50_000)));
  await rawClient(api, request);
  await holdsSome(api);
  expect(await api.intern(['new'])).toEqual([600]);
  await api.drop('default');
  expect(await api.metric('internd_allocator_live_bytes', 'role="table"')).toBeLessThan(KIB);
  await holdsNothing(api);
});

test('clients that hang up at any point leave nothing behind', async () => {
  const api = await serve();
  for (const round of range(60)) {
    const body = words(3000, `${round}-`).join('\n');
    const request = post('/v1/intern', body.length, body);
    const socket = await rawClient(api, round % 2 ? request : request.slice(0, round * 200));
    setTimeout(() => (round % 4 < 2 ? socket.destroy() : socket.resetAndDestroy()), round % 5);
  }
  await eventually(async () => expect((await api.info()).strings).toBeGreaterThan(0));
  await holdsNothing(api);
  expect((await api.info()).strings % 3000).toBe(0);
});

test.each([1, 2])('with %i workers, the largest batch starves nobody', async (workers) => {
  const api = await spawnServer('--ephemeral', '--memory', '2GiB', '--workers', String(workers));
  const body = words(5_000_000, 'big').join('\n');
  let isDone = false;
  const batch = api.ok('POST', '/v1/intern', body, TEXT).finally(() => (isDone = true));
  const idsOfSmall = [];
  while (!isDone) {
    await api.ok('GET', '/healthz');
    await api.ok('GET', '/metrics');
    idsOfSmall.push(...(await api.intern([`small${idsOfSmall.length}`])));
  }
  expect((await batch).headers.get('internd-created')).toBe('5000000');
  const amidTheBatch = idsOfSmall.filter((id, index) => id > index && id < 5_000_000);
  expect(amidTheBatch.length).toBeGreaterThanOrEqual(3);
});

test('input past a limit is refused in bounded memory', async () => {
  const api = await spawnServer('--ephemeral', '--max-body-bytes', '4MiB', '--max-batch', '1000');
  await api.intern(words(1000));
  const before = (await api.stats()).residentBytes;
  const send = (path, body, headers) => api.ok('POST', path, body, headers).catch((error) => error);
  const json = { 'content-type': 'application/json' };
  const gzip = { ...TEXT, 'content-encoding': 'gzip' };
  const bomb = Buffer.concat(Array(GIB / MIB).fill(gzipSync(Buffer.alloc(MIB, 'a'))));

  expect(await send('/v1/intern', bomb, gzip)).toEqual(coded('BODY_TOO_LARGE'));
  expect(await send('/v1/import', bomb, gzip)).toEqual(coded('STRING_TOO_LONG'));
  expect(await send('/v1/intern', 'a\n'.repeat(MIB), TEXT)).toEqual(coded('BATCH_TOO_LARGE'));
  expect(await send('/v1/intern', 'a'.repeat(3 * MIB), TEXT)).toEqual(coded('STRING_TOO_LONG'));
  for (const opening of ['[', '{"base64":']) {
    const nested = `{"strings":[${opening.repeat(300_000)}`;
    expect(await send('/v1/intern', nested, json)).toEqual(coded('INVALID_REQUEST'));
  }
  const [answer] = await once(await rawClient(api, post('/v1/intern', 100 * GIB, 'a')), 'data');
  expect(answer.toString()).toContain('BODY_TOO_LARGE');

  expect((await api.stats()).residentBytes - before).toBeLessThan(100 * MIB);
  expect((await api.info()).strings).toBe(1000);
  await holdsNothing(api);
});
