import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { BINARY, coded, TEXT } from '../helpers/api.js';
import { range, words } from '../helpers/random.js';
import { serve } from '../helpers/server.js';

const u32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const MISSING = 0xffffffff;

test('JSON, in both shapes', async () => {
  const { ok, lookup, resolve, intern } = await serve();
  const post = async (operation, body) => (await ok('POST', `/v1/${operation}`, body)).json;
  const strings = ['hello', 'goodbye', 'hello'];
  expect(await post('intern', { strings })).toEqual({ ids: [0, 1, 0], created: 2 });
  expect(await post('intern', { string: 'hello' })).toEqual({ id: 0, created: 0 });
  expect(await post('lookup', { string: 'hell' })).toEqual({ id: null });
  expect(await post('resolve', { id: 1 })).toEqual({ string: 'goodbye' });
  expect(await lookup(['hello', 'other', null])).toEqual([0, null, null]);
  expect(await resolve([1, 99, null, 2 ** 32 - 2])).toEqual(['goodbye', null, null, null]);
  expect(await intern([null, { base64: 'aGVsbG8=' }])).toEqual([null, 0]);
  expect(await intern([])).toEqual([]);
});

test('identity is exact bytes', async () => {
  const { intern, resolve } = await serve({ allowEmpty: true });
  const strings = ['é', 'e\u0301', 'É', 'é ', '\ufeffé', '\ud800', '\udc00', '\ufffd', '\0', ''];
  strings.push({ base64: '/w==' }, { base64: '/g==' }, '__proto__', '"\\\n');
  expect(await intern(strings)).toEqual(range(strings.length));
  expect(await resolve(range(strings.length))).toEqual(strings);
});

test('lines keep their places', async () => {
  const { ok } = await serve();
  const interned = await ok('POST', '/v1/intern', 'a\r\n\nb\na', TEXT);
  expect([interned.text, interned.headers.get('internd-created')]).toEqual(['0\n\n1\n0\n', '2']);
  expect((await ok('POST', '/v1/lookup', 'b\nc\n', TEXT)).text).toBe('1\n\n');
  expect((await ok('POST', '/v1/resolve', '1\n7\n\n0', TEXT)).text).toBe('b\n\n\na\n');
});

test('frames carry any bytes', async () => {
  const { ok } = await serve();
  const frames = Buffer.concat([u32(2), Buffer.of(0xff, 0), u32(MISSING), u32(1), Buffer.of(10)]);
  const ids = u32(0, MISSING, 1);
  expect((await ok('POST', '/v1/intern', frames, BINARY)).bytes).toEqual(ids);
  expect((await ok('POST', '/v1/resolve', ids, BINARY)).bytes).toEqual(frames);
});

test('a large batch goes through a worker and back', async () => {
  const { intern, resolve } = await serve();
  expect(await intern(words(100_000))).toEqual(range(100_000));
  expect(await resolve(range(100_000))).toEqual(words(100_000));
});

test.each([
  ['labelled as a form', '{"string":"é"}', { 'content-type': 'application/x-www-form-urlencoded' }],
  ['with a mark', '\ufeff{"string":"é"}', { 'content-type': 'application/json' }],
  ['in UTF-16', Buffer.from('\ufeff{"string":"é"}', 'utf16le'), {}],
  ['in gzip', gzipSync('{"string":"é"}'), { 'content-encoding': 'gzip' }],
])('JSON %s is read', async (_, body, headers) => {
  const { ok, resolve } = await serve();
  expect((await ok('POST', '/v1/intern', body, headers)).json).toEqual({ id: 0, created: 1 });
  expect(await resolve([0])).toEqual(['é']);
});

test.each([10, 3000, 100_000])(
  '%i lines get the same ids however they are saved',
  async (count) => {
    const { ok } = await serve();
    const text = `${words(count, 'café').join('\n')}\n`;
    const send = async (body, charset = '') =>
      (await ok('POST', '/v1/intern', body, { 'content-type': `text/plain${charset}` })).text;
    const ids = await send(text);
    expect(ids).toBe(`${range(count).join('\n')}\n`);
    expect(await send(`\ufeff${text.replaceAll('\n', '\r\n')}`)).toBe(ids);
    expect(await send(Buffer.from(`\ufeff${text}`, 'utf16le').swap16())).toBe(ids);
    expect(await send(text.replaceAll('\n', '\n\n'))).toBe(ids.replaceAll('\n', '\n\n'));
    expect(await send(Buffer.from(text, 'latin1'), '; charset=windows-1252')).toBe(ids);
    await expect(send(Buffer.from(text, 'latin1'))).rejects.toThrow(/Line 1.*charset=/);
  },
);

