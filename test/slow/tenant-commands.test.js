/* The commands for settings, cleaning up and following, as real processes. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { INTERND } from '#dist/load/server-process.js';
import { entryLines } from '../helpers/api.js';
import { words } from '../helpers/random.js';
import { cli, eventually, fileStorage, serve, tempDirectory } from '../helpers/server.js';

const failure = (text) => ({ status: 1, stderr: expect.stringContaining(text) });

function follower(url, ...flags) {
  const child = spawn(process.execPath, [INTERND, 'export', '--follow', '--url', url, ...flags]);
  onTestFinished(() => child.kill('SIGKILL'));
  const closed = once(child, 'close');
  const self = { stdout: '', stop: (signal) => (child.kill(signal), closed) };
  child.stdout.on('data', (bytes) => (self.stdout += bytes));
  return self;
}

test('namespaces set takes expiry and a rate, and the listing adds them at the right', async () => {
  const api = await serve();
  const set = async (...flags) =>
    (await cli(['namespaces', 'set', 'a', '--url', api.url, ...flags])).stdout.trim().split('\n');
  expect((await set('--max-strings', '5'))[0]).toMatch(/DELETED$/);
  const [head, row] = await set('--expire-after', '90d', '--max-new-per-minute', '2');
  expect(head).toMatch(/DELETED +EXPIRE AFTER +MAX NEW\/MIN$/);
  expect(row.split(/ +/).slice(2)).toEqual(['0', '5', '0', '-', '0', '90d', '2']);
  expect((await api.info('a')).expireAfterSeconds).toBe(7_776_000);
  expect((await set('--expire-after', 'none'))[1]).toMatch(/ 5 .* - +2$/);
  expect(await cli(['namespaces', 'set', 'a', '--expire-after', '3M'])).toMatchObject(
    failure('like 90d'),
  );
  const intern = (input) => cli(['intern', '-n', 'a', '--url', api.url], { input });
  expect(await intern('a\nb\nc\n')).toMatchObject(
    failure('less input at a time, or raise the limit with internd'),
  );
  await api.intern(['a', 'b'], 'a');
  expect((await intern('a\nc\n')).stderr).toMatch(
    /Line 2: .* again in \d+ s, or raise the limit with/,
  );
});

test.each(['--url', '--data-dir'])(
  'delete takes a prefix, a range and a dry run, with %s',
  async (flag) => {
    const storage = fileStorage();
    const api = await serve({ storage });
    await api.intern(words(30));
    if (flag === '--data-dir') await api.close();
    const where = [flag, flag === '--url' ? api.url : storage.directory];
    const remove = (flags, input) => cli(['delete', ...where, ...flags], { input });
    const printed = async (...call) => (await remove(...call)).stdout;
    expect(await printed(['--dry-run'], 'w1\nw2\nnone\n'.repeat(100_000))).toBe(
      'Would delete 2 strings.\n',
    );
    expect(await printed(['--prefix', 'w2', '--dry-run'])).toBe('Would delete 11 strings.\n');
    expect(await printed(['--prefix', 'w2'])).toBe('Deleted 11 strings.\n');
    expect(await printed(['--from-id', '0', '--to-id', '4'])).toBe('Deleted 3 strings.\n');
    expect(await remove(['--prefix', ''], 'w5\n')).toMatchObject(failure('prefix'));
    expect(await remove(['--from-id', '0'], 'w5\n')).toMatchObject(failure('go together'));
  },
);

test('a token with "create" encodes and imports into a namespace that is not there yet', async () => {
  const directory = tempDirectory();
  const [path, table] = ['tokens.json', 'table.csv'].map((name) => join(directory, name));
  const tokens = [{ name: 'a', token: 'a', access: 'write', namespaces: ['a*'], create: {} }];
  writeFileSync(path, JSON.stringify({ tokens }));
  writeFileSync(table, 'id,string\n0,x\n');
  const { url } = await serve({ access: { kind: 'tokens-file', path } });
  const run = (input, ...args) => cli([...args, '--url', url, '--token', 'a'], { input });
  expect((await run('', 'encode', table, '-c', 'string', '-n', 'a1')).stdout).toBe(
    'id,string\n0,0\n',
  );
  expect((await run('', 'import', table, '-n', 'a2')).stdout).toBe('Imported 1 strings.\n');
  expect((await run('x\n', 'intern', '-n', 'a3')).stdout).toBe('0\n');
});

test('export --follow goes on after a kill and a restart, and its file imports as the namespace is', async () => {
  const storage = fileStorage();
  const file = join(tempDirectory(), 'copy.ndjson');
  const has = (text) => eventually(() => expect(readFileSync(file, 'utf8')).toContain(text));
  let api = await serve({ storage });
  const skip = (count) => api.ok('POST', '/v1/namespaces/default/skip', { count });
  await api.intern(words(10));
  await api.delete({ id: 1 });
  const first = follower(api.url, '--append', file);
  await has('"w9"');
  await api.delete({ fromId: 2, toId: 5 });
  await skip(1_000_000);
  await has('"count":1000000');
  await first.stop('SIGKILL');
  appendFileSync(file, '{"id":10000');

  await skip(5);
  await api.delete({ id: 6 });
  await api.intern(['w6', { base64: '/w==' }]);
  const second = follower(api.url, '--append', file);
  await has('/w==');
  // The compaction and the restart make the feed send every deleted id again.
  const port = Number(new URL(api.url).port);
  await api.close();
  api = await serve({ storage });
  await api.delete({ id: 7 });
  await api.compact();
  await api.close();
  api = await serve({ storage, port });
  await api.intern(['w7', 'last']);
  await has('last');
  expect(await second.stop('SIGTERM')).toEqual([0, null]);

  const text = readFileSync(file, 'utf8');
  expect(text.match(/(?<="deletes":\[)[\d,]+/g).join()).toBe('2,3,4,6,7');
  const copy = await serve();
  await copy.ok('POST', '/v1/import', text);
  expect(await copy.export()).toBe(await api.export());
  expect((await cli(['export', '--append', file, '--url', api.url])).status).toBe(0);
  expect(readFileSync(file, 'utf8')).toBe(text);

  await api.drop('default');
  expect(await cli(['export', '--follow', '--append', file, '--url', api.url])).toMatchObject(
    failure('dropped'),
  );
});

test('export --follow writes to standard output from an id, and refuses what it cannot follow', async () => {
  const api = await serve();
  await api.intern(['a', 'b']);
  await api.delete({ id: 0 });
  const running = follower(api.url, '--from', '2');
  await api.intern(['c']);
  await eventually(() => expect(running.stdout).toBe(`{"deletes":[0]}\n${entryLines(['c'], 2)}`));

  const notes = join(tempDirectory(), 'notes.txt');
  writeFileSync(notes, 'no line end');
  const refused = (...flags) =>
    cli(['export', '--follow', ...flags], { env: { INTERND_URL: api.url } });
  expect(await refused('--append', notes)).toMatchObject(failure("can't be added to"));
  expect(await refused('-o', notes)).toMatchObject(failure('--append'));
  expect(await refused('--data-dir', tempDirectory())).toMatchObject(failure('needs a server'));
  expect(readFileSync(notes, 'utf8')).toBe('no line end');
});
