/* When the store can no longer trust itself or its files, it writes nothing more. */
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LocalStore } from '#dist/src/library/store.js';
import { skipFrom } from '#dist/src/log/chunk.js';
import { HEADER_BYTES } from '#dist/src/log/file/format.js';
import { coded } from '../helpers/api.js';
import { openAt, withStore } from '../helpers/files.js';
import { tempDirectory } from '../helpers/server.js';

const logOf = (directory) => join(directory, 'default.ilog');

async function started() {
  const directory = tempDirectory();
  const store = await openAt(directory);
  await store.intern(['a', 'b']);
  return { directory, store };
}

/** Tries each kind of write, closes the store, and checks that no file has changed. */
async function expectNoWrites({ directory, store }, code) {
  const before = readFileSync(logOf(directory));
  const writes = [
    () => store.intern('new'),
    () => store.delete('a'),
    () => store.skip(1),
    () => store.setQuota({ maxStrings: 9 }),
    () => store.namespace('other', { create: true }),
    () => store.drop(),
  ];
  for (const write of writes) await expect(write(), String(write)).rejects.toEqual(coded(code));
  await store.close();
  expect(readdirSync(directory)).toEqual(['default.ilog']);
  expect(readFileSync(logOf(directory))).toEqual(before);
}

const idsAfterReopening = (directory, strings) =>
  withStore(directory, (store) => store.intern(strings));

test("once the lock's file is removed, writes stop and reads go on", async () => {
  const { directory, store } = await started();
  rmSync(
    join(
      directory,
      readdirSync(directory).find((name) => name.endsWith('.sock')),
    ),
  );
  expect(await store.lookup('b')).toBe(1);
  await expectNoWrites({ directory, store }, 'STORAGE_UNAVAILABLE');
  expect(await idsAfterReopening(directory, ['new', 'a'])).toEqual([2, 0]);
});

test.each([
  ['appended to', (theirs, ours) => writeFileSync(ours, readFileSync(theirs))],
  ['replaced', (theirs, ours) => renameSync(theirs, ours)],
])('once another writer has %s the log, writes stop', async (_, change) => {
  const [{ directory, store }, copy] = [await started(), tempDirectory()];
  cpSync(logOf(directory), logOf(copy));
  expect(await idsAfterReopening(copy, ['theirs'])).toEqual([2]);
  change(logOf(copy), logOf(directory));
  await expectNoWrites({ directory, store }, 'STORAGE_UNAVAILABLE');
  expect(await idsAfterReopening(directory, ['theirs', 'new'])).toEqual([2, 3]);
});

test('an entry that is logged but can not be applied stops the store', async () => {
  const { directory, store } = await started();
  const [{ contents }] = LocalStore.engineOf(store).loaded;
  const apply = vi.spyOn(contents, 'apply').mockRejectedValueOnce(new Error('no room'));
  onTestFinished(() => apply.mockRestore());
  await expect(store.skip(5)).rejects.toThrow('The table lacks an entry that the log has');
  await expectNoWrites({ directory, store }, 'INTERNAL_ERROR');
  expect(await idsAfterReopening(directory, ['new', 'a'])).toEqual([7, 0]);
});

test('a table that is behind its log fails an assertion, which stops the store', async () => {
  const { directory, store } = await started();
  await LocalStore.engineOf(store).loaded[0].journal.retire(skipFrom(2, 5));
  await expect(store.intern('new')).rejects.toThrow('A frame at id 2 does not follow id 7');
  await expectNoWrites({ directory, store }, 'INTERNAL_ERROR');
  expect(await idsAfterReopening(directory, ['new', 'a'])).toEqual([7, 0]);
});

test.each([1, 3])('a journal that ends at id 2 refuses a frame at id %i', async (firstId) => {
  const { directory, store } = await started();
  const before = readFileSync(logOf(directory)).subarray(HEADER_BYTES);
  const { journal } = LocalStore.engineOf(store).loaded[0];
  await expect(journal.retire(skipFrom(firstId, 1))).rejects.toThrow('does not follow');
  expect(readFileSync(logOf(directory)).subarray(HEADER_BYTES)).toEqual(before);
  await expectNoWrites({ directory, store }, 'STORAGE_UNAVAILABLE');
});
