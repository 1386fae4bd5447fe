import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LocalPostgres } from '#dist/load/bench/local-postgres.js';
import { entryLines } from '../helpers/api.js';
import { postgresProxy } from '../helpers/proxy.js';
import { eventually, run, serve } from '../helpers/server.js';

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

test.each([
  ['the first delete', async () => {}],
  ['the first compaction', (node) => node.delete({ string: 'early' })],
])('a dump with --clean from before %s can be put back', async (_, prepare) => {
  const postgres = await LocalPostgres.create();
  onTestFinished(() => postgres.remove());
  const storage = { kind: 'postgres', url: await postgres.newDatabase() };
  const proxy = await postgresProxy(storage);
  const program = (name, args, options) =>
    run(join(postgres.programs, name), [...args, storage.url], options);
  const running = await serve({ storage: proxy.storage, leaseMs: 500 });
  await running.put('untouched');
  await running.intern(['a', 'b'], 'untouched');
  await running.intern(['kept', 'back', 'doomed', 'early']);
  await prepare(running);
  const input = (await program('pg_dump', ['--clean', '--if-exists'])).stdout;
  await running.delete({ string: 'back' });
  await running.compact();

  proxy.isSilent = true;
  const restore = await program('psql', ['-v', 'ON_ERROR_STOP=1'], { input });
  expect(restore.status, restore.stderr).toBe(0);
  proxy.sever();

  // The node that ran through the restore remembers a later schema.
  await eventually(() => running.delete({ string: 'a' }, 'untouched'));
  await running.compact('untouched');
  // It has halted the namespace that lost a delete, and must not hold up the next one there.
  const restarted = await serve({ storage });
  await restarted.delete({ strings: ['doomed', 'early'] });
  await restarted.compact();
  const last = await serve({ storage });
  expect(await last.export()).toBe(entryLines(['kept', 'back', null, null]));
  expect(await last.export('untouched')).toBe(entryLines([null, 'b']));
});
