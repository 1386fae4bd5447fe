/* Most of these go through every operation of the document, so they cover a new route by themselves. */
import { expect, test } from 'vitest';
import { ERROR_STATUS } from '#dist/src/wire/errors.js';
import * as wire from '#dist/src/wire/wire.js';
import { TEXT } from '../helpers/api.js';
import { conformanceTo, exampleOf, operationsOf } from '../helpers/openapi.js';
import { serve } from '../helpers/server.js';

/** Calls beside the examples: other forms, and refusals. */
const CALLS = [
  ['POST', '/v1/intern', { strings: ['a', null, { base64: '/w==' }] }],
  ['POST', '/v1/intern', { string: 'a' }],
  ['POST', '/v1/intern', 'a\n', TEXT],
  ['POST', '/v1/lookup', { strings: ['a', 'b'] }],
  ['POST', '/v1/lookup', { string: 'b' }],
  ['POST', '/v1/resolve', { ids: [0, 1, 2] }],
  ['POST', '/v1/resolve', { id: 2 }],
  ['POST', '/v1/resolve', '1', TEXT],
  ...['0', '1', '9'].map((id) => ['GET', `/v1/strings/${id}`]),
  ['GET', '/v1/strings?limit=1'],
  ['GET', '/v1/strings?prefixBase64=!'],
  ...['intern', 'lookup', 'delete'].flatMap((route) => [
    ['POST', `/v1/${route}`, { strings: [''] }],
    ['POST', `/v1/${route}`, { strings: ['x'.repeat(70_000)] }],
    ['POST', `/v1/${route}`, { strings: [{ base64: '!' }] }],
    ['POST', `/v1/${route}`, { strings: Array(11).fill('a') }],
  ]),
  ['POST', '/v1/resolve', { ids: Array(11).fill(0) }],
  ['POST', '/v1/import', '{"id":2,"string":""}'],
  ['GET', '/v1/strings'],
  ['POST', '/v1/delete', { ids: [1] }],
  ['POST', '/v1/delete', { string: 'none' }],
  ['POST', '/v1/delete?dryRun=true', { prefix: 'a' }],
  ['POST', '/v1/delete', { fromId: 50, toId: 60 }],
  ['GET', '/v1/changes?wait=1'],
  ['GET', '/v1/changes?cursor=!'],
  ['GET', '/v1/export'],
  ['POST', '/v1/import', '{"id":2,"string":"c"}'],
  ['POST', '/v1/import', '{"id":9,"string":"d"}'],
  ['PUT', '/v1/namespaces/x', { maxStrings: 5 }],
  ['PUT', '/v1/namespaces/x', { maxBytes: null }],
  ['PUT', '/v1/namespaces/x', {}, { 'if-none-match': '*' }],
  ['PATCH', '/v1/namespaces/x', { expireAfterSeconds: 3600, maxNewPerMinute: 1 }],
  ['POST', '/v1/intern?namespace=x', { string: 'fits' }],
  ['POST', '/v1/intern?namespace=x', { string: 'too soon' }],
  ['GET', '/v1/stats'],
  ['POST', '/v1/namespaces/x/compact'],
  ['POST', '/v1/namespaces/x/skip', { count: 5 }],
  ['POST', '/v1/namespaces/x/skip', { count: 2 ** 32 }],
  ['GET', '/v1/changes?namespace=x'],
  ['PUT', '/v1/namespaces/x', { maxStrings: 0, maxNewPerMinute: null }],
  ['POST', '/v1/intern?namespace=x', { string: 'a' }],
  ['GET', '/v1/backup'],
  ['GET', '/v1/backup/x'],
  ['GET', '/v1/namespaces/x'],
  ['GET', '/v1/namespaces'],
  ['DELETE', '/v1/namespaces/x'],
  ['DELETE', '/v1/namespaces/x'],
];

/** A server whose `send` checks each call against its document. */
async function serveChecked(config) {
  const server = await serve({ workers: 1, ...config });
  const document = (await server.ok('GET', '/openapi.json')).json;
  const expectDocumented = conformanceTo(document);
  async function send(method, url, body, headers) {
    const response = await server.send(method, url, body, headers);
    expectDocumented(method, url, body, response);
    return response;
  }
  function sendExample(operation, more = {}) {
    const { method, url, body, headers } = exampleOf(operation);
    return send(method, url, body, { ...headers, ...more });
  }
  return { document, operations: operationsOf(document), send, sendExample };
}

