/* A machine that misbehaves, and the ways in which ordinary clients send and close. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { apiAt, coded } from '../helpers/api.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { words } from '../helpers/random.js';
import { post, rawClient } from '../helpers/raw.js';
import {
  cli,
  eventually,
  fileStorage,
  run,
  serve,
  spawnFaultyServer,
  spawnServer,
  tempDirectory,
} from '../helpers/server.js';

const under = (limit, ...args) => [
  '-c',
  `ulimit ${limit}; exec "$@"`,
  'sh',
  process.execPath,
  INTERND,
  'serve',
  '--port',
  '0',
  ...args,
];

async function started(...how) {
  const server = new ServerProcess(how[0], how[1], /"url"/, how[2]);
  onTestFinished(() => server.stop('SIGKILL'));
  return { ...apiAt(JSON.parse(await server.ready).url), process: server };
}

test.runIf(existsSync('/dev/full')).each(['info', 'debug'])(
  'a log at level %s that can’t be written ends nothing',
  async (level) => {
    const port = await freePort();
    const full = openSync('/dev/full', 'w');
    const args = [INTERND, 'serve', '--ephemeral', '--port', port, '--log-level', level];
    const child = spawn(process.execPath, args, { stdio: ['ignore', full, full] });
    onTestFinished(() => child.kill('SIGKILL'));
    const api = apiAt(`http://127.0.0.1:${port}`);
    await eventually(() => api.ok('GET', '/readyz'), 20_000);
    expect(await api.intern(['a'])).toEqual([0]);
    child.kill();
    expect((await once(child, 'exit'))[0]).toBe(0);
  },
);

test('a store may have more namespaces than the process has descriptors', async () => {
  const args = under('-n 200', '--data-dir', tempDirectory());
  const first = await started('sh', args);
  for (const name of words(300)) await first.put(name).then(() => first.intern([name], name));
  await first.process.stop('SIGKILL');
  const second = await started('sh', args);
  for (const name of words(300)) expect(await second.intern(['new', name], name)).toEqual([1, 0]);
});

test('a passing EMFILE fails a request, and stops nothing', async () => {
  const disk = new ModelDisk();
  const api = await serve({ storage: fileStorage() }, { disk });
  // Only the files that were used last stay open, so that of the first must be opened again.
  for (const name of ['other', ...words(64)]) await api.put(name);
  disk.onOpen = () => {
    throw Object.assign(new Error('EMFILE'), { code: 'EMFILE' });
  };
  for (const call of [
    () => api.put('new'),
    () => api.intern(['a'], 'other'),
    () => api.drop('default'),
  ]) {
    await expect(call()).rejects.toEqual(coded('STORAGE_UNAVAILABLE'));
  }
  await api.drop('other');
  disk.onOpen = () => {};
  await api.put('new');
  expect([await api.intern(['b']), await api.intern(['b'], 'new')]).toEqual([[0], [0]]);
});

test.runIf(process.platform === 'linux')('a heap that can’t be reserved is explained', async () => {
  // Node 24 fits a small heap under the limit by itself, so this one is larger than the limit.
  const { status, stderr } = await run(
    'sh',
    under('-v 4000000', '--ephemeral', '--memory', '8GiB'),
  );
  expect([status, stderr]).toEqual([1, expect.stringContaining('--disable-wasm-trap-handler')]);
  const env = { ...process.env, NODE_OPTIONS: '--disable-wasm-trap-handler' };
  const api = await started(
    'sh',
    under('-v 8000000', '--ephemeral', '--memory', '64MiB', '--workers', '2'),
    { env },
  );
  expect(await api.intern(['a'])).toEqual([0]);
});

test('a trap in the kernel ends the process', async () => {
  const api = await spawnFaultyServer('--ephemeral');
  await expect(api.intern(['!trap', ...words(5000)])).rejects.toThrow();
  expect([await api.process.exited, api.process.output]).toEqual([
    1,
    expect.stringContaining('out of bounds'),
  ]);
});

test('SIGTERM lets a slow reader have its whole answer, and a second one ends the process', async () => {
  const api = await spawnServer('--ephemeral');
  await api.intern(['x'.repeat(64 * KIB)]);
  const request = post('/v1/resolve', 1000, '0\n'.repeat(500));
  const [reader, stuck] = [await rawClient(api, request), await rawClient(api, request)];
  await Promise.all([once(reader, 'readable'), once(stuck, 'readable')]);
  api.process.stop();
  await sleep(700);
  let sizeBytes = 0;
  for await (const piece of reader) if ((sizeBytes += piece.length) > 500 * (64 * KIB + 1)) break;
  expect(sizeBytes).toBeGreaterThan(500 * (64 * KIB + 1));
  expect(await api.process.stop()).toBe(143);
});

test('a request that its client abandons is counted as 499', async () => {
  const api = await serve();
  const socket = await rawClient(api, post('/v1/intern', 100, 'a\n'));
  await eventually(async () => expect((await api.stats()).inflightBytes).toBeGreaterThan(0));
  socket.destroy();
  const counted = async () =>
    (await api.stats()).requests.filter(({ route }) => route === '/v1/intern');
  await eventually(
    async () => expect((await counted()).map(({ status }) => status)).toEqual([499]),
    10_000,
  );
});

test.each([
  [413, '/v1/intern', 'Authorization: Bearer t\r\n'],
  [401, '/v1/import', ''],
  [404, '/v1/none', ''],
  [400, '/v1/intern', 'Bad header\r\n'],
])('a client that reads only once it has sent 30 MB gets its %i', async (status, path, headers) => {
  const api = await serve({ access: { kind: 'token', token: 't' }, maxBodyBytes: MIB });
  const socket = await rawClient(api, post(path, 30e6, '', `Connection: close\r\n${headers}`));
  socket.allowHalfOpen = true;
  await new Promise((resolve, reject) =>
    socket.write(Buffer.alloc(30e6, 'a'), (error) => (error ? reject(error) : resolve())),
  );
  expect(await text(socket)).toMatch(`HTTP/1.1 ${status}`);
});

test.each([
  ['closes its side after sending', post('/v1/intern', 4, 'a\nb\n')],
  ['speaks HTTP/1.0', post('/v1/intern', 4, 'a\nb\n').replace('1.1', '1.0')],
  ['expects 100-continue', post('/v1/intern', 4, 'a\nb\n', 'Expect: 100-continue\r\n')],
  [
    'offers HTTP/2',
    post('/v1/intern', 4, 'a\nb\n', 'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n'),
  ],
  ['pipelines', post('/v1/intern', 2, 'a\n') + post('/v1/intern', 4, 'a\nb\n')],
])('a client that %s gets its answer', async (_, request) => {
  const socket = await rawClient(await serve({ storage: fileStorage() }), request);
  expect(String(await buffer(socket.end()))).toMatch(/200 OK[^]*\r\n0\n1\n$/);
});

test.each([65, 120])('the lock holds on a long path, with a TMPDIR of %i bytes', async (length) => {
  const [directory, TMPDIR] = [130, length].map((bytes) =>
    join(tempDirectory(), 'x').padEnd(bytes, 'x'),
  );
  mkdirSync(TMPDIR);
  const args = ['serve', '--port', '0', '--data-dir', directory];
  const first = await started(process.execPath, [INTERND, ...args], { env: { TMPDIR } });
  expect((await cli(args, { env: { TMPDIR }, timeout: 20_000 })).stderr).toContain(
    'Another internd is using',
  );
  await first.process.stop('SIGKILL');
  await started(process.execPath, [INTERND, ...args], { env: { TMPDIR } });
});

test('the port that Kubernetes sets for a Service named internd is passed over', async () => {
  const { stderr } = await cli(['serve', '--workers', '0'], {
    env: { INTERND_PORT: 'tcp://10.0.0.1:7070' },
  });
  expect(stderr).toContain('--workers must be');
});
