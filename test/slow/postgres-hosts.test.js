/* PostgreSQL as its administrators set it up: defaults for a database, warnings and publications. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { coded, entryLines } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { eventually, serve } from '../helpers/server.js';

const postgres = usePostgres();
const WAITING = `SELECT FROM pg_stat_activity WHERE application_name = 'internd' AND wait_event_type = 'Lock'`;

const fixture = (version) =>
  readFileSync(new URL(`../fixtures/v${version}/postgres.sql`, import.meta.url), 'utf8');

async function databaseWith(...settings) {
  const storage = await postgres.storage();
  const name = storage.url.split('/').at(-1);
  await sql(storage, settings.map((each) => `ALTER DATABASE ${name} SET ${each}`).join(';'));
  return storage;
}

/** Sends every kind of statement, and reads the result back on another node. */
async function expectToWork(storage) {
  const node = await serve({ storage, workers: 1 });
  const strings = ['back\\slash\\001', "żółw's", { base64: 'AFz/' }];
  await node.put('other');
  await node.intern([...strings, 'doomed'], 'other');
  await node.delete({ string: 'doomed' }, 'other');
  await node.compact('other');
  await node.intern(['last'], 'other');
  await node.drop('default');
  await node.close();
  const next = await serve({ storage, workers: 1 });
  expect(await next.export('other')).toBe(entryLines([...strings, null, 'last']));
  expect(next.messages).toEqual([]);
}

test('defaults that change how statements and values are written change nothing', async () => {
  const storage = await databaseWith(
    'standard_conforming_strings = off',
    'backslash_quote = off',
    'bytea_output = escape',
    'client_encoding = LATIN2',
    "DateStyle = 'German, DMY'",
    'IntervalStyle = sql_standard',
    "TimeZone = 'Pacific/Chatham'",
    'array_nulls = off',
    'transform_null_equals = on',
    'quote_all_identifiers = on',
    'client_min_messages = debug5',
    'synchronous_commit = off',
    'default_transaction_isolation = serializable',
    'default_transaction_deferrable = on',
    'idle_in_transaction_session_timeout = 1',
  );
  await expectToWork(storage);
  const lengths = await sql(storage, 'SELECT DISTINCT length(timeline) FROM internd_chunks');
  expect(lengths).toEqual([{ length: 8 }]);
});

/** Runs a write that must wait a while for another session's lock. */
async function behindLock(storage, write) {
  const client = new pg.Client(storage.url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN; SELECT FROM internd_namespaces FOR UPDATE');
  const writing = write().catch((error) => error);
  const isWaiting = eventually(async () => expect(await sql(storage, WAITING)).toHaveLength(1));
  await Promise.race([writing, isWaiting.then(() => sleep(300))]);
  await client.query('COMMIT');
  return writing;
}

test("the database's timeouts do not fail a write that waits its turn", async () => {
  const storage = await databaseWith('statement_timeout = 200', 'lock_timeout = 20');
  const node = await serve({ storage, workers: 1 });
  await node.intern(['a']);
  const own = { url: `${storage.url}?options=-cstatement_timeout%3D0` };
  expect(await behindLock(own, () => node.intern(['b']))).toEqual([1]);
  expect(await behindLock(own, () => node.put('default'))).not.toBeInstanceOf(Error);
});

test('a timeout in our own URL is kept', async () => {
  const { url } = await postgres.storage();
  const node = await serve({ storage: { kind: 'postgres', url: `${url}?lock_timeout=100` } });
  await node.intern(['a']);
  expect(await behindLock({ url }, () => node.intern(['b']))).toEqual(
    coded('STORAGE_UNAVAILABLE', { message: expect.stringContaining('lock timeout') }),
  );
});

test('a warning with code 01000, at login or at a write, is no failed commit', async () => {
  const storage = await postgres.storage();
  await sql(
    storage,
    `${fixture(1)};
     CREATE FUNCTION public.warn() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE WARNING 'audited'; RETURN NULL; END $$;
     CREATE TRIGGER audit AFTER INSERT ON public.internd_chunks EXECUTE FUNCTION public.warn();
     UPDATE pg_catalog.pg_database SET datcollversion = '0.1' WHERE datname = current_database()`,
  );
  await expectToWork(storage);
});

test.each([
  ['a new store', ''],
  ['a released store of version 1', fixture(1)],
  ['a released store of version 2', fixture(2)],
])('%s works under a publication of all tables', async (_, dump) => {
  const storage = await postgres.storage();
  await sql(storage, `${dump}; CREATE PUBLICATION everything FOR ALL TABLES`);
  await expectToWork(storage);
});
