import { once } from 'node:events';
import { get } from 'node:http';
import { expect, test } from 'vitest';
import { serve, spawnServer } from '../helpers/server.js';

const READS = [
  ['POST', '/v1/lookup', { string: 'a' }],
  ['POST', '/v1/resolve', { id: 0 }],
  ...['strings', 'strings/0', 'export', 'namespaces', 'namespaces/default', 'stats'].map((path) => [
    'GET',
    `/v1/${path}`,
  ]),
  ['GET', '/metrics'],
];
const WRITES = [
  ['POST', '/v1/intern', { string: 'a' }],
  ['POST', '/v1/import', '{"id":0,"string":"a"}'],
  ['PUT', '/v1/namespaces/other', {}],
  ['DELETE', '/v1/namespaces/other'],
];
const HEALTH = [
  ['GET', '/healthz'],
  ['GET', '/readyz'],
];

async function statuses(api, calls, headers) {
  const seen = new Set();
  for (const [method, path, body] of calls) {
    const { status } = await api.send(method, path, body, headers);
    seen.add(status < 300 ? 'ok' : status);
  }
  return [...seen];
}

test('one token does everything, and the other reads', async () => {
  const api = await serve({ access: { kind: 'token', token: 'all', readToken: 'read' } });
  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  expect(await statuses(api, [...WRITES, ...READS], bearer('all'))).toEqual(['ok']);
  expect(await statuses(api, READS, bearer('read'))).toEqual(['ok']);
  expect(await statuses(api, WRITES, bearer('read'))).toEqual([403]);
  for (const headers of [{}, bearer('al'), bearer('all2'), { authorization: 'all' }]) {
    expect(await statuses(api, [...WRITES, ...READS], headers)).toEqual([401]);
  }
  expect(await statuses(api, HEALTH)).toEqual(['ok']);
});

test('with no token, a page on another origin can neither write nor read', async () => {
  const api = await serve();
  for (const origin of ['http://other.example', 'null', 'http://127.0.0.1:1']) {
    expect(await statuses(api, [...WRITES, ...READS], { origin })).toEqual([403]);
  }
  expect(await statuses(api, [...WRITES, ...READS], { origin: api.url })).toEqual(['ok']);
});

test.each([
  ['rebound.example', 403],
  ['127.0.0.1.example', 403],
  ['localhost:7070', 200],
  ['[::1]:7070', 200],
])('on loopback, the Host %s gets %i', async (host, status) => {
  const { url } = await serve();
  const [response] = await once(get(`${url}/v1/stats`, { headers: { host } }), 'response');
  expect(response.resume().statusCode).toBe(status);
});

test('the log holds no token and no string', async () => {
  const api = await spawnServer('--ephemeral', '--log-level', 'debug', '--token', 'secret-token');
  const headers = { authorization: 'Bearer secret-token' };
  await api.ok('POST', '/v1/intern', { string: 'secret-string' }, headers);
  await api.ok('GET', '/v1/strings?prefix=secret', undefined, headers);
  await api.send('POST', '/v1/intern', '{"secret', headers);
  await api.send('GET', '/secret', undefined, { authorization: 'Bearer secret-guess' });
  await api.process.stop();
  expect(api.process.output).toContain('/v1/intern');
  expect(api.process.output).not.toContain('secret');
});
