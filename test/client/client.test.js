import { once } from 'node:events';
import { createServer } from 'node:http';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { Client, InterndError } from '#dist/src/client/index.js';
import { coded } from '../helpers/api.js';
import { range, words } from '../helpers/random.js';
import { all, eventually, run, serve } from '../helpers/server.js';

async function requestsTo({ stats }, route) {
  const rows = (await stats()).requests.filter((row) => row.route === route);
  return rows.flatMap((row) => row.counts).reduce((sum, count) => sum + count, 0);
}

/** A server that handles each request in turn with the next of `steps`. */
async function scripted(...steps) {
  const urls = [];
  const server = createServer((request, response) => {
    urls.push(request.url);
    steps[Math.min(urls.length, steps.length) - 1](response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, urls };
}

const refuse = (status, code) => (response) =>
  response.writeHead(status).end(JSON.stringify({ code, message: 'No.' }));

test('values go in and come back, one or many, text or bytes', async () => {
  const { url, put } = await serve();
  await put('mine');
  const client = new Client({ url, namespace: 'mine', cacheSize: 0 });
  const values = ['é', '\ud800', Uint8Array.of(0xff), '\ufeffx'];
  expect(await client.intern(values)).toEqual([0, 1, 2, 3]);
  expect(await client.intern(new TextEncoder().encode('é'))).toBe(0);
  expect(await client.lookup(['\udc00', 'é'])).toEqual([null, 0]);
  expect(await client.resolve([0, 1, 2, 3, 4])).toEqual([...values, null]);
  expect(await client.resolve(9)).toBeNull();
  expect(await all(client.export({ from: 1 }))).toEqual(
    values.map((string, id) => ({ id, string })).slice(1),
  );
  expect((await all(client.search('', { pageSize: 1 }))).map(({ id }) => id)).toEqual([0, 1, 3, 2]);
});

test('calls made together share a request, and cached ones make none', async () => {
  const api = await serve();
  const client = new Client({ url: api.url });
  for (let pass = 0; pass < 2; pass++) {
    expect(await Promise.all(words(1000).map((word) => client.intern(word)))).toEqual(range(1000));
  }
  expect(await client.resolve(5)).toBe('w5');
  expect([await requestsTo(api, '/v1/intern'), await requestsTo(api, '/v1/resolve')]).toEqual([
    1, 0,
  ]);
});

test('the cache is bounded', async () => {
  const api = await serve();
  const client = new Client({ url: api.url, cacheSize: 10 });
  await client.intern(words(100));
  await client.intern('w99');
  await client.intern('w0');
  expect(await requestsTo(api, '/v1/intern')).toBe(2);
});

test('a large call is split to fit the server, in order', async () => {
  const { url } = await serve({ maxBatch: 700, maxBodyBytes: 5000 });
  const client = new Client({ url, cacheSize: 0 });
  expect(await client.intern(words(25_000))).toEqual(range(25_000));
  expect(await client.resolve(range(25_000))).toEqual(words(25_000));
});

test('one caller’s bad string fails that caller alone', async () => {
  const client = new Client({ url: (await serve({ maxStringBytes: 8 })).url });
  const calls = ['a', '', ['b', 'far too long'], 7, 'c'].map((input) => client.intern(input));
  const results = await Promise.allSettled(calls);
  expect(results.map((each) => each.value ?? each.reason)).toEqual([
    0,
    coded('EMPTY_STRING'),
    coded('STRING_TOO_LONG', { index: 1 }),
    coded('INVALID_REQUEST'),
    1,
  ]);
  expect(results[1].reason).toBeInstanceOf(InterndError);
});

test('a new epoch is an error once, and empties the cache', async () => {
  const api = await serve();
  const client = new Client({ url: api.url });
  await client.intern(['a', 'b']);
  await api.drop('default');
  await expect(client.intern('c')).rejects.toEqual(coded('EPOCH_MISMATCH'));
  expect(await client.intern('b')).toBe(0);
});

test('the token is sent', async () => {
  const { url } = await serve({ access: { kind: 'token', token: 't' } });
  expect(await new Client({ url, token: 't' }).intern('a')).toBe(0);
  await expect(new Client({ url }).intern('a')).rejects.toEqual(coded('UNAUTHORIZED'));
});

test('a 503 and a dropped connection are retried; other errors are not', async () => {
  const answer = (response) => response.end(Buffer.of(7, 0, 0, 0));
  const flaky = await scripted(refuse(503, 'OVERLOADED'), (response) => response.destroy(), answer);
  expect(await new Client(flaky).intern('a')).toBe(7);

  const full = await scripted(refuse(507, 'OUT_OF_MEMORY'), answer);
  await expect(new Client(full).intern('a')).rejects.toEqual(coded('OUT_OF_MEMORY'));

  const busy = await scripted(refuse(503, 'OVERLOADED'));
  await expect(new Client({ ...busy, retries: 2 }).intern('a')).rejects.toEqual(
    coded('OVERLOADED'),
  );
  expect(busy.urls).toHaveLength(3);
});

test('silence and nonsense get codes of their own', async () => {
  const silent = new Client({ ...(await scripted(() => {})), timeoutMs: 50 });
  await expect(silent.intern('a')).rejects.toEqual(coded('TIMEOUT'));
  const other = new Client(await scripted((response) => response.end('<html>')));
  await expect(other.intern('a')).rejects.toEqual(coded('INVALID_RESPONSE'));
});

test('an export goes on from where its connection was lost', async () => {
  const server = await scripted(
    (response) =>
      response.write('{"id":0,"string":"a"}\n{"id":1,', () =>
        setTimeout(() => response.destroy(), 200),
      ),
    (response) => response.end('{"id":1,"string":"b"}\n'),
  );
  expect((await all(new Client(server).export())).map(({ id }) => id)).toEqual([0, 1]);
  expect(server.urls).toEqual(['/v1/export?from=0', '/v1/export?from=1']);
});

test('a program exits by itself, and sees only the public names', async () => {
  const program = `
    import * as root from 'internd';
    import * as client from 'internd/client';
    const id = await new client.Client({ url: process.argv[1] }).intern('a');
    const server = await root.createServer({ port: 0, storage: { kind: 'ephemeral' }, logLevel: 'silent' });
    await server.close();
    console.log(id, Object.keys({ ...root, ...client }).join());`;
  const args = ['--input-type=module', '-e', program, (await serve()).url];
  expect(await run(process.execPath, args, { timeout: 30_000 })).toMatchObject({
    status: 0,
    stdout: '0 ConfigError,InterndError,createServer,open,Client\n',
  });
});

test('no result mixes two epochs, however calls overlap a drop', async () => {
  const api = await serve();
  const client = new Client({ url: api.url });
  await client.intern('a');
  await api.drop('default');
  await api.intern(['shift']);
  const calls = [];
  for (const round of range(2000)) {
    calls.push(client.intern(['a', `b${round}`]).catch((error) => error.code));
    if (round % 20 === 0) await new Promise(setImmediate);
  }
  const results = await Promise.all(calls);
  const id = await client.intern('a');
  expect(new Set([...results.map((ids) => (Array.isArray(ids) ? ids[0] : ids)), id])).toEqual(
    new Set(['EPOCH_MISMATCH', id]),
  );
});

test('first requests that fall on either side of a drop do not both succeed', async () => {
  const from = (epoch) => (response) =>
    response.writeHead(200, { 'internd-epoch': epoch }).end(Buffer.alloc(4));
  const client = new Client(await scripted(from('old'), from('new')));
  const results = await Promise.allSettled([client.intern('a'), client.lookup('b')]);
  expect(results.map((each) => each.reason?.code).sort()).toEqual(['EPOCH_MISMATCH', undefined]);
});

test.each([
  ['search', (client) => all(client.search())],
  ['export', (client) => all(client.export())],
  ['delete', (client) => client.delete(0)],
])('%s holds to the epoch too, also past a time with no namespace', async (_, call) => {
  const api = await serve();
  await api.put('mine');
  const client = new Client({ url: api.url, namespace: 'mine' });
  await call(client);
  await api.drop('mine');
  await expect(call(client)).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  await api.put('mine');
  await api.intern(['new'], 'mine');
  await expect(call(client)).rejects.toEqual(coded('EPOCH_MISMATCH'));
  expect(await client.lookup('new')).toBe(0);
});

test('arguments are taken at the call, from any realm', async () => {
  const client = new Client({ url: (await serve()).url });
  const bytes = Buffer.alloc(4);
  const list = [bytes];
  const calls = [client.intern(bytes.fill('1')), client.intern((bytes.fill('2'), list))];
  const search = client.search(bytes);
  bytes.fill('4');
  list.push('more');
  expect([await Promise.all(calls), await all(search)]).toEqual([
    [0, [1]],
    [{ id: 1, string: '2222' }],
  ]);
  expect(await client.lookup(runInNewContext('new Uint8Array([49, 49, 49, 49])'))).toBe(0);
});

test('the cache keeps no parent of a sliced string', async () => {
  const program = `
    import { Client } from 'internd/client';
    const client = new Client({ url: process.argv[1], cacheSize: 5000 });
    const keys = () => Array.from({ length: 4000 }, (_, at) => String(at).padEnd(10000, '.').slice(0, 24));
    for (let pass = 0; pass < 2; pass++) await client.intern(keys());
    await new Promise((resolve) => setTimeout(resolve, 10));
    gc();
    console.log(process.memoryUsage().heapUsed, await client.resolve(0));`;
  const { stdout } = await run(process.execPath, [
    '--expose-gc',
    // A compilation in the background holds the values that it has seen until it is done.
    '--no-concurrent-recompilation',
    '--input-type=module',
    '-e',
    program,
    (await serve()).url,
  ]);
  expect(parseInt(stdout)).toBeLessThan(20e6);
});

test.each([
  [{ url: 'me:hush@host' }, 'url'],
  [{ token: 'hush\n' }, 'token'],
  [{ namespace: 'Upper' }, 'namespace'],
  [{ maxBatch: 0 }, 'maxBatch'],
])('the option in %j is refused at once, by name', (options, name) => {
  expect(() => new Client({ url: 'http://localhost', ...options })).toThrow(
    new RegExp(`^${name} must(?!.*hush)`),
  );
});

test('a delete empties the cache of its client at once, and of others that only use theirs', async () => {
  const api = await serve();
  const [own, idle, dropped] = range(3).map(() => new Client({ url: api.url }));
  for (const client of [own, idle]) await client.intern(['a', 'b', 'c']);
  expect([await own.delete('a'), await own.delete([1, 1, 9]), await own.delete([])]).toEqual([
    1, 1, 0,
  ]);
  expect([await own.intern('a'), await own.resolve(1)]).toEqual([3, null]);
  await eventually(async () => expect(await idle.lookup('b')).toBeNull());
  expect((await all(own.export())).map(({ id }) => id)).toEqual([2, 3]);
  expect((await all(own.export({ includeRetired: true }))).map(({ string }) => string)).toEqual([
    null,
    null,
    'c',
    'a',
  ]);

  await dropped.intern('c');
  await api.drop('default');
  await eventually(() => expect(dropped.intern('c')).rejects.toEqual(coded('EPOCH_MISMATCH')));
  expect(await dropped.intern('c')).toBe(0);
});
