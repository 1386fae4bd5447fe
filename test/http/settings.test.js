import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { apiAt, coded } from '../helpers/api.js';
import { range } from '../helpers/random.js';
import { eventually, fileStorage, serve, tempDirectory } from '../helpers/server.js';

const ALL = { maxStrings: 5, maxBytes: 50, expireAfterSeconds: 3600, maxNewPerMinute: 100 };

function settingsOf({ maxStrings, maxBytes, expireAfterSeconds, maxNewPerMinute }) {
  return { maxStrings, maxBytes, expireAfterSeconds, maxNewPerMinute };
}

test('PATCH changes what it is given, and PUT replaces only the quotas', async () => {
  const api = await serve({ workers: 1, storage: fileStorage() });
  await expect(api.patch('a', ALL)).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await api.put('a');
  await Promise.all(Object.entries(ALL).map(([name, value]) => api.patch('a', { [name]: value })));
  expect(settingsOf(await api.patch('a', {}))).toEqual(ALL);
  const replaced = { ...ALL, maxStrings: 6, maxBytes: null };
  expect(settingsOf(await api.put('a', { maxStrings: 6 }))).toEqual(replaced);
  const patched = await api.patch('a', { maxNewPerMinute: null });
  expect(settingsOf(patched)).toEqual({ ...replaced, maxNewPerMinute: undefined });

  for (const wrong of [0, -1, 1.5, '90d']) {
    const change = { maxStrings: 1, expireAfterSeconds: wrong };
    await expect(api.patch('a', change)).rejects.toEqual(coded('INVALID_REQUEST'));
  }
  expect(await api.info('a')).toEqual(patched);
  expect(await api.put('a', { expireAfterSeconds: null })).not.toHaveProperty('expireAfterSeconds');
});

test('with If-None-Match, one of the racing PUTs creates, and the others change nothing', async () => {
  const api = await serve({ workers: 1, storage: fileStorage() });
  const create = (maxStrings) =>
    api.send('PUT', '/v1/namespaces/a', { maxStrings }, { 'if-none-match': '*' });
  const answers = await Promise.all(range(4).map(create));
  expect(answers.map(({ status }) => status).sort()).toEqual([201, 412, 412, 412]);
  expect((await api.info('a')).maxStrings).toBe(answers.findIndex(({ status }) => status === 201));
});

test('a token with "create" makes its own namespaces by interning, and in no other way', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const entry = (name, create) => ({
    name,
    token: name,
    access: 'write',
    namespaces: ['t-*'],
    create,
  });
  writeFileSync(path, JSON.stringify({ tokens: [entry('maker', ALL), entry('plain')] }));
  const access = { kind: 'tokens-file', path, token: 'root' };
  const { url } = await serve({ workers: 1, access, storage: fileStorage(), maxNamespaces: 3 });
  const [maker, plain, root] = ['maker', 'plain', 'root'].map((token) =>
    apiAt(url, { authorization: `Bearer ${token}` }),
  );
  await expect(plain.intern(['a'], 't-1')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await expect(maker.lookup(['a'], 't-1')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await expect(maker.intern(['a'], 'other')).rejects.toEqual(coded('FORBIDDEN'));

  const ids = await Promise.all(range(5).map((index) => maker.intern([`s${index}`], 't-1')));
  expect(ids.flat().sort()).toEqual(range(5));
  const { epoch, ...info } = await maker.info('t-1');
  expect(info).toMatchObject(ALL);
  await expect(maker.patch('t-1', { maxStrings: null })).rejects.toEqual(coded('FORBIDDEN'));

  await root.put('t-2', { maxStrings: 1 });
  await maker.intern(['a'], 't-2');
  expect(settingsOf(await maker.info('t-2'))).toEqual({ maxStrings: 1, maxBytes: null });
  await expect(maker.intern(['a'], 't-3')).rejects.toThrow('--max-namespaces');

  const { headers } = await maker.ok('GET', '/v1/namespaces/t-1');
  await root.drop('t-1');
  for (const history of [
    { 'internd-epoch': epoch },
    { 'internd-timeline': headers.get('internd-timeline') },
  ]) {
    const { json } = await maker.send('POST', '/v1/intern?namespace=t-1', { string: 'a' }, history);
    expect(json.code).toBe('UNKNOWN_NAMESPACE');
  }
  await expect(root.info('t-1')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  expect(await maker.intern(['a'], 't-1')).toEqual([0]);
});

test('a limit answers 429 or 409, and every string that it turns away is counted', async () => {
  const api = await serve({ workers: 1 });
  await api.put('rated', { maxNewPerMinute: 4 });
  await api.put('capped', { maxStrings: 1 });
  const intern = (strings, query) => api.send('POST', `/v1/intern?namespace=${query}`, { strings });
  const refused = (namespace, reason) =>
    api.metric('internd_strings_refused_total', `namespace="${namespace}",reason="${reason}"`);
  await api.intern(['a', 'b', 'c'], 'rated');

  const tooSoon = await intern(['d', 'e'], 'rated');
  expect([tooSoon.status, tooSoon.json.code]).toEqual([429, 'RATE_LIMITED']);
  expect(tooSoon.headers.get('retry-after')).toMatch(/^([1-9]|[1-5]\d|6[01])$/);
  const never = await intern(['d', 'e', 'f', 'g', 'h'], 'rated');
  expect([never.status, never.headers.get('retry-after')]).toEqual([429, null]);
  expect((await intern(['d', 'e', 'a'], 'rated&onQuota=null')).json.ids).toEqual([3, null, 0]);
  expect((await intern(['a', 'b', 'c'], 'capped&onQuota=null')).json.ids).toEqual([0, null, null]);
  expect([await refused('rated', 'rate'), await refused('rated', 'quota')]).toEqual([2 + 5 + 1, 0]);
  expect([await refused('capped', 'rate'), await refused('capped', 'quota')]).toEqual([0, 2]);
});

test('answers have Internd-Expire-After while it is set, and expired strings are counted', async () => {
  const api = await serve({ workers: 1 });
  const header = async () =>
    (await api.ok('POST', '/v1/intern', { string: 'a' })).headers.get('internd-expire-after');
  expect(await header()).toBe(null);
  await api.patch('default', { expireAfterSeconds: 1 });
  expect(await header()).toBe('1');
  await eventually(async () => expect(await api.metric('internd_strings_expired_total')).toBe(1));
  await api.patch('default', { expireAfterSeconds: null });
  expect(await header()).toBe(null);
});
