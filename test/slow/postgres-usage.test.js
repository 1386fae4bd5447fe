/* Schema 4, at the level of the log: the newer settings, usage entries, and their compaction. */
import { AssertionError } from 'node:assert';
import { expect, onTestFinished, test } from 'vitest';
import { deletionOf, skipFrom } from '#dist/src/log/chunk.js';
import { PostgresLog } from '#dist/src/log/postgres/postgres-log.js';
import { readDatabase, restoreDatabase } from '#dist/src/log/postgres/snapshots.js';
import { NO_QUOTA, NO_SETTINGS } from '#dist/src/wire/wire.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { range, seeded } from '../helpers/random.js';
import { all, recordingReporter } from '../helpers/server.js';

const postgres = usePostgres();
const AS_OWNER = 'SET internd.schema = 2; SET internd.version = 3; SET internd.max_version = 4';

const versionOf = async (storage) => (await sql(storage, 'TABLE internd_schema'))[0].version;

function usage(generation, sizeBytes = 8) {
  const bytes = Buffer.alloc(sizeBytes, 7);
  bytes.writeUInt32LE(generation);
  return { usage: bytes };
}

/** An entry, in a word: a chunk gives one for each id. */
function wordsOf(entry) {
  if ('payload' in entry) return range(entry.count, entry.firstId).map((id) => `id${id}`);
  if ('ids' in entry) return `delete${entry.ids[0]}`;
  return entry.usage.length === 0 ? 'empty' : `use${entry.usage[0]}`;
}

/** A node's journal of the default namespace, and all that it has read or written. */
async function open(storage) {
  const log = await PostgresLog.open(storage.url, recordingReporter());
  onTestFinished(() => log.close());
  const [record] = await log.list(['default']);
  const journal = log.journal(record);
  const seen = [];
  const node = { log, journal, record, seen };
  node.catchUp = async () => {
    for await (const entry of journal.read()) seen.push(...[wordsOf(entry)].flat());
    return seen;
  };
  node.append = (firstId) => {
    const chunks = [{ firstId, count: 1, payload: Buffer.from('\x01a') }];
    return journal.append(Object.assign(chunks, { endId: firstId + 1, isSingle: true }), NO_QUOTA);
  };
  /** Writes entries, of which `id` stands for a chunk of one string. */
  node.write = async (...entries) => {
    await node.catchUp();
    for (const entry of entries) {
      const { count } = journal.position;
      expect(await (entry === 'id' ? node.append(count) : journal.retire(entry))).toBe(true);
      seen.push(entry === 'id' ? `id${count}` : wordsOf(entry));
    }
  };
  return node;
}

test('the newer settings raise the version only when one is set, and outlive a backup', async () => {
  const storage = await postgres.storage();
  const { log, journal } = await open(storage);
  await log.put('plain', { maxStrings: 5, expireAfterSeconds: null }, 'create', 9);
  expect(await log.put('plain', { maxNewPerMinute: 1 }, 'create', 9)).toBe('found');
  expect(await log.put('missing', { maxNewPerMinute: 1 }, 'update', 9)).toBe('missing');
  expect(await versionOf(storage)).toBe(1);

  await log.put('default', { expireAfterSeconds: 2 ** 33, maxNewPerMinute: 10 }, 'update', 9);
  await log.put('default', { maxNewPerMinute: null, maxBytes: 7 }, 'upsert', 9);
  await log.put('limited', { maxNewPerMinute: 3 }, 'create', 9);
  expect(await versionOf(storage)).toBe(4);
  const wanted = {
    default: { ...NO_SETTINGS, expireAfterSeconds: 2 ** 33, maxBytes: 7 },
    limited: { ...NO_SETTINGS, maxNewPerMinute: 3 },
    plain: { ...NO_SETTINGS, maxStrings: 5 },
  };
  const settingsIn = async (each) =>
    Object.fromEntries((await each.list()).map(({ name, settings }) => [name, settings]));
  expect(await settingsIn(log)).toEqual(wanted);
  const given = [];
  await journal.exclusively(async (_, settings) => given.push(settings) === 0);
  expect(given).toEqual([wanted.default]);

  const copy = await postgres.storage();
  const reporter = recordingReporter();
  await restoreDatabase(copy.url, readDatabase(storage.url, reporter), reporter);
  expect(await settingsIn((await open(copy)).log)).toEqual(wanted);
});