const headersOf = ({ parameters }) =>
  parameters.filter((each) => each.in === 'header').map(({ name }) => name.toLowerCase());

test('the examples work on a new server, and real calls match the document', async () => {
  const { document, operations, sendExample } = await serveChecked();
  expect(document.openapi).toBe('3.1.0');
  for (const operation of operations) {
    const { status, text } = await sendExample(operation);
    expect(status, `${operation.operationId}: ${text}`).toBeLessThan(300);
  }
  const { send } = await serveChecked({ maxBatch: 10 });
  for (const call of CALLS) await send(...call);
});

test('an operation lists the headers of history if, and only if, it checks them', async () => {
  const { operations, send, sendExample } = await serveChecked();
  await send('PUT', '/v1/namespaces/example');
  for (const operation of operations) {
    for (const [name, value] of [
      [wire.EPOCH_HEADER, 'another'],
      [wire.TIMELINE_HEADER, `${'a'.repeat(16)}.1`],
      [wire.DELETED_HEADER, '1000'],
    ]) {
      const { json } = await sendExample(operation, { [wire.TIMELINE_HEADER]: '', [name]: value });
      expect(json?.code === 'EPOCH_MISMATCH', `${operation.operationId} with ${name}`).toBe(
        headersOf(operation).includes(name),
      );
    }
  }
});

test('every operation lists the refusals of a token, a namespace and a body', async () => {
  const access = { kind: 'token', token: 'all', readToken: 'reads' };
  const { operations, send, sendExample } = await serveChecked({ access, namespaces: ['[de]*'] });
  const admin = { authorization: 'Bearer all' };
  for (const operation of operations) {
    const needs = operation['x-access'];
    expect((await sendExample(operation)).status === 401).toBe(needs !== undefined);
    const { status } = await sendExample(operation, { authorization: 'Bearer reads' });
    expect(status === 403).toBe(['write', 'admin'].includes(needs));
    for (const encoding of ['gzip', 'br'])
      await sendExample(operation, { ...admin, 'content-encoding': encoding });
    const { method, url, body, headers } = exampleOf(operation);
    for (const name of ['elsewhere', 'not-served', 'NO']) {
      const other = operation.path.includes('{name}')
        ? url.replace(/default|example/, name)
        : `${url}&namespace=${name}`;
      await send(method, other, body, { ...headers, ...admin });
    }
  }
});

test('the document has every error and every header, and a name for every object', async () => {
  const { document, operations } = await serveChecked();
  const answers = operations.flatMap(({ responses }) => Object.values(responses));
  const codes = new Set([
    'UNKNOWN_ROUTE',
    ...answers.flatMap((each) => each['x-error-codes'] ?? []),
  ]);
  expect([...codes].sort()).toEqual(Object.keys(ERROR_STATUS).sort());

  const headers = answers.flatMap((each) => Object.keys(each.headers ?? {}));
  const documented = [
    ...headers.map((name) => name.toLowerCase()),
    ...operations.flatMap(headersOf),
  ];
  for (const [constant, name] of Object.entries(wire))
    if (constant.endsWith('_HEADER')) expect(documented).toContain(name);

  const text = JSON.stringify(document, (key, value) => {
    if (value?.properties) expect(value.title, `an object in "${key}"`).toMatch(/^[A-Z]\w+$/);
    return value;
  });
  expect(text).not.toMatch(/"(oneOf|anyOf)"/);
});

test('the API browser names no outside resource', async () => {
  const server = await serve();
  const { text, headers } = await server.ok('GET', '/docs');
  for (const path of ['/docs/nothing', '/docs/static/nothing.js'])
    expect(await (await fetch(server.url + path)).json()).toMatchObject({ code: 'UNKNOWN_ROUTE' });
  expect(text).toContain('swagger-ui');
  expect(text).not.toMatch(/(src|href)="(https?:)?\/\//);
  expect(headers.get('content-security-policy')).toContain("default-src 'self'");
});
