/*
 * What every statement needs, to be safe whatever the server's settings and role. Settings are
 * local to the transaction, since a pooler may give the session to another client.
 */
import { STANDBY_PROBLEM } from './connection.js';
import { DatabaseFailure, type Query } from './pool.js';

/** How long a node that has frozen, or been cut off, can keep the lock from the others. */
const ABANDONED_TRANSACTION_MS = 10_000;
const KEEP_ALIVE_MS = 2_000;
const SILENT_HOLDER_MS = 3 * KEEP_ALIVE_MS;

/**
 * The first key of our advisory locks, "intd". The second is 0 for the catalogue, 2 for a shared
 * one that marks our transactions, or an odd one made from an epoch.
 */
export const LOCK_SPACE = 0x696e7464;

export function lockKeyOf(epoch: string): number {
  return parseInt(epoch.slice(0, 8), 16) | 1;
}

/**
 * PostgreSQL's own timeouts do not run in the middle of a statement's messages, or of its answer.
 * So a node that is kept waiting ends our sessions that hold another up while they wait on their client.
 */
export const EVICT_SILENT_HOLDERS = `
  SELECT pg_terminate_backend(pid) FROM pg_stat_activity AS holder
  WHERE datname = current_database() AND wait_event IN ('ClientRead', 'ClientWrite')
    AND state_change < clock_timestamp() - interval '${SILENT_HOLDER_MS} milliseconds'
    AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND classid = ${LOCK_SPACE} AND granted)
    AND EXISTS (SELECT FROM pg_locks AS wanted WHERE NOT granted AND holder.pid = ANY (pg_blocking_pids(wanted.pid)))`;

/**
 * A select list. A commit waits for the synchronous standby, and the warning that it has not is
 * sent. The last two get a write past the trigger, of schema 2 or 3, that stops earlier nodes.
 */
export const PINS = `set_config('synchronous_commit',
    CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END,
    true) AS commit_pin,
  set_config('client_min_messages', 'warning', true) AS warning_pin,
  set_config('internd.schema', '2', true) AS schema_pin,
  set_config('internd.version', '3', true) AS version_pin`;

const HAS_STANDBY = `current_setting('synchronous_standby_names') <> ''`;

/**
 * A select list that makes the commit wait for the standby, if there is one. A standby takes WAL
 * in order, so it then has all that the transaction has seen.
 */
export const BARRIER = `CASE WHEN ${HAS_STANDBY}
  THEN pg_logical_emit_message(true, 'internd', ''::text) END AS barrier`;

const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = ${ABANDONED_TRANSACTION_MS};
  SELECT ${PINS}, pg_advisory_xact_lock_shared(${LOCK_SPACE}, 2)`;

/** `first` is more statements for the message that begins it, which saves a round trip. */
export async function inTransaction<T>(
  query: Query,
  work: () => Promise<T>,
  shouldCommit: (result: T) => boolean = () => true,
  first = '',
): Promise<T> {
  await query(`${BEGIN}; ${first}`);
  const result = await work();
  await query(shouldCommit(result) ? 'COMMIT' : 'ROLLBACK');
  return result;
}

/** For a transaction that waits on this node's workers: it shows the server that the node is alive. */
export async function keptAlive<T>(query: Query, work: (query: Query) => Promise<T>): Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  const inOrder: Query = (text, values) => {
    const rows = last.then(() => query<never>(text, values));
    last = rows;
    return rows;
  };
  const timer = setInterval(() => void inOrder('SELECT').catch(() => undefined), KEEP_ALIVE_MS);
  try {
    return await work(inOrder);
  } finally {
    clearInterval(timer);
    await last;
  }
}

/**
 * Runs a SELECT, in no order, and fails if a standby ran it: behind a proxy any statement may reach
 * one, whose rows would look like a loss. With `confirms`, it returns once the standby has the rows.
 */
export async function fromPrimary<Row extends object>(
  query: Query,
  select: string,
  values: unknown[],
  confirms = false,
): Promise<Row[]> {
  const barrier = confirms ? `, ${PINS}, ${BARRIER}` : '';
  const rows = await query<Row & { standby: boolean; found: true | null }>(
    `WITH server AS (SELECT pg_is_in_recovery() AS standby, ${HAS_STANDBY} AS has_standby${barrier})
     SELECT server.*, found.* FROM server
     LEFT JOIN (SELECT true AS found, wanted.* FROM (${select}) AS wanted) AS found ON true`,
    values,
  );
  if (rows[0].standby) throw new DatabaseFailure('lost', STANDBY_PROBLEM);
  return rows.filter((row) => row.found);
}