test('usage entries are read in order, and are never taken for ids', async () => {
  const storage = await postgres.storage();
  const [writer, reader] = [await open(storage), await open(storage)];
  // As ids, the usage entry's bytes would name the first string.
  await writer.write('id', 'id', deletionOf([1]), usage(0, 2 ** 20), 'id', usage(1));
  expect(await versionOf(storage)).toBe(4);
  expect(await reader.journal.retire(usage(1))).toBe(false);
  await writer.journal.compact();
  expect(await reader.catchUp()).toEqual(['id0', 'id1', 'delete1', 'use0', 'id2', 'use1']);
  const entries = await all(reader.log.entries(reader.record));
  expect(Buffer.from(entries[0].payload).toString()).toBe('\x01a');
  expect(Buffer.compare(entries[3].usage, usage(0, 2 ** 20).usage)).toBe(0);
  expect((await reader.log.list())[0]).toMatchObject({ count: 3, deletions: 3 });
});

test('a transaction that needs a newer version appends nothing, and the next one can', async () => {
  const storage = await postgres.storage();
  const { journal } = await open(storage);
  for (const [entry, version] of [
    [skipFrom(0, 5), 3],
    [usage(1), 4],
  ]) {
    const retire = () => journal.exclusively((cursor) => cursor.retire(entry));
    expect([await retire(), await retire(), await versionOf(storage)]).toEqual([
      false,
      true,
      version,
    ]);
  }
});

test('a node of an earlier version can neither write nor keep a lease', async () => {
  const storage = await postgres.storage();
  await (await open(storage)).write(usage(1));
  for (const write of [
    'UPDATE internd_namespaces SET next_id = 1',
    `INSERT INTO internd_leases VALUES ('earlier', now(), '{}')`,
  ]) {
    const asEarlier = `SET internd.schema = 2; SET internd.version = 3; ${write}`;
    await expect(sql(storage, asEarlier)).rejects.toThrow('schema version 4: upgrade');
  }
});

test('under churn the rows level off, and nodes that are behind still read every entry', async () => {
  const storage = await postgres.storage();
  const random = seeded();
  const writers = [await open(storage), await open(storage)];
  const laggards = [await open(storage), await open(storage)];
  const bookmarks = [];
  for (let generation = 1; generation <= 8; generation++) {
    for (let step = 0; step < 8; step++) {
      const writer = writers[random.below(2)];
      await writer.write(usage(generation), ...(random.below(2) ? ['id'] : []));
      bookmarks.push(writer.journal.bookmark());
      if (generation === 2 && step === 3) await laggards[0].catchUp();
    }
    if (generation === 4) await writers[0].write(deletionOf([0]));
    for (const writer of writers) await writer.catchUp();
    await Promise.all(writers.map(({ journal }) => journal.compact()));
  }
  // Two generations, the deletion, and a run on each side of it.
  expect(await sql(storage, 'SELECT FROM internd_deletions')).toHaveLength(2 * 8 + 3);

  const withoutObsolete = (seen) => seen.filter((word) => !/^(empty|use[1-6])$/.test(word));
  const [{ seen, journal }] = writers;
  for (const laggard of laggards) {
    expect(withoutObsolete(await laggard.catchUp())).toEqual(withoutObsolete(seen));
    expect([laggard.seen.length, laggard.journal.bookmark()]).toEqual([
      seen.length,
      journal.bookmark(),
    ]);
  }
  for (const bookmark of bookmarks) expect(await journal.has(bookmark)).toBe(true);

  // A checkpoint is taken up exactly where it was made, or not at all.
  const { journal: seeker } = await open(storage);
  for (const [at, bookmark] of bookmarks.entries()) {
    if (at % 4 > 0) continue;
    seeker.rewind();
    const isFound = (await seeker.seek(bookmark)) !== undefined;
    expect(seeker.bookmark()).toBe(isFound || at >= 6 * 8 ? bookmark : '0/0//');
  }
});

