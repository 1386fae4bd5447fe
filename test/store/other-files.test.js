/* A data directory that holds other people's files, and links. */
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkpointWorth, holdersOfSecret, openAt, SECRET, withStore } from '../helpers/files.js';
import { cli, tempDirectory } from '../helpers/server.js';

const THEIRS = 'This file belongs to somebody else, and is longer than a header.\n';

function plant(directory, names) {
  for (const name of names) writeFileSync(join(directory, name), THEIRS);
  const isIntact = (name) =>
    existsSync(join(directory, name)) && readFileSync(join(directory, name), 'utf8') === THEIRS;
  return () => expect(names.filter(isIntact)).toEqual(names);
}

/** Moves a file to another directory, and leaves a link in its place. */
function moveBehindLink(directory, name, elsewhere) {
  renameSync(join(directory, name), join(elsewhere, name));
  symlinkSync(join(elsewhere, name), join(directory, name));
}

test('files with names like ours outlive a start, a checkpoint, a compaction and a drop', async () => {
  const directory = tempDirectory();
  const expectIntact = plant(directory, [
    ...['model.checkpoint', 'default.checkpoint', 'model.checkpoint.0123456789ab.tmp'],
    ...['draft.tmp', 'repair.tmp', 'restore.tmp', `${'0'.repeat(32)}.tmp`],
    ...['default.ilog.damaged', 'default.ilog.bak', 'Notes.ilog', 'lock-0123456789ab.sock'],
    'notes.internd-tmp',
  ]);
  mkdirSync(join(directory, 'epoch-1.checkpoint'));
  mkdirSync(join(directory, 'scratch.internd-tmp'));
  await withStore(directory, (store) => store.intern(checkpointWorth()));
  await withStore(directory, async (store) => {
    await store.delete(SECRET);
    await store.compact();
    await (await store.namespace('model', { create: true })).drop();
    await store.drop();
  });
  expectIntact();
  expect(existsSync(join(directory, 'epoch-1.checkpoint'))).toBe(true);
});

test('a drop erases a checkpoint whose start is damaged', async () => {
  const directory = tempDirectory();
  await withStore(directory, (store) => store.intern(checkpointWorth()));
  const path = join(directory, 'default.checkpoint');
  writeFileSync(path, readFileSync(path).fill(0, 0, 8));
  expect(holdersOfSecret(directory)).toContain('default.checkpoint');
  await withStore(directory, (store) => store.drop());
  expect(holdersOfSecret(directory)).toEqual([]);
});

test("a command's output does not replace a store's log", async () => {
  const directory = tempDirectory();
  await withStore(directory, (store) => store.intern('kept'));
  const log = join(directory, 'default.ilog');
  const { status, stderr } = await cli(['export', '--data-dir', directory, '--output', log]);
  expect([status, stderr]).toEqual([1, expect.stringContaining('is the log of an internd store')]);
  expect(await (await openAt(directory)).lookup('kept')).toBe(0);
});

test('a restore that the system refuses says what failed', async () => {
  const [directory, parent] = [tempDirectory(), tempDirectory()];
  await withStore(directory, (store) => store.intern('kept'));
  const expectIntact = plant(parent, ['file']);
  const target = join(parent, 'file');
  const { stderr } = await cli(['restore', directory, '--complete', '--data-dir', target]);
  expect(stderr).toContain(`The restore to ${target} failed (E`);
  expectIntact();
});

test("a user's NAME.ilog is not repaired, dropped or restored over", async () => {
  const [directory, backup] = [tempDirectory(), join(tempDirectory(), 'backup')];
  await withStore(directory, (store) => store.backup(backup));
  const expectIntact = plant(directory, ['notes.ilog']);
  for (const args of [
    ['repair', '--skip', '5'],
    ['namespaces', 'drop', 'notes'],
    ['restore', backup, '--complete'],
  ]) {
    const { status, stderr } = await cli([...args, '--data-dir', directory]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/notes\.ilog.* internd log/)]);
    expectIntact();
  }
});

test("a restore takes a user's restore.tmp for no licence to replace a store", async () => {
  const [directory, backup] = [tempDirectory(), join(tempDirectory(), 'backup')];
  await withStore(directory, (store) => store.backup(backup).then(() => store.intern('kept')));
  const expectIntact = plant(directory, ['restore.tmp']);
  const { stderr } = await cli(['restore', backup, '--complete', '--data-dir', directory]);
  expect(stderr).toContain("another program's file");
  expectIntact();
  expect(await (await openAt(directory)).lookup('kept')).toBe(0);
});

test.each([
  ['a compaction', (store) => store.delete(SECRET).then(() => store.compact())],
  ['a drop', (store) => store.drop()],
])('%s erases the targets of a log and a checkpoint that are links', async (_, erase) => {
  const [directory, elsewhere] = [tempDirectory(), tempDirectory()];
  await withStore(directory, (store) => store.intern(checkpointWorth()));
  for (const name of ['default.ilog', 'default.checkpoint']) {
    moveBehindLink(directory, name, elsewhere);
    // This is what a kill leaves.
    writeFileSync(join(elsewhere, `${name}.new.internd-tmp`), SECRET);
  }
  const id = await withStore(directory, (store) => erase(store).then(() => store.intern('later')));
  expect([holdersOfSecret(directory), holdersOfSecret(elsewhere)]).toEqual([[], []]);
  expect(lstatSync(join(directory, 'default.ilog')).isSymbolicLink()).toBe(true);
  expect(await (await openAt(elsewhere)).lookup('later')).toBe(id);
});

test('a log whose link leads nowhere fails a backup, until it can be dropped with its target', async () => {
  const [directory, elsewhere, parent] = [tempDirectory(), tempDirectory(), tempDirectory()];
  await withStore(directory, (store) => store.namespace('far', { create: true }));
  moveBehindLink(directory, 'far.ilog', elsewhere);
  renameSync(join(elsewhere, 'far.ilog'), join(elsewhere, 'away'));
  const { stderr } = await cli(['backup', join(parent, 'backup'), '--data-dir', directory]);
  expect([stderr, readdirSync(parent)]).toEqual([
    expect.stringContaining('far.ilog is a link'),
    [],
  ]);

  renameSync(join(elsewhere, 'away'), join(elsewhere, 'far.ilog'));
  await withStore(directory, async (store) => (await store.namespace('far')).drop());
  expect([readdirSync(directory), readdirSync(elsewhere)]).toEqual([['default.ilog'], []]);
});

test('a backup goes through a link to an empty directory, and refuses a link to nothing', async () => {
  const [target, link] = [tempDirectory(), join(tempDirectory(), 'link')];
  const store = await openAt(tempDirectory());
  symlinkSync(target, link);
  await store.backup(link);
  expect([lstatSync(link).isSymbolicLink(), readdirSync(target)]).toEqual([true, ['default.ilog']]);
  rmSync(target, { recursive: true });
  await expect(store.backup(link)).rejects.toThrow('a link to a directory that is missing');
});
