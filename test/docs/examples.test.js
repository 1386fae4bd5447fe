/* Runs the shell examples of the manual as they stand. */
import { expect, test } from 'vitest';
import { runExamples } from '../helpers/manual.js';
import { serve } from '../helpers/server.js';

test('the examples of backup, restore and repair work', async () => {
  const api = await serve();
  const output = await runExamples('docs/backup.md', { INTERND_URL: api.url });
  expect(output).toMatch(/Backed up 1 namespace[^]*\n1000002\n[^]*No file is damaged/);
  expect(await api.resolve([0, 1, 2], 'restored')).toEqual([null, 'bo', 'ann']);
});
