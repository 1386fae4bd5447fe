import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { TEXT } from '../helpers/api.js';
import { serve } from '../helpers/server.js';

const CALLS = [
  ['POST', '/v1/intern', { strings: ['a', null, { base64: '/w==' }] }],
  ['POST', '/v1/intern', { string: 'a' }],
  ['POST', '/v1/intern', 'a\n', TEXT],
  ['POST', '/v1/intern', { strings: [''] }],
  ['POST', '/v1/lookup', { strings: ['a', 'b'] }],
  ['POST', '/v1/lookup', { string: 'b' }],
  ['POST', '/v1/resolve', { ids: [0, 1, 2] }],
  ['POST', '/v1/resolve', { id: 2 }],
  ['POST', '/v1/resolve', '1', TEXT],
  ...['0', '1', '9'].map((id) => ['GET', `/v1/strings/${id}`]),
  ['GET', '/v1/strings?limit=1'],
  ['GET', '/v1/strings'],
  ['POST', '/v1/delete', { ids: [1] }],
  ['POST', '/v1/delete', { string: 'none' }],
  ['GET', '/v1/export'],
  ['POST', '/v1/import', '{"id":2,"string":"c"}'],
  ['POST', '/v1/import', '{"id":9,"string":"d"}'],
  ['PUT', '/v1/namespaces/x', { maxStrings: 5 }],
  ['PUT', '/v1/namespaces/x', { maxBytes: null }],
  ['POST', '/v1/namespaces/x/compact'],
  ['POST', '/v1/namespaces/x/skip', { count: 5 }],
  ['GET', '/v1/backup'],
  ['GET', '/v1/backup/x'],
  ['GET', '/v1/namespaces/x'],
  ['GET', '/v1/namespaces'],
  ['DELETE', '/v1/namespaces/x'],
  ['DELETE', '/v1/namespaces/x'],
  ...['/v1/stats', '/v1/stats/heap', '/metrics', '/healthz', '/readyz'].map((path) => [
    'GET',
    path,
  ]),
];

test('real requests and responses match the OpenAPI document, for every operation in it', async () => {
  const { ok, send } = await serve();
  const { openapi, paths } = (await ok('GET', '/openapi.json')).json;
  const ajv = new Ajv2020({ allowUnionTypes: true, formats: { binary: true } });
  const expectValid = (content, type, value) => {
    ajv.validate(content[type].schema, value);
    expect(ajv.errors, JSON.stringify(value)).toBeNull();
  };
  const untried = new Set(Object.values(paths).flatMap(Object.values));

  for (const [method, url, body, headers] of CALLS) {
    const path = url.split('?')[0].replace(/\/\d$/, '/{id}').replace(/\/x\b/, '/{name}');
    const operation = paths[path][method.toLowerCase()];
    untried.delete(operation);
    if (body?.constructor === Object) {
      expectValid(operation.requestBody.content, 'application/json', body);
    }
    const response = await send(method, url, body, headers);
    const { responses } = operation;
    const { content } = responses[response.status] ?? responses[`${String(response.status)[0]}XX`];
    const type = response.headers.get('content-type')?.split(';')[0];
    if (type) expectValid(content, type, response.json ?? response.text);
    else expect(content).toBeUndefined();
  }
  expect(openapi).toBe('3.1.0');
  expect([...untried]).toEqual([]);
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
