import { expect } from 'vitest';

export const TEXT = { 'content-type': 'text/plain' };
export const BINARY = { 'content-type': 'application/octet-stream' };

/** Plain HTTP, so that the server is not tested through our own client. */
export function apiAt(url, defaultHeaders = {}) {
  async function send(method, path, body, headers = {}) {
    const isJson = body?.constructor === Object;
    const response = await fetch(url + path, {
      method,
      headers: {
        ...(isJson && { 'content-type': 'application/json' }),
        ...defaultHeaders,
        ...headers,
      },
      body: isJson ? JSON.stringify(body) : body,
      duplex: 'half',
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const hasJson = response.headers.get('content-type')?.startsWith('application/json');
    const text = bytes.toString();
    const json = hasJson ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, bytes, text, json };
  }

  async function ok(...call) {
    const response = await send(...call);
    if (response.status < 300) return response;
    throw Object.assign(new Error(response.text), response.json);
  }

  const batch =
    (operation, field, answer) =>
    async (items, namespace = 'default') => {
      const path = `/v1/${operation}?namespace=${namespace}`;
      return (await ok('POST', path, { [field]: items })).json[answer];
    };
  const stats = async () => (await ok('GET', '/v1/stats')).json;

  return {
    url,
    send,
    ok,
    stats,
    intern: batch('intern', 'strings', 'ids'),
    lookup: batch('lookup', 'strings', 'ids'),
    resolve: batch('resolve', 'ids', 'strings'),
    delete: async (body, namespace = 'default') =>
      (await ok('POST', `/v1/delete?namespace=${namespace}`, body)).json.deleted,
    compact: async (name = 'default') => (await ok('POST', `/v1/namespaces/${name}/compact`)).json,
    put: async (name, quota = {}) => (await ok('PUT', `/v1/namespaces/${name}`, quota)).json,
    patch: async (name, change) => (await ok('PATCH', `/v1/namespaces/${name}`, change)).json,
    info: async (name = 'default') => (await ok('GET', `/v1/namespaces/${name}`)).json,
    drop: (name) => ok('DELETE', `/v1/namespaces/${name}`),
    export: async (name = 'default') => (await ok('GET', `/v1/export?namespace=${name}`)).text,
    /** The sum of a metric's samples whose labels contain `labels`. */
    async metric(name, labels = '') {
      const lines = (await ok('GET', '/metrics')).text.split('\n');
      const samples = lines.filter(
        (line) => line.split(/[{ ]/)[0] === name && line.includes(labels),
      );
      expect(samples, name).not.toEqual([]);
      return samples.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
    async leakedBytes() {
      const { allocators } = await stats();
      return ['table', 'scratch', 'pages']
        .map((role) => allocators.filter((each) => each.role === role))
        .map((group) => Math.abs(group.reduce((sum, each) => sum + each.leakedBytes, 0)))
        .reduce((sum, bytes) => sum + bytes);
    },
  };
}

export const coded = (code, more) => expect.objectContaining({ code, ...more });

export const entryLines = (strings, firstId = 0) =>
  strings.map((string, index) => `${JSON.stringify({ id: firstId + index, string })}\n`).join('');

export const entriesOf = (lines) =>
  lines
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
