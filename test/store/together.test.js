/* Calls that are made together, and features that meet, on real files. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { coded } from '../helpers/api.js';
import {
  checkpointWorth,
  holdersOfSecret,
  openAt,
  SECRET,
  spyOnFiles,
  withStore,
} from '../helpers/files.js';
import { words } from '../helpers/random.js';
import { cli, tempDirectory } from '../helpers/server.js';

async function withUnloadedNamespaces() {
  const directory = tempDirectory();
  await withStore(directory, async (store) => {
    for (const name of ['a', 'b', 'c'])
      await (await store.namespace(name, { create: true, maxStrings: 10 })).intern(name);
  });
  return openAt(directory);
}

test('a backup beside a listing has the namespaces that are not loaded', async () => {
  const [store, backup] = [await withUnloadedNamespaces(), join(tempDirectory(), 'backup')];
  const [summary, listed] = await Promise.all([store.backup(backup), store.namespaces()]);
  expect([summary, listed.length]).toEqual([{ namespaces: 4, ids: 3 }, 4]);
  expect(readdirSync(backup).sort()).toEqual(['a.ilog', 'b.ilog', 'c.ilog', 'default.ilog']);
});

test('creating a namespace that is there, beside a listing, keeps its quota', async () => {
  const store = await withUnloadedNamespaces();
  const [, a] = await Promise.all([store.namespaces(), store.namespace('a', { create: true })]);
  expect(await a.info()).toMatchObject({ strings: 1, maxStrings: 10 });
});

test('two quotas that are set together both hold', async () => {
  const directory = tempDirectory();
  await withStore(directory, (store) =>
    Promise.all([store.setQuota({ maxStrings: 5 }), store.setQuota({ maxBytes: 50 })]),
  );
  expect(await (await openAt(directory)).info()).toMatchObject({ maxStrings: 5, maxBytes: 50 });
});

test('deletes that are made together share a sync, and a bad one fails alone', async () => {
  const store = await openAt(tempDirectory());
  const strings = words(300);
  await store.intern(['first', ...strings]);
  // The first delete also raises the file's version.
  await store.delete('first');
  const { spy: syncs } = await spyOnFiles('datasync');
  const outcomes = await Promise.allSettled(
    ['x'.repeat(70_000), ...strings].map((each) => store.delete(each)),
  );
  expect(outcomes.shift().reason).toEqual(coded('STRING_TOO_LONG'));
  expect(outcomes.map(({ value }) => value)).toEqual(strings.map(() => 1));
  expect(syncs).toHaveBeenCalledTimes(1);
});

test('deletes work after a checkpoint, a change of quota and a compaction', async () => {
  const [directory, strings] = [tempDirectory(), checkpointWorth()];
  await withStore(directory, async (store) => {
    await store.intern(strings);
    await store.delete(strings[1]);
  });
  expect(readdirSync(directory)).toContain('default.checkpoint');
  await withStore(directory, (store) => store.setQuota({ maxStrings: 1e6 }));
  await withStore(directory, async (store) => {
    await store.compact();
    expect([await store.delete(strings[2]), await store.delete(strings[3])]).toEqual([1, 1]);
    await store.compact();
  });
  const store = await openAt(directory);
  expect(await store.lookup(strings.slice(0, 5))).toEqual([0, null, null, null, 4]);
});

test('a command that drops default, which it has not loaded, erases its checkpoint too', async () => {
  const directory = tempDirectory();
  await withStore(directory, (store) => store.intern(checkpointWorth()));
  expect(holdersOfSecret(directory)).toEqual(['default.checkpoint', 'default.ilog']);
  expect((await cli(['namespaces', 'drop', 'default', '--data-dir', directory])).status).toBe(0);
  expect(holdersOfSecret(directory)).toEqual([]);
  expect(await (await openAt(directory)).lookup(SECRET)).toBe(null);
});
