import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { apiAt, TEXT } from '../helpers/api.js';
import {
  cli,
  eventually,
  fileStorage,
  serve,
  spawnServer,
  tempDirectory,
} from '../helpers/server.js';

async function expectRefusal(args, cause) {
  const { status, stderr } = await cli(['serve', '--port', '0', ...args], { cwd: tempDirectory() });
  expect(stderr).toMatch(/^internd: .*\n$/);
  expect([status, stderr]).toEqual([1, expect.stringContaining(cause)]);
}

test.each([
  ['--prot 1', 'unknown option'],
  ['--port 70000', '--port must be'],
  ['--memory lots', 'Give a size'],
  ['--memory 9TiB', 'to 4096GiB'],
  ['--workers 0', '--workers must be'],
  ['--allocator best', 'smp, locked'],
  ['--pool-blocks 4', '--allocator pool'],
  ['--ephemeral --data-dir x', 'only one of'],
  ['--host 0.0.0.0', '--token, or --no-auth'],
  ['--read-token r', 'needs --token'],
  ['--postgres somewhere', 'must be a URL'],
  ['--postgres postgres://localhost/db?sslmod=require', 'Did you mean sslmode?'],
  ['--postgres postgres://localhost/db?service=main', 'service, in --postgres, is not supported'],
  ['--namespaces Tenant*', '--namespaces must'],
  [`--allocator pool --pool-keep ${'9'.repeat(400)}`, '--pool-keep'],
])('serve %s is refused in one line', (flags, cause) => expectRefusal(flags.split(' '), cause));

test('a busy port and a directory that cannot be made are refused in one line', async () => {
  const { url } = await serve();
  await expectRefusal(['--ephemeral', '--port', new URL(url).port], 'is in use');
  const file = join(tempDirectory(), 'file');
  writeFileSync(file, '');
  await expectRefusal(['--data-dir', join(file, 'data')], "can't be used");
});

test.each(['short', 'long'.repeat(40)])('a data directory has one server (%#)', async (name) => {
  const directory = join(tempDirectory(), name);
  mkdirSync(directory);
  const first = await spawnServer('--data-dir', directory);
  await expectRefusal(['--data-dir', directory], 'Another internd is using');
  await first.process.stop('SIGKILL');
  await (await serve({ storage: fileStorage(directory) })).close();
  expect(readdirSync(directory)).toEqual(['default.ilog']);
});

test('each flag is an environment variable, and the flag wins', async () => {
  const env = {
    INTERND_PORT: '0',
    INTERND_EPHEMERAL: 'true',
    INTERND_ALLOW_EMPTY: 'false',
    INTERND_WORKERS: '3',
    INTERND_MEMORY: '32MiB',
    INTERND_TOKEN: '',
  };
  const args = [INTERND, 'serve', '--memory', '64MiB'];
  const server = new ServerProcess(process.execPath, args, /ready/, { env });
  onTestFinished(() => server.stop());
  const api = apiAt(JSON.parse(await server.ready).url);
  expect(await api.stats()).toMatchObject({ queue: { workers: 3 }, heap: { limitBytes: 2 ** 26 } });
  await expect(api.intern([''])).rejects.toThrow('is empty');
});

test.each(['SIGTERM', 'SIGINT'])('%s lets a running request finish', async (signal) => {
  const directory = tempDirectory();
  const api = await spawnServer('--data-dir', directory, '--allocator', 'debug');
  const body = new PassThrough();
  body.write('before\n');
  const answer = api.ok('POST', '/v1/intern', body, TEXT);
  await eventually(async () => expect((await api.stats()).inflightBytes).toBeGreaterThan(0));
  const exit = api.process.stop(signal);
  await eventually(() => expect(api.ok('GET', '/readyz')).rejects.toThrow());
  body.end('after\n');
  expect([(await answer).text, await exit]).toEqual(['0\n1\n', 0]);
  const restarted = await serve({ storage: fileStorage(directory) });
  expect(await restarted.resolve([0, 1])).toEqual(['before', 'after']);
});

test.each([
  [['serve', '--tokn=hush'], {}, '--tokn'],
  [['serve', '--port', 'postgres://me:hush@host/db'], {}, '--port'],
  [['serve'], { INTERND_MEMORY: 'hush' }, 'INTERND_MEMORY'],
  [['serve'], { INTERND_WORKERS: '0' }, 'INTERND_WORKERS'],
  [['serve'], { INTERND_TOKEN: 'hush hush' }, 'INTERND_TOKEN'],
  [['serve', '--postgres', 'postgres://me:hu/sh@host:x/db'], {}, '--postgres'],
  [['serve', '--postgres', 'postgres://me:hush@host/db'], { PGSSLMODE: 'requier' }, 'PGSSLMODE'],
  [['export', '--url', 'ftp://me:hush@host'], {}, '--url'],
  [['export'], { INTERND_TOKEN: 'hush\n' }, 'INTERND_TOKEN'],
  [['export', '--from', '9'.repeat(400)], {}, '--from'],
  [['namespaces', 'set', 'a', '--max-strings', '9'.repeat(400)], {}, '--max-strings'],
  [['namespaces', 'set', 'a', '--max-bytes', '9'.repeat(400)], {}, '--max-bytes'],
])('a refusal names the setting, and shows no secret (%#)', async (args, env, name) => {
  const { status, stderr } = await cli(args, { env, cwd: tempDirectory() });
  expect([status, stderr]).toEqual([1, expect.stringContaining(name)]);
  expect(stderr).not.toMatch(/hu.?sh/);
});
