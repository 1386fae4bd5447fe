/* Faults that need a nearly full heap, a long replay, or a second node. */
import { readdirSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { open } from '#dist/src/index.js';
import { UPKEEP } from '#dist/src/store/upkeep.js';
import { NODE_DISK } from '#dist/src/system/node-disk.js';
import { coded } from '../helpers/api.js';
import {
  checkpointWorth,
  holdersOfSecret,
  interceptFs,
  MIB,
  noise,
  openAt,
  SECRET,
  spyOnFiles,
  withStore,
} from '../helpers/files.js';
import { usePostgres } from '../helpers/postgres.js';
import { eventually, serve, tempDirectory } from '../helpers/server.js';

test('skips during a compaction in a nearly full heap leave a log that opens', async () => {
  const [directory, strings] = [tempDirectory(), noise(40e6)];
  let skips = 0;
  await withStore(directory, async (store) => {
    for (let at = 0; at < strings.length; at += 1000)
      await store.intern(strings.slice(at, at + 1000));
    await store.delete(strings[0]);
    let isDone = false;
    const compacted = store.compact().finally(() => (isDone = true));
    for (; !isDone; skips++) await store.skip(1);
    await compacted;
    expect(await store.intern('after')).toBe(strings.length + skips);
  });
  expect(skips).toBeGreaterThan(1);
  const store = await openAt(directory);
  expect(await store.lookup([strings[0], strings[1], 'after'])).toEqual([
    null,
    1,
    strings.length + skips,
  ]);
});

test('a store that does not fit in memory can be listed, backed up and cut down', async () => {
  const [directory, backup] = [tempDirectory(), join(tempDirectory(), 'backup')];
  const small = { memoryBytes: 32 * MIB };
  const fill = async (namespace) => {
    for (let round = 0; round < 15; round++) await namespace.intern(noise(1e6));
  };
  for (const name of ['a', 'b', 'c'])
    await withStore(
      directory,
      (store) => store.namespace(name, { create: true }).then(fill),
      small,
    );
  const store = await openAt(directory, small);
  expect(await store.backup(backup)).toEqual({ namespaces: 4, ids: 45_000 });
  expect((await store.namespaces()).map(({ bytes }) => bytes)).toEqual([15e6, 15e6, 15e6, 0]);
  for (const name of ['a', 'b']) await (await store.namespace(name)).drop();
  const [original, copy] = [await store.namespace('c'), await openAt(backup, { namespace: 'c' })];
  expect(await copy.lookup(await original.resolve(14_999))).toBe(14_999);
});

test('a full heap starts no compaction of a namespace that is still being replayed', async () => {
  const [directory, deleted] = [tempDirectory(), noise(MIB)];
  const fill = async (store) => {
    const slow = await store.namespace('slow', { create: true });
    await slow.intern(deleted);
    await slow.delete(deleted);
    await slow.intern(noise(6 * MIB));
  };
  await withStore(directory, fill, { autoCompact: false });
  rmSync(join(directory, 'slow.checkpoint'));
  const store = await openAt(directory, { memoryBytes: 32 * MIB });

  // The log is read once to check it, and once to replay it. The heap fills up during the replay.
  const { spy, original } = await spyOnFiles('read');
  let lastPosition = 0;
  let isReplaying = false;
  let filling;
  const fillHeap = async () => {
    await expect(store.intern(noise(32 * MIB))).rejects.toEqual(coded('OUT_OF_MEMORY'));
    await store.drop();
  };
  spy.mockImplementation(async function (...args) {
    const position = args[3];
    isReplaying ||= lastPosition > 5 * MIB && position < MIB;
    lastPosition = position;
    if (isReplaying && position > 3 * MIB) await (filling ??= fillHeap()).then(() => sleep(50));
    return original.apply(this, args);
  });
  const drafts = [];
  interceptFs('open', (path) => filling && /tmp$/.test(path) && drafts.push(basename(path)));
  const slow = await store.namespace('slow');
  expect(filling).toBeDefined();
  expect(drafts.filter((name) => !name.startsWith('default'))).toEqual([]);
  spy.mockRestore();
  expect(await slow.compact()).toMatchObject({ deleted: deleted.length });
  expect(drafts).toContain('slow.ilog.compact.internd-tmp');
});

describe("a node's --cache-dir", () => {
  const postgres = usePostgres();
  const ERASURES = {
    drop: (other) => other.drop('people'),
    compaction: (other) =>
      other.delete({ string: SECRET }, 'people').then(() => other.compact('people')),
  };

  /** A node that has stopped with a checkpoint of `people`, and another that runs. */
  async function cached() {
    const config = {
      storage: await postgres.storage(),
      cacheDir: tempDirectory(),
      memoryBytes: 64 * MIB,
    };
    const store = await open(config);
    await (await store.namespace('people', { create: true })).intern(checkpointWorth());
    await store.close();
    expect(holdersOfSecret(config.cacheDir)).toEqual(['people.checkpoint']);
    return { config, other: await serve({ storage: config.storage, workers: 1 }) };
  }

  describe.each(Object.entries(ERASURES))("loses the strings of another node's %s", (_, erase) => {
    test.each([
      ['a server', (config) => serve({ ...config, workers: 1 })],
      [
        'a server of other namespaces',
        (config) => serve({ ...config, workers: 1, namespaces: ['default'] }),
      ],
      ['a library that does not load the namespace', open],
    ])('at the next start of %s', async (_, start) => {
      const { config, other } = await cached();
      await erase(other);
      await (await start(config)).close();
      expect(holdersOfSecret(config.cacheDir)).toEqual([]);
    });

    test('while it runs with the namespace not loaded', async () => {
      const { config, other } = await cached();
      await openAt(undefined, config);
      expect(readdirSync(config.cacheDir)).toEqual(['people.checkpoint']);
      await erase(other);
      await eventually(() => expect(holdersOfSecret(config.cacheDir)).toEqual([]), 15_000);
    });

    test('though the first try to remove them fails', async () => {
      const { config, other } = await cached();
      let tries = 0;
      const unlink = async (path) => {
        if (path.endsWith('people.checkpoint') && ++tries === 1)
          throw Object.assign(new Error('i/o error'), { code: 'EIO' });
        await NODE_DISK.unlink(path);
      };
      const upkeep = { ...UPKEEP, retryMs: { first: 50, most: 50 } };
      await serve({ ...config, workers: 1 }, { upkeep, disk: { ...NODE_DISK, unlink } });
      await erase(other);
      await eventually(() => expect(holdersOfSecret(config.cacheDir)).toEqual([]), 15_000);
      expect(tries).toBeGreaterThan(1);
    });
  });
});
