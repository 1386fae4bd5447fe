import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect } from 'vitest';

/** Headers that HTTP itself defines, and that no client has to be told of. */
const USUAL_HEADERS = /^(date|connection|keep-alive|vary|transfer-encoding|(x-)?content-.*)$/;

/** Headers that only some answers of a route have. */
const OCCASIONAL_HEADERS = ['internd-created', 'internd-expire-after'];

/** Each operation of the document, in order, with its method and its path. */
export function operationsOf({ paths }) {
  return Object.entries(paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, each]) => ({ ...each, method: method.toUpperCase(), path })),
  );
}

/** The request that the examples of an operation make. */
export function exampleOf({ operationId, method, path, parameters, requestBody }) {
  const given = (place) =>
    Object.fromEntries(
      parameters
        .filter((each) => each.in === place && (each.required || 'example' in each))
        .map(({ name, example }) => [name, example]),
    );
  const [inPath, query] = [given('path'), given('query')];
  const [type, { example: body } = {}] = Object.entries(requestBody?.content ?? {})[0] ?? [];
  const url = `${path.replace(/{(\w+)}/g, (_, name) => inPath[name])}?${new URLSearchParams(query)}`;
  const headers = type ? { 'content-type': type } : {};
  return { operationId, method, url, inPath, query, type, body, headers };
}

/** Checks calls against the document. An answer may not have a field or a header that it leaves out. */
export function conformanceTo(document) {
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const components = JSON.parse(JSON.stringify(document.components), (_, value) =>
    value?.properties ? { additionalProperties: false, ...value } : value,
  );
  ajv.addSchema({ components }, 'document');
  const expectValid = (schema, value) => {
    ajv.validate(schema.$ref ? `document${schema.$ref}` : schema, value);
    expect(ajv.errors, JSON.stringify(value)).toBeNull();
  };

  return function expectDocumented(method, url, body, response) {
    const operation = operationsOf(document).find(
      (each) =>
        each.method === method &&
        new RegExp(`^${each.path.replace(/{\w+}/g, '[^/]+')}$`).test(url.split('?')[0]),
    );
    const call = `${method} ${url} answered ${response.status} ${response.text.slice(0, 200)}`;
    if (body?.constructor === Object && response.status < 300)
      expectValid(operation.requestBody.content['application/json'].schema, body);

    const answer = operation.responses[response.status];
    expect(answer, call).toBeDefined();
    if (response.status >= 400) expect(answer['x-error-codes'], call).toContain(response.json.code);
    const type = response.headers.get('content-type')?.split(';')[0];
    if (type) expectValid(answer.content[type].schema, response.json ?? response.text);
    else expect(answer.content, call).toBeUndefined();

    const documented = Object.keys(answer.headers ?? {}).map((name) => name.toLowerCase());
    const sent = [...response.headers.keys()].filter((name) => !USUAL_HEADERS.test(name));
    expect(documented, call).toEqual(expect.arrayContaining(sent));
    if (response.status < 300)
      expect([...sent, ...OCCASIONAL_HEADERS], call).toEqual(expect.arrayContaining(documented));
  };
}
