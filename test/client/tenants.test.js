/* What only the client has to do about expiry, rate limits, tokens and the feed. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Client } from '#dist/src/client/index.js';
import { AnswerCache, now } from '#dist/src/client/interner/answer-cache.js';
import { coded } from '../helpers/api.js';
import { words } from '../helpers/random.js';
import { all, fileStorage, serve, tempDirectory } from '../helpers/server.js';

const DAY_SECONDS = 86_400;
const TENTH_MS = DAY_SECONDS * 100;

/** A way to the server that notes each request, and runs `before` on it first. */
async function relay({ url }, before = () => {}) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    const line = `${request.method} ${request.url.split('?')[0]}`;
    requests.push(line);
    await before(line);
    const { method, headers } = request;
    const answer = await fetch(url + request.url, {
      method,
      headers,
      ...(body.length && { body }),
    });
    response.writeHead(answer.status, Object.fromEntries(answer.headers));
    response.end(Buffer.from(await answer.arrayBuffer()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const count = (line) => requests.filter((each) => each === line).length;
  return { url: `http://127.0.0.1:${server.address().port}`, requests, count };
}

/** Returns a function that moves one clock on, while it still runs. */
function shiftable(clock) {
  const read = clock.now.bind(clock);
  let shiftMs = 0;
  const spy = vi.spyOn(clock, 'now').mockImplementation(() => read() + shiftMs);
  onTestFinished(() => spy.mockRestore());
  return (ms) => (shiftMs += ms);
}

test('under expiry, the cache answers an intern only for a tenth of it', async () => {
  const api = await serve();
  await api.intern(['a', 'found', 'resolved']);
  let onRequest;
  const { url, count } = await relay(api, () => onRequest?.());
  const client = new Client({ url });
  const requestsFor = async (input) => {
    const before = count('POST /v1/intern');
    await client.intern(input);
    return count('POST /v1/intern') - before;
  };
  expect([await requestsFor('a'), await requestsFor('a')]).toEqual([1, 0]);
  await api.patch('default', { expireAfterSeconds: DAY_SECONDS });
  await Promise.all([client.lookup('found'), client.resolve(2)]);
  for (const string of ['a', 'found', 'resolved'])
    expect([await requestsFor(string), await requestsFor(string)], string).toEqual([1, 0]);

  // While a machine sleeps, only its wall clock moves.
  const shiftWall = shiftable(Date);
  shiftWall(0.9 * TENTH_MS);
  expect(await requestsFor('a')).toBe(0);
  shiftWall(0.1 * TENTH_MS);
  expect([await requestsFor('a'), await requestsFor('a')]).toEqual([1, 0]);

  // The time counts from the sending, and a hit may grow too old while a miss is fetched.
  onRequest = () => shiftWall(TENTH_MS);
  expect([await requestsFor(['a', 'new']), await requestsFor('new')]).toEqual([2, 1]);
  onRequest = undefined;
  await client.configure({ expireAfterSeconds: null });
  expect(await requestsFor('a')).toBe(0);
});

test('a wall clock that stands still, or a late answer with no expiry, keeps no string cached', () => {
  const cache = new AnswerCache(10);
  const early = now();
  const shiftSteady = shiftable(performance);
  shiftSteady(1);
  cache.setExpiry(DAY_SECONDS, now());
  cache.add('intern', now(), [0], ['a']);
  cache.setExpiry(undefined, early);
  expect(cache.idOf('a', 'intern')).toBe(0);
  shiftSteady(TENTH_MS);
  expect([cache.idOf('a', 'intern'), cache.idOf('a', 'lookup')]).toEqual([undefined, 0]);
});

test('a thousand callers past a rate limit cost few requests', async () => {
  const api = await serve();
  await api.patch('default', { maxNewPerMinute: 10 });
  const { url, requests } = await relay(api);
  const client = new Client({ url });
  const settled = await Promise.allSettled(
    [...words(1000), 'w3'].map((word) => client.intern(word)),
  );
  expect(settled.flatMap(({ value }) => value ?? [])).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 3]);
  for (const { reason } of settled.slice(10, -1))
    expect([reason.code, reason.index, reason.retryAfterSeconds > 0]).toEqual([
      'RATE_LIMITED',
      0,
      true,
    ]);
  expect(requests.length).toBeLessThan(60);
});

test("creating a namespace keeps the settings of another's that was made meanwhile", async () => {
  const api = await serve();
  const { url } = await relay(api, (line) =>
    line.startsWith('PUT') ? api.put(line.split('/').at(-1), { maxBytes: 9 }) : undefined,
  );
  for (const [namespace, settings] of [
    ['a', {}],
    ['b', { maxStrings: 5 }],
  ]) {
    const client = new Client({ url, namespace });
    await expect(client.configure(settings)).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
    expect(await client.configure(settings, { create: true })).toMatchObject({
      maxBytes: 9,
      ...settings,
    });
  }
});

test('a token with "create" makes its namespace, and one without is told that it may not', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const tokens = [
    { name: 'a', token: 'a', access: 'write', namespaces: ['a*'], create: { maxStrings: 3 } },
    { name: 'b', token: 'b', access: 'write', namespaces: ['b'] },
  ];
  writeFileSync(path, JSON.stringify({ tokens }));
  const { url } = await serve({ access: { kind: 'tokens-file', path } });
  const clientOf = (namespace) => new Client({ url, namespace, token: namespace[0] });
  expect(await clientOf('a1').intern('x')).toBe(0);
  expect(await clientOf('a2').configure({}, { create: true })).toMatchObject({ maxStrings: 3 });
  await expect(clientOf('b').configure({}, { create: true })).rejects.toEqual(coded('FORBIDDEN'));
});

test('the timeout does not cut a delete by prefix', async () => {
  const api = await serve();
  await api.intern(['a']);
  const { url } = await relay(api, (line) => line.endsWith('delete') && sleep(600));
  const client = new Client({ url, timeoutMs: 300 });
  await expect(client.delete('none')).rejects.toEqual(coded('TIMEOUT'));
  expect(await client.delete({ prefix: 'a' })).toBe(1);
});

test('a follower outlasts a restart, but not a server that has never answered', async () => {
  const storage = fileStorage();
  const api = await serve({ storage });
  const client = new Client({ url: api.url, retries: 0 });
  const follower = client.changes({ follow: true });
  await follower.next();
  const next = follower.next();
  await api.close();
  await expect(all(client.changes({ follow: true }))).rejects.toEqual(coded('CONNECTION_FAILED'));
  await sleep(400);
  const again = await serve({ storage, port: Number(new URL(api.url).port) });
  await again.intern(['a']);
  expect((await next).value.changes).toEqual([{ id: 0, string: 'a' }]);
  await again.drop('default');
  await expect(follower.next()).rejects.toEqual(coded('EPOCH_MISMATCH'));
});
