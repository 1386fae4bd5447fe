import {
  appendFileSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { Client } from '#dist/src/client/index.js';
import { UPKEEP } from '#dist/src/store/upkeep.js';
import { coded, entriesOf, entryLines } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { words } from '../helpers/random.js';
import { cli, fileStorage, serve, tempDirectory } from '../helpers/server.js';

const postgres = usePostgres();
const MISMATCH = coded('EPOCH_MISMATCH');
const flagsOf = ({ url, directory }) => (url ? ['--postgres', url] : ['--data-dir', directory]);
const newPath = () => join(tempDirectory(), 'new');
const skip = (api, count, name = 'default') =>
  api.ok('POST', `/v1/namespaces/${name}/skip`, { count });

async function succeed(...args) {
  const result = await cli(args);
  expect(result.status, result.stderr).toBe(0);
  return result;
}

async function failure(...args) {
  const { status, stderr } = await cli(args);
  expect(status).toBe(1);
  return stderr;
}

describe.each([
  ['files', fileStorage, postgres.storage],
  ['PostgreSQL', postgres.storage, fileStorage],
])('on %s', (_, newStorage, otherStorage) => {
  test('a backup, by either way, restores into the other log with its quotas, epochs and retired ids', async () => {
    const storage = await newStorage();
    const api = await serve({ storage });
    await api.put('users', { maxStrings: 9 });
    await api.intern(['a', 'b', { base64: '/w==' }], 'users');
    await api.delete({ id: 0 }, 'users');
    await skip(api, 3_000_000_000, 'users');
    await api.intern(['a'], 'users');
    await api.intern(words(150_000));
    const stateOf = async (node) => [
      await node.info(),
      await node.info('users'),
      await node.export(),
      await node.export('users'),
    ];
    const before = await stateOf(api);
    for (const source of [['--url', api.url], flagsOf(storage)]) {
      const [backup, target] = [newPath(), await otherStorage()];
      expect((await succeed('backup', backup, ...source)).stdout).toContain('2 namespaces');
      await succeed('verify', '--data-dir', backup);
      await succeed('restore', backup, ...flagsOf(target), '--complete');
      expect(await stateOf(await serve({ storage: target }))).toEqual(before);
    }
  });

  test('a restore needs a choice and an empty target, and never gives a skipped id', async () => {
    const [api, backup, target] = [await serve(), newPath(), await newStorage()];
    await api.intern(['a']);
    await succeed('backup', backup, '--url', api.url);
    expect(await failure('backup', backup, '--url', api.url)).toContain('there already');
    const restore = ['restore', backup, ...flagsOf(target)];
    expect(await failure(...restore)).toMatch(/--skip N.*--complete/);
    expect(await failure(...restore, '--skip', '4294967295')).toContain('only 4294967294 ids left');
    await succeed(...restore, '--skip', '1000');
    expect(await failure(...restore, '--complete')).toContain('only an empty one');
    const restored = await serve({ storage: target });
    expect([await restored.intern(['other', 'a']), await restored.resolve([1, 1000])]).toEqual([
      [1001, 0],
      [null, null],
    ]);
  });

  test('a skip of a billion uses no quota, and costs what a skip of ten does', async () => {
    const costOf = async (count) => {
      const storage = await newStorage();
      const config = { storage, allocator: 'page', scratchAllocator: 'arena' };
      const first = await serve(config);
      await first.put('default', { maxStrings: 2 });
      await first.intern(['a', 'gone']);
      await first.delete({ id: 1 });
      await skip(first, count);
      expect(await first.intern(['b'])).toEqual([count + 2]);
      await first.compact();
      await first.close();
      const api = await serve(config);
      const lines = await api.export();
      expect(entriesOf(lines)[2]).toEqual({ id: 2, string: null, count });
      const { liveBytes } = (await api.stats()).allocators[0];
      await api.put('copy');
      for (const imported of [count + 3, 0])
        expect((await api.ok('POST', '/v1/import?namespace=copy', lines)).json).toEqual({
          imported,
        });
      expect(await api.export('copy')).toBe(lines);
      const stored = storage.url
        ? (await sql(storage, 'TABLE internd_chunks')).length
        : statSync(join(storage.directory, 'default.ilog')).size;
      return { liveBytes, stored };
    };
    const [small, large] = [await costOf(10), await costOf(1e9)];
    expect(large.stored).toBe(small.stored);
    expect(large.liveBytes - small.liveBytes).toBeLessThan(20_000);
  });

  test('a client notices a store that was put back and has grown, and nothing else', async () => {
    const [storage, port, backup] = [await newStorage(), await freePort(), newPath()];
    let api = await serve({ storage, port });
    const [client, early, deleter] = [0, 1, 2].map(
      () => new Client({ url: api.url, cacheSize: 0 }),
    );
    await client.intern(['kept', 'doomed']);
    await client.delete('doomed');
    await api.compact();
    await api.close();
    api = await serve({ storage, port });
    expect([await client.intern('later'), await early.intern('kept')]).toEqual([2, 0]);
    await succeed('backup', backup, ...flagsOf(storage));
    expect([await client.intern('lost'), await deleter.resolve(3)]).toEqual([3, 'lost']);
    await api.close();

    const target = await newStorage();
    if (target.url) await succeed('restore', backup, ...flagsOf(target), '--complete');
    else cpSync(backup, target.directory, { recursive: true });
    api = await serve({ storage: target, port });
    await api.intern(words(10));
    await expect(client.resolve(3)).rejects.toEqual(MISMATCH);
    await expect(deleter.delete(3)).rejects.toEqual(MISMATCH);
    expect([await client.resolve(3), await early.resolve(3)]).toEqual(['w0', 'w0']);
  });
});

test('a restore that was cut short can only be run again', async () => {
  const [source, target] = [fileStorage(), fileStorage()];
  await (await serve({ storage: source })).intern(['a']);
  cpSync(join(source.directory, 'default.ilog'), join(target.directory, 'default.ilog'));
  writeFileSync(join(target.directory, 'restore.tmp'), '');
  await expect(serve({ storage: target })).rejects.toThrow('cut short');
  await succeed('restore', source.directory, ...flagsOf(target), '--skip', '5');
  expect(await (await serve({ storage: target })).intern(['b'])).toEqual([6]);
});

test('a backup that can not be whole leaves nothing', async () => {
  const storage = fileStorage();
  const whole = await serve({ storage });
  await whole.put('users');
  await whole.intern(words(100), 'users');
  await whole.close();
  const [part, backup] = [await serve({ storage, namespaces: ['default'] }), newPath()];
  expect(await failure('backup', backup, '--url', part.url)).toContain('serves only');
  const path = join(storage.directory, 'users.ilog');
  writeFileSync(path, readFileSync(path).fill(7, 200, 210));
  expect(await failure('backup', backup, ...flagsOf(storage))).toContain('fails its checksum');
  expect([existsSync(backup), readdirSync(join(backup, '..'))]).toEqual([false, []]);
});

test.each(['--from', '--append'])(
  'increments by %s carry deletes, and import twice',
  async (flag) => {
    const [api, file] = [await serve(), newPath()];
    const addIncrement = async () => {
      const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').length - 1 : 0;
      const { stdout, stderr } = await succeed(
        'export',
        '--url',
        api.url,
        flag,
        flag === '--from' ? String(lines) : file,
      );
      appendFileSync(file, stdout);
      return stderr;
    };
    await api.intern(['a', 'b']);
    for (const string of ['a', 'b']) {
      expect(await addIncrement()).toBe('');
      await api.delete({ string });
      await api.intern([string, `after ${string}`]);
    }
    expect(await addIncrement()).toBe('');
    await api.delete({ string: 'a' });
    expect(await addIncrement()).toEqual(
      flag === '--from' ? expect.stringContaining('--append') : '',
    );
    await api.put('copy');
    for (const count of [6, 0])
      expect((await succeed('import', file, '--url', api.url, '-n', 'copy')).stdout).toContain(
        ` ${count} `,
      );
    expect(await api.export('copy')).toBe(
      entryLines([null, null, null, 'after a', 'b', 'after b']),
    );

    await api.drop('default');
    await api.intern(words(10));
    expect(await failure('export', '--url', api.url, '--append', file)).toContain(
      'dropped or restored',
    );
  },
);

test('HEAD of an export or a backup reads no page', async () => {
  // Sealing is done in jobs too, so it is put off.
  const api = await serve({}, { upkeep: { ...UPKEEP, lookMs: 1e6 } });
  await api.intern(words(50_000));
  const { jobs } = (await api.stats()).queue;
  for (const path of ['/v1/export', '/v1/backup/default'])
    expect((await api.ok('HEAD', path)).headers.has('internd-epoch')).toBe(true);
  await api.lookup(['w0']);
  expect((await api.stats()).queue.jobs).toBe(jobs);
});