test('a compaction in the middle of a read changes none of its counts', async () => {
  const storage = await postgres.storage();
  const [writer, reader] = [await open(storage), await open(storage)];
  await writer.write(usage(1, 2 ** 20), 'id', usage(1), usage(1));
  const reading = reader.journal.read()[Symbol.asyncIterator]();
  await reading.next();
  await writer.write('id', usage(1), 'id', usage(3));
  await writer.journal.compact();
  const rest = await all({ [Symbol.asyncIterator]: () => reading });
  expect(rest.flatMap(wordsOf)).toEqual(['id0', 'empty', 'empty']);
  expect(await reader.catchUp()).toEqual(['id1', 'empty', 'id2', 'use3']);
});

test('a run of more than a page of rows becomes one row', async () => {
  const storage = await postgres.storage();
  const writer = await open(storage);
  await writer.write(usage(1));
  await sql(
    storage,
    `${AS_OWNER}; UPDATE internd_namespaces SET deletions = 2500, digest = substr(digest, 1, 9) || int8send(-2500);
     INSERT INTO internd_deletions (epoch, number, next_id, digest, ids, timeline, usage, generation)
     SELECT epoch, n, 0, overlay(digest PLACING int8send(-n - 1) FROM 10), ids, timeline, usage, 1
     FROM internd_deletions, generate_series(1, 2499) AS n`,
  );
  await writer.write(usage(3));
  await writer.journal.compact();
  expect(await sql(storage, 'SELECT FROM internd_deletions')).toHaveLength(2);
  expect(await (await open(storage)).catchUp()).toEqual([...Array(2500).fill('empty'), 'use3']);
});

/** Takes the database back to where it is now, as a restore would. */
async function restorePoint(storage) {
  await sql(storage, 'CREATE TABLE backup AS TABLE internd_namespaces');
  return () =>
    sql(
      storage,
      `${AS_OWNER}; DELETE FROM internd_namespaces; INSERT INTO internd_namespaces TABLE backup;
       DELETE FROM internd_chunks WHERE first_id >= (SELECT next_id FROM backup);
       DELETE FROM internd_deletions WHERE number >= (SELECT deletions FROM backup)`,
    );
}

test.each([false, true])('a loss is noticed inside a run (after a rewind: %s)', async (rewinds) => {
  const storage = await postgres.storage();
  const loser = await open(storage);
  await loser.write(usage(1));
  const restore = await restorePoint(storage);
  await loser.write('id', usage(1));
  const bookmark = loser.journal.bookmark();
  if (rewinds) loser.journal.rewind();
  await restore();
  const successor = await open(storage);
  await successor.write('id', usage(1), usage(1), usage(3));
  await successor.journal.compact();
  expect(await successor.journal.has(bookmark)).toBe(false);
  await expect(loser.catchUp()).rejects.toThrow('back in time');
});

test('a bookmark is not found among the deletions that a restore has left behind', async () => {
  const storage = await postgres.storage();
  const node = await open(storage);
  await node.write('id', deletionOf([0]));
  await sql(storage, `${AS_OWNER}; UPDATE internd_namespaces SET deletions = 0`);
  expect(await node.journal.has(node.journal.bookmark())).toBe(false);
});

test('a rewound journal reads everything again, and refuses a chunk that does not follow', async () => {
  const node = await open(await postgres.storage());
  await node.write('id', usage(1));
  node.journal.rewind();
  expect(await node.catchUp()).toEqual(['id0', 'use1', 'id0', 'use1']);
  await expect(node.append(0)).rejects.toBeInstanceOf(AssertionError);
  expect(await node.append(1)).toBe(true);
});
