/* An export is continued, or imported, only where the namespace has the history that it is of. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkEarlierExport } from '#dist/src/cli/transfer/earlier-export.js';
import { exportFrom } from '#dist/src/cli/transfer/increments.js';
import { readText } from '#dist/src/cli/records.js';
import { HttpConnection } from '#dist/src/client/http-connection.js';
import { InterndError } from '#dist/src/wire/errors.js';
import { entryLines } from '../../helpers/api.js';
import { words } from '../../helpers/random.js';
import { all, cli, fileStorage, serve, tempDirectory } from '../../helpers/server.js';

const run = (id, count) => `{"id":${id},"string":null,"count":${count}}\n`;
const deletes = (...ids) => `${JSON.stringify({ deletes: ids })}\n`;
const load = (api, text) => api.send('POST', '/v1/import', text);

/** Compares a file with a namespace that has been given `current` as its content. */
async function compare(file, current) {
  const api = await serve();
  expect((await load(api, current)).status).toBe(200);
  const connection = new HttpConnection({ url: api.url });
  const lines = readText([Buffer.from(file)], 'utf-8');
  return checkEarlierExport('file', lines, connection.session('default')).finally(() =>
    connection.close(),
  );
}

test('--append refuses a file from before a restore --skip, and --from warns', async () => {
  const [file, backup, restored] = ['file', 'backup', 'restored'].map((name) =>
    join(tempDirectory(), name),
  );
  const api = await serve();
  await api.intern(['a']);
  await cli(['backup', backup, '--url', api.url]);
  await api.intern(['lost']);
  await cli(['export', '--append', file, '--url', api.url]);
  await cli(['restore', backup, '--data-dir', restored, '--skip', '10']);
  const after = await serve({ storage: fileStorage(restored) });
  expect(await after.intern(['lost'])).toEqual([11]);

  expect(await cli(['export', '--append', file, '--url', after.url])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/line 2 has id 1, which the namespace has skipped.*restored/),
  });
  expect(readFileSync(file, 'utf8')).toBe(entryLines(['a', 'lost']));
  expect((await cli(['export', '--from', '2', '--url', after.url])).stderr).toContain('restored');
});

const many = words(300);

test.each([
  ['an early string differs', entryLines(['a', ...many]), entryLines(['b', ...many]), 'on id 0'],
  ['a delete was undone', entryLines(['a']) + deletes(0), entryLines(['a']), 'deletes id 0'],
  ['a retired id is back', entryLines([null, 'b']), entryLines(['a', 'b']), 'on id 0'],
  ['a skip was undone', run(0, 2), entryLines(['a', 'b']), 'skips id 0'],
  ['a skip is shorter', run(0, 3), run(0, 2) + entryLines(['a'], 2), 'skips id 2'],
  ['the empty string differs', entryLines(['']), entryLines(['a']), 'on id 0'],
  ['ids were lost', entryLines(['a', 'b']), entryLines(['a']), 'has not given'],
  ['it is other JSON', '{"user":"ann"}\n', entryLines(['a']), 'not a line of an export'],
  ['it has a gap', entryLines(['b'], 1), entryLines(['a', 'b']), 'leaves a gap'],
  ['it does not import', entryLines(['a']) + entryLines([null]), entryLines([null]), 'no line'],
])('a file is not added to if %s', async (_, file, current, cause) => {
  await expect(compare(file, current)).rejects.toThrow(cause);
});

test.each([
  ['strings were deleted since', entryLines(['a', 'b']), entryLines([null, null, 'a']), 2],
  ['its skip has grown', run(0, 2), run(0, 5), 2],
  [
    'two skips were joined',
    run(0, 2) + run(2, 3) + entryLines(['a'], 5),
    run(0, 5) + entryLines(['a'], 5),
    6,
  ],
  ['increments overlap', entryLines(many) + entryLines(many.slice(9), 9), entryLines(many), 300],
  [
    '--from wrote its deletes',
    '{"id":0,"string":"a"}\n{"id":1,"string":"a","deletes":[0]}\n',
    entryLines([null, 'a']),
    2,
  ],
  ['it was saved again', '\ufeff{"string": "\\u00e9", "id": 0}\r\n\r\n', entryLines(['é']), 1],
])('a file is added to if %s', async (_, file, current, nextId) => {
  expect(await compare(file, current)).toMatchObject({ nextId });
});

test('--append adds a delete and the rest of a skip that has grown', async () => {
  const [api, file] = [await serve(), join(tempDirectory(), 'file')];
  const earlier = entryLines(['a', 'b']) + run(2, 3);
  writeFileSync(file, earlier);
  await load(api, entryLines([null, 'b']) + run(2, 8) + entryLines(['a'], 10));
  expect((await cli(['export', '--append', file, '--url', api.url])).stderr).toBe('');
  expect(readFileSync(file, 'utf8')).toBe(earlier + deletes(0) + run(5, 5) + entryLines(['a'], 10));
});

test('a server that sends no deletes is exported from, unless some would be missed', async () => {
  const older = {
    async *export(from, hasDeletes) {
      if (hasDeletes) throw new InterndError('INVALID_REQUEST', 'Unknown parameter.');
      yield from;
    },
  };
  expect(await all(exportFrom(older, 0, 1))).toEqual([0]);
  expect(await all(exportFrom(older, 5, 0))).toEqual([5]);
  await expect(all(exportFrom(older, 5, 1))).rejects.toThrow('Unknown parameter');
});

test.each([
  ['leaves a gap', '{"id":5,"string":"x","deletes":[0]}\n', 'Line 1: Id 5 leaves a gap'],
  ['clashes', '{"id":1,"string":"x","deletes":[0]}\n', 'Line 1: Id 1 already stands'],
  ['leaves a gap further down', `${deletes(0)}\n${entryLines(['x'], 5)}`, 'Line 3: Id 5 leaves'],
  ['skips from a gap', deletes(0) + run(5, 9), 'Line 2: Id 5 leaves a gap'],
  ['deletes an id that is yet to come', deletes(0, 2), "Line 1: Id 2 can't be deleted"],
])('an increment that %s deletes nothing', async (_, increment, cause) => {
  const api = await serve();
  await api.intern(['a', 'b']);
  const { status, json } = await load(api, increment);
  expect([status, json.message]).toEqual([409, expect.stringContaining(cause)]);
  expect(await api.export()).toBe(entryLines(['a', 'b']));
});

test('an increment that fits is imported, twice, with its deletes', async () => {
  const api = await serve();
  await api.intern(['a', 'b']);
  for (const imported of [1, 0]) {
    const { json } = await load(api, deletes(0) + entryLines(['a'], 2) + deletes(1));
    expect([json, await api.export()]).toEqual([{ imported }, entryLines([null, null, 'a'])]);
  }
});
