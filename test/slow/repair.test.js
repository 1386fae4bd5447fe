import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encodeFile } from '#dist/src/log/file/encoder.js';
import { NODE_DISK } from '#dist/src/system/node-disk.js';
import { repairDirectory } from '#dist/src/log/file/repair.js';
import { BASE_TIMELINE } from '#dist/src/log/timelines.js';
import { NO_SETTINGS } from '#dist/src/wire/wire.js';
import { entryLines } from '../helpers/api.js';
import { storeOn } from '../helpers/ledger.js';
import { range, words } from '../helpers/random.js';
import { cli, fileStorage, logEnvironment, serve } from '../helpers/server.js';

/** `first` is deleted, and interned again as id 5. */
async function newStore() {
  const storage = fileStorage();
  const api = await serve({ storage });
  for (const batch of [['first', 'second'], ['third', 'fourth'], ['fifth']])
    await api.intern(batch);
  await api.delete({ id: 0 });
  await api.intern(['first']);
  const { epoch } = await api.info();
  await api.close();
  const path = join(storage.directory, 'default.ilog');
  const whole = readFileSync(path);
  const flip = (at) =>
    writeFileSync(
      path,
      whole.map((byte, index) => (index === at ? byte ^ 4 : byte)),
    );
  const repair = (...flags) => cli(['repair', '--data-dir', storage.directory, ...flags]);
  return { storage, epoch, path, whole, flip, repair };
}

test('whichever byte is flipped, a repair keeps the epoch and every string that it does not name', async () => {
  const { storage, epoch, whole, flip } = await newStore();
  for (const at of range(whole.length)) {
    flip(at);
    const [{ ids, mayLackDelete }] = await repairDirectory(
      storage.directory,
      undefined,
      logEnvironment(),
    );
    const expected = [null, 'second', 'third', 'fourth', 'fifth', 'first'];
    for (const [first, end] of ids) expected.fill(null, first, end);
    expect((await storeOn(NODE_DISK, storage.directory)).get(epoch), `byte ${at}`).toEqual(
      expected,
    );
    expect(ids.length).toBeLessThanOrEqual(1);
    if (at >= whole.indexOf('DELE') && at < whole.indexOf('DELE') + 28)
      expect(mayLackDelete).toBe(true);
  }
});

test('a repair names the lost ids, and keeps the damaged file until a compaction', async () => {
  const { storage, path, whole, flip, repair } = await newStore();
  expect((await repair()).stdout).toContain('No file is damaged');
  flip(whole.indexOf('third'));
  const damaged = readFileSync(path);
  expect((await repair()).stdout).toMatch(/retired: 2 to 3\.\n.*No delete is lost/);
  expect(readFileSync(`${path}.damaged`)).toEqual(damaged);
  const api = await serve({ storage });
  expect(await api.intern(['third', 'fifth', 'first'])).toEqual([6, 4, 5]);
  expect((await repair()).stderr).toContain('Another internd');
  await api.compact();
  expect(existsSync(`${path}.damaged`)).toBe(false);
});

test('where the end is lost, a repair asks for --skip', async () => {
  const { storage, path, whole, repair } = await newStore();
  const damaged = Buffer.from(whole).fill(0, whole.indexOf('fifth'));
  writeFileSync(path, damaged);
  expect(await repair()).toMatchObject({ status: 1, stderr: expect.stringContaining('--skip N') });
  expect(readFileSync(path)).toEqual(damaged);
  expect((await repair('--skip', '100')).stdout).toMatch(
    /4 to 103 are retired\.\n.*A delete may be lost/,
  );
  expect(await (await serve({ storage })).intern(['fourth', 'new'])).toEqual([3, 104]);
});

test('a compacted file that is cut where verify says opens', async () => {
  const storage = fileStorage();
  const api = await serve({ storage });
  for (const batch of range(4)) await api.intern(words(100, `${batch}-`));
  await api.delete({ id: 0 });
  await api.compact();
  await api.close();
  const path = join(storage.directory, 'default.ilog');
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('2-50')] ^= 1;
  writeFileSync(path, bytes);
  const { stdout } = await cli(['verify', '--data-dir', storage.directory]);
  truncateSync(path, Number(/offset (\d+)/.exec(stdout)[1]));
  expect(await (await serve({ storage })).export()).toBe(
    entryLines([null, ...words(100, '0-').slice(1), ...words(100, '1-')]),
  );
});

test('a string that was logged twice, as a faulty plug-in can cause, keeps its later id', async () => {
  const { storage, epoch, path, repair } = await newStore();
  const entries = [
    { firstId: 0, count: 3, payload: Buffer.from('\x01a\x01b\x01a'), timeline: BASE_TIMELINE },
  ];
  await writeFile(path, encodeFile({ epoch, settings: NO_SETTINGS, entries }, logEnvironment()));
  await expect(serve({ storage })).rejects.toThrow('internd repair');
  expect((await repair()).stdout).toContain('these are retired: 0.');
  expect(await (await serve({ storage })).resolve([0, 1, 2])).toEqual([null, 'b', 'a']);
});
