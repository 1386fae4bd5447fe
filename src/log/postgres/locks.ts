/* Our advisory locks. */

/** How often a node shows the server that it is alive, in a transaction that waits on the node. */
export const KEEP_ALIVE_MS = 2_000;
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
