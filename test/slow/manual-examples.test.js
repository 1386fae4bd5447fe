/* Runs the shell examples of the manual as they stand. */
import { expect, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { entriesOf } from '../helpers/api.js';
import { runExamples } from '../helpers/manual.js';
import { serve } from '../helpers/server.js';

test('the examples of backup, restore and repair work', async () => {
  const api = await serve();
  const output = await runExamples('docs/backup.md', { INTERND_URL: api.url });
  expect(output).toMatch(/Backed up 1 namespace[^]*\n1000002\n[^]*No file is damaged/);
  expect(await api.resolve([0, 1, 2], 'restored')).toEqual([null, 'bo', 'ann']);
});

test('the secure set-up works from start to end', async () => {
  const output = await runExamples(
    'docs/deploy.md',
    { INTERND_PORT: String(await freePort()) },
    '## A secure set-up',
  );
  expect(output).toMatch(/^0\n1\n[^]*may not use this namespace/m);
});

test('the examples for many tenants work from start to end', async () => {
  const output = await runExamples('docs/tenants.md', { INTERND_PORT: String(await freePort()) });
  const [first, , limited, counted, deleted, , feed] = entriesOf(output);
  expect([first.ids, limited.ids.at(-1), counted.dryRun]).toEqual([[0, 1, 2], null, true]);
  expect(deleted.deleted).toBe(counted.deleted);
  expect(feed.changes.filter(({ string }) => string !== null)).toEqual([{ id: 0, string: 'cpu' }]);
});

test('the examples of encoding columns work', async () => {
  expect(await runExamples('docs/columns.md')).toMatch(
    /3 new strings[^]*"cy, jr",007\n{"user": 1, "page": {"url": \d}}/,
  );
});
