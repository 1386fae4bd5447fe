import { expect, test } from 'vitest';
import { TEXT } from '../helpers/api.js';
import { serve } from '../helpers/server.js';

const STRINGS = [
  'req.a',
  'req.b',
  're',
  'żółw',
  '\ud800x',
  { base64: '/wA=' },
  'a":\\b',
  '{"prefix"',
];

async function serveStrings() {
  const api = await serve({ workers: 1 });
  await api.intern(STRINGS);
  return api;
}

test('a dry run counts what each form would delete, however the body is written', async () => {
  const api = await serveStrings();
  const latin2 = { 'content-type': 'application/json; charset=iso-8859-2' };
  for (const [deleted, body, headers] of [
    [2, { prefix: 'req.' }],
    [1, { prefix: '\ud800' }],
    [1, { prefix: 'a":\\' }],
    [1, { prefix: { base64: '/w==' } }],
    [1, { prefix: { base64: 'xQ' } }],
    [3, { fromId: 1, toId: 4 }],
    [2, { toId: 2 ** 32 - 1, fromId: 6 }],
    [1, { strings: ['re', 'prefix'] }],
    [2, { ids: [0, 1, 1] }],
    [3, Buffer.from('\ufeff \r\n{\r\n\t"prefix" : "re"\r\n}\r\n')],
    [1, Buffer.from('\ufeff{"prefix": "żó"}', 'utf16le')],
    [1, Buffer.from('{"prefix": "\xbf"}', 'latin1'), latin2],
    [1, '{"prefix"\n', TEXT],
  ]) {
    const { json } = await api.send('POST', '/v1/delete?dryRun=true', body, headers);
    expect(json, JSON.stringify(body)).toEqual({ deleted, dryRun: true });
  }
  expect((await api.info()).deleted).toBe(0);

  expect((await api.ok('POST', '/v1/delete', { prefix: 'req.' })).json).toEqual({ deleted: 2 });
  expect(await api.delete({ fromId: 1, toId: 4 })).toBe(2);
  expect(await api.lookup(STRINGS)).toEqual([null, null, null, null, 4, 5, 6, 7]);
});

test('a selection that is in any doubt is refused, and deletes nothing', async () => {
  const api = await serveStrings();
  const codeFor = async (body) =>
    (await api.send('POST', '/v1/delete', Buffer.from(body, 'latin1'))).json.code;
  for (const body of [
    '{"prefix": ""}',
    '{"prefix": {"base64": ""}}',
    '{"prefix": null}',
    '{"prefix": 1}',
    '{"prefix": ["re"]}',
    '{"prefix": "re"',
    '{"prefix": "req.a", "prefix": "r"}',
    '{"prefix": "re", "dryRun": true}',
    '{"prefix": "re", "fromId": 0, "toId": 1}',
    '{"prefix": {"base64": "cg==", "other": 1}}',
    '{"strings": ["re"], "prefix": "re"}',
    '{"fromId": 0}',
    '{"toId": 5}',
    '{"fromId": "0", "toId": 5}',
    '{"fromId": -1, "toId": 5}',
    '{"fromId": 0.5, "toId": 5}',
    '{"fromId": 5, "toId": 1}',
  ])
    expect(await codeFor(body), body).toBe('INVALID_REQUEST');
  for (const body of [
    '{"prefix": "\xff"}',
    '{"prefix": {"base64": "cg="}}',
    '{"prefix": {"base64": "c g"}}',
  ])
    expect(await codeFor(body), body).toBe('INVALID_ENCODING');
  expect((await api.info()).deleted).toBe(0);
});
