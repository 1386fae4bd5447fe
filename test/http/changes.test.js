import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { apiAt, coded } from '../helpers/api.js';
import { range } from '../helpers/random.js';
import { rawClient } from '../helpers/raw.js';
import { eventually, serve, tempDirectory } from '../helpers/server.js';

const changes = async (api, query = '') => (await api.ok('GET', `/v1/changes?${query}`)).json;

const followersAre = (api, count) =>
  eventually(async () => expect((await api.stats()).waitingFollowers).toBe(count));

test('the feed goes on from a cursor, and refuses one from before a drop', async () => {
  const api = await serve({ workers: 1 });
  await api.intern(['a', 'b']);
  const first = await changes(api, 'limit=1&cursor=');
  expect(first.changes).toEqual([{ id: 0, string: 'a' }]);
  const second = await changes(api, `cursor=${first.cursor}&wait=300`);
  expect(second.changes).toEqual([{ id: 1, string: 'b' }]);
  expect((await changes(api, `cursor=${second.cursor}&wait=0.05`)).changes).toEqual([]);
  await api.delete({ id: 0 });
  const third = await changes(api, `cursor=${second.cursor}`);
  expect(third.changes).toEqual([{ id: 0, string: null }]);
  for (const query of ['cursor=junk', 'limit=0', 'wait=-1', 'wait=301'])
    await expect(changes(api, query)).rejects.toEqual(coded('INVALID_REQUEST'));

  const waiting = api.send('GET', `/v1/changes?cursor=${third.cursor}&wait=300`);
  await followersAre(api, 1);
  await api.drop('default');
  expect((await waiting).json.code).toBe('EPOCH_MISMATCH');
});

test('a cursor gets EPOCH_MISMATCH after a drop that leaves no namespace of that name', async () => {
  const api = await serve({ workers: 1 });
  await api.ok('PUT', '/v1/namespaces/gone');
  const { cursor } = await changes(api, 'namespace=gone');
  const path = `/v1/changes?namespace=gone&cursor=${cursor}`;
  const waiting = api.send('GET', `${path}&wait=300`);
  await followersAre(api, 1);
  await api.drop('gone');
  expect((await waiting).json.code).toBe('EPOCH_MISMATCH');
  expect((await api.send('GET', path)).json.code).toBe('EPOCH_MISMATCH');
  await expect(changes(api, 'namespace=gone')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
});

test('waiting followers take no room from writes, outlast the client timeout, and all wake', async () => {
  const limits = { maxBodyBytes: MIB, maxInflightBytes: 3 * MIB, clientTimeoutMs: 1000 };
  const api = await serve({ workers: 1, ...limits });
  const waiting = range(200).map(() => changes(api, 'wait=300'));
  await followersAre(api, 200);
  expect((await api.stats()).inflightBytes).toBe(0);
  expect((await changes(api, 'wait=1.6')).changes).toEqual([]);
  await api.intern(['a']);
  for (const page of await Promise.all(waiting))
    expect(page.changes).toEqual([{ id: 0, string: 'a' }]);
  await eventually(async () => expect((await api.stats()).inflightBytes).toBe(0));
});

test('a wait ends when its client hangs up, and when the server stops', async () => {
  const api = await serve({ workers: 1 });
  const request = 'GET /v1/changes?wait=300 HTTP/1.1\r\nHost: localhost\r\n\r\n';
  for (const hangUp of ['destroy', 'resetAndDestroy']) {
    const socket = await rawClient(api, request + request);
    await followersAre(api, 2);
    socket[hangUp]();
    await followersAre(api, 0);
  }
  await eventually(async () => expect((await api.stats()).inflightBytes).toBe(0));
  const waiting = api.ok('GET', '/v1/changes?wait=300');
  await followersAre(api, 1);
  await api.close();
  const { json, headers } = await waiting;
  expect([json.changes, headers.get('connection')]).toEqual([[], 'close']);
});

test('a token that is revoked during a wait is shown nothing', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const entry = { name: 'copy', token: 'copy', access: 'read', namespaces: ['*'] };
  writeFileSync(path, JSON.stringify({ tokens: [entry] }));
  const { url } = await serve({ workers: 1, access: { kind: 'tokens-file', path, token: 'root' } });
  const [copy, root] = ['copy', 'root'].map((token) =>
    apiAt(url, { authorization: `Bearer ${token}` }),
  );
  const waiting = copy.send('GET', '/v1/changes?wait=300');
  await followersAre(root, 1);
  writeFileSync(path, JSON.stringify({ tokens: [] }));
  await eventually(async () => expect((await copy.send('GET', '/v1/stats')).status).toBe(401));
  await root.intern(['secret']);
  expect((await waiting).json.code).toBe('UNAUTHORIZED');
});
