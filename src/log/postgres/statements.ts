/* Transactions, and reads that are sure to come from the primary. */
import { STANDBY_PROBLEM } from './connection.js';
import { KEEP_ALIVE_MS } from './locks.js';
import { DatabaseFailure, type Query } from './pool.js';
import { BEGIN, PINS } from './settings.js';

const HAS_STANDBY = `current_setting('synchronous_standby_names') <> ''`;

/**
 * A select list that makes the commit wait for the standby, if there is one. A standby takes WAL
 * in order, so it then has all that the transaction has seen.
 */
export const BARRIER = `CASE WHEN ${HAS_STANDBY}
  THEN pg_logical_emit_message(true, 'internd', ''::text) END AS barrier`;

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