test('a refusal names its cause and interns nothing', async () => {
  const api = await serve({ maxStringBytes: 8, maxBatch: 3, maxBodyBytes: 1000 });
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  const gzip = { ...TEXT, 'content-encoding': 'gzip' };
  const cases = [
    [{ strings: ['a', 1] }, {}, 400, 'INVALID_REQUEST', /in quotes/, 1],
    [{ strings: ['a', ''] }, {}, 400, 'EMPTY_STRING', /--allow-empty/, 1],
    [{ words: ['a'] }, {}, 400, 'INVALID_REQUEST', /"strings" or "string"/],
    [Buffer.from('a\n\xe9', 'latin1'), TEXT, 400, 'INVALID_ENCODING', /Line 2.*charset=/, 1],
    ['a\n123456789', TEXT, 413, 'STRING_TOO_LONG', /Line 2.*--max-string-bytes/, 1],
    ['a\nb\nc\nd', TEXT, 413, 'BATCH_TOO_LARGE', /--max-batch/],
    ['a'.repeat(1001), TEXT, 413, 'BODY_TOO_LARGE', /--max-body-bytes/],
    [gzipSync('a'.repeat(1001)), gzip, 413, 'BODY_TOO_LARGE', /1000 bytes/],
    ['not gzip', gzip, 400, 'INVALID_ENCODING', /gzip/],
    ['a\nb', form, 415, 'UNSUPPORTED_MEDIA_TYPE', /Content-Type: text\/plain/],
    [
      'a',
      { 'content-type': 'text/plain; charset=klingon' },
      415,
      'UNSUPPORTED_MEDIA_TYPE',
      /klingon/,
    ],
    ['a', { 'content-type': 'text/csv' }, 415, 'UNSUPPORTED_MEDIA_TYPE', /text\/csv/],
    [Buffer.of(9, 0, 0, 0, 1), BINARY, 400, 'INVALID_REQUEST', /ends inside/, 0],
    [{ string: 'a' }, { 'internd-epoch': 'other' }, 409, 'EPOCH_MISMATCH', /Discard/],
  ];
  for (const [body, headers, statusCode, code, cause, index] of cases) {
    const { status, json } = await api.send('POST', '/v1/intern', body, headers);
    const message = expect.stringMatching(cause);
    expect(json).toEqual({ statusCode, code, error: expect.any(String), message, index });
    expect(status).toBe(statusCode);
  }
  await expect(api.intern(['a'], 'none')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await expect(api.ok('POST', '/v1/intern?ns=x', { string: 'a' })).rejects.toThrow('namespace');
  await expect(api.ok('GET', '/v1/intern')).rejects.toEqual(coded('UNKNOWN_ROUTE'));
  expect((await api.info()).strings).toBe(0);
  expect(await api.leakedBytes()).toBe(0);
});

test('one string is described, or given raw', async () => {
  const { ok, intern } = await serve();
  await intern(["it's 👍🏽", { base64: '/w==' }]);
  expect((await ok('GET', '/v1/strings/0')).json).toEqual({
    id: 0,
    string: "it's 👍🏽",
    display: "it's 👍🏽",
    shell: "'it'\\''s 👍🏽'",
    bytes: 13,
    codePoints: 7,
    graphemes: 6,
  });
  const raw = await ok('GET', '/v1/strings/1', undefined, { accept: 'application/octet-stream' });
  expect(raw.bytes).toEqual(Buffer.of(0xff));
  await expect(ok('GET', '/v1/strings/2')).rejects.toEqual(coded('UNKNOWN_ID'));
  await expect(ok('GET', '/v1/strings/x')).rejects.toEqual(coded('INVALID_REQUEST'));
});

test('search is in byte order', async () => {
  const { ok, intern } = await serve();
  await intern(['a😀', 'a\uffff', 'a b', 'a', 'b', { base64: 'Yf8=' }]);
  const ids = async (query) =>
    (await ok('GET', `/v1/strings?${query}`)).json.entries.map(({ id }) => id);
  expect(await ids('prefix=a')).toEqual([3, 2, 1, 0, 5]);
  expect(await ids('prefix=a+')).toEqual([2]);
  expect(await ids('prefix=a%FF')).toEqual([5]);
  expect(await ids('prefixBase64=Yf8=')).toEqual([5]);
  expect(await ids('limit=1')).toEqual([3]);
  await expect(ids('limit=10001')).rejects.toThrow('10000');
  await expect(ids('cursor=junk')).rejects.toEqual(coded('INVALID_REQUEST'));
});

test('a cursor stays right while strings are added around it', async () => {
  const { ok, intern } = await serve();
  const original = words(6000, 'k');
  await intern(original);
  const seen = [];
  for (let cursor = '', page = 0; cursor !== null; page++) {
    const { json } = await ok('GET', `/v1/strings?prefix=k&limit=500&cursor=${cursor}`);
    seen.push(...json.entries.map(({ string }) => string));
    cursor = json.next;
    await intern(range(200).map((index) => `k${index * 31}-${page}`));
  }
  expect(seen).toEqual([...new Set(seen)].sort());
  expect(seen.filter((string) => !string.includes('-'))).toEqual(original.sort());
});
