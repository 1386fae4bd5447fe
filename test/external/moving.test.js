/* Runs the manual's moves from PostgreSQL and Redis. `python/tests/test_moving.py` runs the rest. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { runExamples } from '../helpers/manual.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { eventually, fileStorage, run, serve, tempDirectory } from '../helpers/server.js';

const postgres = usePostgres();

const NAMES = [
  'ann',
  'Lee, "Bo"',
  'two\nlines',
  ' padded ',
  'Żółć 🙂',
  'NULL',
  '\\.',
  '007',
  'a/b\tc',
];

/** Runs a section of the page, and returns a server for the store that it has filled. */
async function moved(heading, environment) {
  const directory = tempDirectory();
  await runExamples('docs/moving.md', environment, heading, directory);
  return serve({ storage: fileStorage(join(directory, 'ids')) });
}

test('a PostgreSQL table keeps its ids, and those of its deleted rows are not given again', async () => {
  const storage = await postgres.storage();
  const values = ['first', ...NAMES, 'last'].map((name) => `($$${name}$$)`);
  await sql(
    storage,
    `create table users (id serial, name text unique);
     insert into users (name) values ${values.join()};
     delete from users where name in ('first', 'last');
     update users set name = name where id = 3`,
  );
  const rows = await sql(storage, 'select id, name from users');
  const api = await moved('## From PostgreSQL', { DATABASE_URL: storage.url });
  const names = [...rows.map(({ name }) => name), 'new'];
  expect(await api.intern(names, 'users')).toEqual([...rows.map(({ id }) => id), NAMES.length + 3]);
});

test('a Redis hash keeps its ids, and its counter', async () => {
  const port = String(await freePort());
  const flags = ['--port', port, '--bind', '127.0.0.1', '--save', ''];
  const server = spawn('redis-server', flags, { cwd: tempDirectory(), stdio: 'ignore' });
  const exited = once(server, 'exit');
  onTestFinished(() => server.kill() && exited);
  const redis = async (...args) => (await run('redis-cli', ['-p', port, ...args])).stdout.trim();
  await eventually(async () => expect(await redis('PING')).toBe('PONG'));
  const ids = NAMES.map((_, index) => 30 - 3 * index);
  await redis('HSET', 'items:ids', ...NAMES.flatMap((name, index) => [name, String(ids[index])]));
  await redis('SET', 'items:last', '32');

  const api = await moved('## From Redis', { REDIS_URL: `redis://127.0.0.1:${port}` });
  expect(await api.intern([...NAMES, 'new'], 'items')).toEqual([...ids, 33]);
});
