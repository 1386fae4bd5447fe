/*
 * Compaction on PostgreSQL: each chunk that holds a deleted string is rewritten where it is, with a
 * hole in its place. The deletions stay, so a chunk means the same before and after, and the work
 * may stop at any point. It takes no lock that an append needs.
 */
import { CHUNK_BYTES, RetiredIds } from '../chunk.js';
import { DroppedError } from '../log.js';
import type { Database } from './database.js';
import type { History, Position } from './history.js';
import type { Query } from './pool.js';
import type { Tables } from './schema.js';
import { fromPrimary, inTransaction } from './statements.js';

const PAGE_ROWS = 1000;

interface ChunkRow {
  first_id: string;
  count: number;
  size: number;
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
    `SELECT first_id, count, payload FROM ${chunks}
     WHERE epoch = $1 AND first_id = ANY ($2) ORDER BY first_id FOR UPDATE`,
    [epoch, firstIds],
  );
  for (const { first_id, count, payload } of rows) {
    const scrubbed = retired.scrub({ firstId: Number(first_id), count, payload });
    if (!scrubbed) continue;
    await query(`UPDATE ${chunks} SET payload = $3 WHERE epoch = $1 AND first_id = $2`, [
      epoch,
      first_id,
      scrubbed,
    ]);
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
  const retired = new RetiredIds(held.count);
  for (let number = 0; number < held.deletions;) {
    const rows = await database.run((query) => history.deletions(query, number, held.deletions));
    if (rows.length === 0) throw new DroppedError();
    for (const { payload } of rows) retired.add({ ids: payload });
    number += rows.length;
  }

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
