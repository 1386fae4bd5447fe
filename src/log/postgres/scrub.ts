/*
 * Compaction on PostgreSQL: each chunk that holds a deleted string is rewritten where it is, with a
 * hole in its place. The deletions stay, so a chunk means the same before and after, and the work
 * may stop at any point. It holds up an append only for the moment in which the head gets a label.
 */
import { CHUNK_BYTES, type Deletion, RetiredIds } from '../chunk.js';
import { DroppedError } from '../log.js';
import type { Database } from './database.js';
import type { History } from './history.js';
import { LOCK_SPACE, lockKeyOf } from './locks.js';
import type { Query } from './pool.js';
import { HASH_BYTES, LABEL_SQL, type Position, rowDigest } from './position.js';
import { type Tables, USAGE_SCHEMA, versionOf } from './schema.js';
import { fromPrimary, inTransaction } from './statements.js';
import { collapseUsage } from './usage.js';

const PAGE_ROWS = 1000;
const RELABEL_ROWS = 200;

interface ChunkRow {
  first_id: string;
  count: number;
  size: number;
  digest: Buffer;
  payload: Buffer;
}

/** The rows are locked as they are read, or a scrub on another node could be undone. */
async function scrubRows(
  query: Query,
  { chunks }: Tables,
  epoch: string,
  firstIds: string[],
  retired: RetiredIds,
): Promise<void> {
  const rows = await query<ChunkRow>(
    `SELECT first_id, count, digest, payload FROM ${chunks}
     WHERE epoch = $1 AND first_id = ANY ($2) ORDER BY first_id FOR UPDATE`,
    [epoch, firstIds],
  );
  for (const { first_id, count, digest, payload } of rows) {
    const scrubbed = retired.scrub({ firstId: Number(first_id), count, payload });
    if (!scrubbed) continue;
    await query(
      `UPDATE ${chunks} SET payload = $3, digest = $4 WHERE epoch = $1 AND first_id = $2`,
      [epoch, first_id, scrubbed, rowDigest(digest, scrubbed)],
    );
  }
}

/** Replaces the hashes with labels: the head's first, so that no node goes on from a hash. */
async function relabel(
  database: Database,
  { namespaces, chunks, deletions }: Tables,
  epoch: string,
): Promise<void> {
  const kinds = [
    { table: chunks, key: 'first_id', label: LABEL_SQL.of('first_id + count'), payload: 'payload' },
    { table: deletions, key: 'number', label: LABEL_SQL.of('-number - 1'), payload: 'ids' },
  ];
  const lasts = kinds.map(
    ({ table, key, label }) =>
      `(SELECT digest, ${label} AS label FROM ${table} WHERE epoch = $1 ORDER BY ${key} DESC LIMIT 1)`,
  );
  await database.run((query) =>
    inTransaction(query, async () => {
      await query(`SELECT pg_advisory_xact_lock(${LOCK_SPACE}, $1)`, [lockKeyOf(epoch)]);
      await query(
        `UPDATE ${namespaces} AS head SET digest = label FROM (${lasts.join(' UNION ALL ')}) AS last
         WHERE epoch = $1 AND head.digest = last.digest`,
        [epoch],
      );
    }),
  );
  for (const { table, key, label, payload } of kinds) {
    const hashed = `epoch = $1 AND length(digest) = ${HASH_BYTES}`;
    const page = `SELECT ${key} AS key FROM ${table} WHERE ${hashed} AND ${key} > $2 ORDER BY ${key} LIMIT ${RELABEL_ROWS}`;
    const update = `UPDATE ${table} SET digest = ${label} || ${LABEL_SQL.checksum(payload)} WHERE ${hashed} AND ${key} = ANY ($2)`;
    for (let last: string | undefined = '-1'; last !== undefined;) {
      const after: string = last;
      last = await database.run((query) =>
        inTransaction(query, async () => {
          const keys = (await query<{ key: string }>(`${page} FOR UPDATE`, [epoch, after])).map(
            (row) => row.key,
          );
          await query(update, [epoch, keys]);
          return keys.at(-1);
        }),
      );
    }
  }
}

/** Erases the strings of the deletions up to `held`. Returns the namespace's count of compactions. */
export async function scrub(
  database: Database,
  tables: Tables,
  history: History,
  epoch: string,
  held: Position,
): Promise<number> {
  await relabel(database, tables, epoch);
  if ((await database.run((query) => versionOf(query, tables))) >= USAGE_SCHEMA)
    await collapseUsage(database, tables, epoch, held.deletions);
  const lists: Deletion[] = [];
  for (let number = 0; number < held.deletions;) {
    const page = await database.run((query) => history.deletions(query, number, held.deletions));
    if (page.next === number) throw new DroppedError();
    lists.push(...page.deletions);
    number = page.next;
  }
  const retired = new RetiredIds(lists);

  const select = `SELECT first_id, count, length(payload) AS size FROM ${tables.chunks}
    WHERE epoch = $1 AND first_id >= $2 ORDER BY first_id LIMIT ${PAGE_ROWS}`;
  for (let firstId = 0; firstId < held.count;) {
    const rows = await database.run((query) =>
      fromPrimary<ChunkRow>(query, select, [epoch, firstId]),
    );
    if (rows.length === 0) throw new DroppedError();
    const touched = rows.filter((row) =>
      retired.touches({ firstId: Number(row.first_id), count: row.count }),
    );
    while (touched.length > 0) {
      let count = 0;
      for (let sizeBytes = 0; count < touched.length && sizeBytes < CHUNK_BYTES;)
        sizeBytes += touched[count++].size;
      const firstIds = touched.splice(0, count).map((row) => row.first_id);
      await database.run((query) =>
        inTransaction(query, () => scrubRows(query, tables, epoch, firstIds, retired)),
      );
    }
    firstId = Math.max(...rows.map((row) => Number(row.first_id) + row.count));
  }

  const count = `UPDATE ${tables.namespaces} SET compactions = compactions + 1 WHERE epoch = $1 RETURNING compactions`;
  const rows = await database.run((query) =>
    inTransaction(query, () => query<{ compactions: string }>(count, [epoch])),
  );
  if (rows.length === 0) throw new DroppedError();
  return Number(rows[0].compactions);
}
