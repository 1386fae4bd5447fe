/* Upgrades and rollbacks, against a real build of the release that knows version 1 alone. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startInternd } from '#dist/load/server-process.js';
import { Client } from '#dist/src/client/index.js';
import { apiAt, entryLines } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { words } from '../helpers/random.js';
import { cli, run, spawnServer, tempDirectory } from '../helpers/server.js';

const RELEASE = '4322246';
const postgres = usePostgres();
const checkout = mkdtempSync(join(tmpdir(), 'internd-release-'));
const program = join(checkout, 'dist/bin/internd.js');

beforeAll(() => {
  const input = execFileSync('git', ['archive', RELEASE], { maxBuffer: Infinity });
  execFileSync('tar', ['-x'], { cwd: checkout, input });
  execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: checkout });
});
afterAll(() => rmSync(checkout, { recursive: true }));

async function spawnEarlier(...args) {
  const server = await startInternd(args, program);
  onTestFinished(() => server.process.stop('SIGKILL'));
  return { ...apiAt(server.url), process: server.process };
}

async function expectRefusal(version, ...args) {
  const { status, stderr } = await run(process.execPath, [
    program,
    'serve',
    '--port',
    '0',
    ...args,
  ]);
  expect([status, stderr]).toEqual([1, expect.stringContaining(`version ${version}`)]);
}

test('a directory goes back and forth until its first delete, and is then refused', async () => {
  const flags = ['--data-dir', tempDirectory()];
  const strings = words(30_000);
  for (const [turn, start] of [spawnEarlier, spawnServer, spawnEarlier].entries()) {
    const api = await start(...flags);
    await api.intern(strings.slice(0, 10_000 * (turn + 1)));
    expect(await api.export()).toBe(entryLines(strings.slice(0, 10_000 * (turn + 1))));
    if (start === spawnServer) {
      expect(await api.delete({ string: 'never there' })).toBe(0);
      await api.compact();
    }
    await api.process.stop('SIGKILL');
  }
  const api = await spawnServer(...flags);
  expect(await api.delete({ id: 0 })).toBe(1);
  await api.process.stop('SIGKILL');
  const stored = () => readFileSync(join(flags[1], 'default.ilog'));
  const before = stored();
  await expectRefusal(2, ...flags);
  expect(stored().equals(before)).toBe(true);
});

test('the two builds hold one lock on a directory', async () => {
  const flags = ['--data-dir', tempDirectory()];
  const earlier = await spawnEarlier(...flags);
  await expect(spawnServer(...flags)).rejects.toThrow();
  await earlier.process.stop('SIGKILL');
  await spawnServer(...flags);
  await expect(spawnEarlier(...flags)).rejects.toThrow();
});

test('nodes of both builds share a database until its first delete; then the earlier stops writing', async () => {
  const flags = ['--postgres', (await postgres.storage()).url];
  const [earlier, today] = [await spawnEarlier(...flags), await spawnServer(...flags)];
  expect(await earlier.intern(['a', 'b'])).toEqual([0, 1]);
  expect(await today.intern(['c', 'a'])).toEqual([2, 0]);
  expect(await earlier.intern(['d', 'c'])).toEqual([3, 2]);

  expect(await today.delete({ string: 'b' })).toBe(1);
  await expect(earlier.intern(['e'])).rejects.toMatchObject({ statusCode: 503 });
  await expect(earlier.put('other', {})).rejects.toMatchObject({ statusCode: 503 });
  await expectRefusal(2, ...flags);
  expect(await today.intern(['b'])).toEqual([4]);
  await today.compact();
  await expect(earlier.intern(['e'])).rejects.toMatchObject({ statusCode: 503 });
  await expectRefusal(3, ...flags);
  expect(await today.export()).toBe(entryLines(['a', null, 'c', 'd', 'b']));
});

test("the client and the commands set an earlier server's quotas, and say what it can't do", async () => {
  const api = await spawnEarlier('--ephemeral');
  const client = new Client({ url: api.url, namespace: 'a' });
  await client.configure({ maxStrings: 5 }, { create: true });
  await cli(['namespaces', 'set', 'a', '--max-bytes', '9', '--url', api.url]);
  await client.intern('x');
  for (const call of [
    () => client.configure({ maxStrings: 1, expireAfterSeconds: 60 }),
    () => client.delete('x', { dryRun: true }),
    () => client.delete({ prefix: 'x' }),
    () => client.delete({ fromId: 0, toId: 1 }, { dryRun: true }),
    () => client.changes({ follow: true }).next(),
  ])
    await expect(call()).rejects.toThrow('earlier release');
  expect(await api.info('a')).toMatchObject({ maxStrings: 5, maxBytes: 9, bytes: 1 });
});
