import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LocalPostgres } from '#dist/load/bench/local-postgres.js';
import { entryLines } from '../helpers/api.js';
import { run, serve } from '../helpers/server.js';

const SECRET = 'secret.person@example';

test('a dump lacks the erased bytes, and restores to the same ids', async () => {
  const postgres = await LocalPostgres.create();
  const { programs } = postgres;
  onTestFinished(() => postgres.remove());
  const url = await postgres.newDatabase();
  const dump = async () => (await run(join(programs, 'pg_dump'), [url])).stdout;
  const hex = Buffer.from(SECRET).toString('hex');

  const api = await serve({ storage: { kind: 'postgres', url } });
  await api.intern(['kept', `${SECRET}/1`, `${SECRET}/2`]);
  await api.delete({ ids: [1, 2] });
  expect(await dump()).toContain(hex);
  await api.compact();
  const input = await dump();
  expect([input.includes(hex), input.includes(SECRET)]).toEqual([false, false]);

  const copy = await postgres.newDatabase();
  const restore = await run(join(programs, 'psql'), ['-v', 'ON_ERROR_STOP=1', copy], { input });
  expect(restore.status, restore.stderr).toBe(0);
  const restored = await serve({ storage: { kind: 'postgres', url: copy } });
  expect(await restored.intern(['next'])).toEqual([3]);
  expect(await restored.export()).toBe(entryLines(['kept', null, null, 'next']));
});
