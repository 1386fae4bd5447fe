/* The statements that add entries to a namespace's log. Each moves the head only from this node's position. */
import assert from 'node:assert';
import type { Quota } from '../../wire/wire.js';
import {
  bytesOf,
  type Chunks,
  type Deletion,
  generationOf,
  type LogEntry,
  type Usage,
} from '../chunk.js';
import type { NamespaceRecord } from '../log.js';
import { BASE_TIMELINE } from '../timelines.js';
import { rowsOf } from './history.js';
import { LOCK_SPACE, lockKeyOf } from './locks.js';
import type { Query } from './pool.js';
import { after, byteaOf, isLabel, type Position, rowDigest } from './position.js';
import type { Tables } from './schema.js';
import { PINS } from './settings.js';

/** What to look for if the connection is lost. It is set just before anything can commit. */
export interface Attempt {
  end?: Position;
  readonly timeline: string;
}

/** Where the head row must be, given the epoch, a count and its digest, and the lock's key. */
const AT_POSITION = `epoch = $1 AND next_id = $2 AND digest = $3
  AND (SELECT pg_try_advisory_xact_lock(${LOCK_SPACE}, $4))`;

/**
 * The columns for an entry whose bytes are in `parameter`, with their values in SQL. A usage entry
 * has no `ids`, so that no node of an earlier version can take its bytes for ids.
 */
function contentColumns(entry: Deletion | Usage, parameter: string): Record<string, string> {
  if ('ids' in entry) return { ids: parameter };
  const generation = entry.usage.length > 0 ? String(generationOf(entry)) : 'NULL';
  return { ids: byteaOf(''), usage: parameter, generation };
}

export class Appender {
  constructor(
    private readonly store: { readonly tables: Tables; readonly hasTimelines: boolean },
    private readonly journal: { readonly position: Position; readonly record: NamespaceRecord },
  ) {}

  /** A skip is bound by no quota. */
  async insert(
    query: Query,
    chunks: Omit<Chunks, 'isSingle'>,
    quota: Quota | undefined,
    attempt: Attempt,
  ): Promise<boolean> {
    const { tables, hasTimelines } = this.store;
    const append = `
      WITH moved AS (
        UPDATE ${tables.namespaces} SET next_id = $2::bigint + $8::integer, digest = $5
        WHERE ($9 OR max_strings IS NOT DISTINCT FROM $10 AND max_bytes IS NOT DISTINCT FROM $11) AND ${AT_POSITION}
        RETURNING 1
      )
      INSERT INTO ${tables.chunks} (epoch, first_id, count, digest, payload${hasTimelines ? ', timeline' : ''})
      SELECT $1, $2, $8, $6, $7${hasTimelines ? `, ${byteaOf(attempt.timeline)}` : ''}
      FROM moved, (SELECT ${PINS} OFFSET 0) AS pins RETURNING 1`;
    let from = this.journal.position;
    for (const chunk of chunks) {
      assert.equal(chunk.firstId, from.count, 'A chunk must follow the end of the log.');
      const end = after(from, chunk, attempt.timeline, chunks.mayHaveHoles);
      if (end.count === chunks.endId) attempt.end = end;
      const row = [rowDigest(end.digest, chunk.payload), chunk.payload, chunk.count];
      const values = [end.digest, ...row, !quota, quota?.maxStrings, quota?.maxBytes];
      if (!(await this.move(query, append, from, values))) return false;
      from = end;
    }
    return true;
  }

  /** A deletion has a timeline only where it has a label, and so the store has the column. */
  insertRetired(query: Query, entry: LogEntry, attempt: Attempt): Promise<boolean> {
    if ('payload' in entry) {
      const chunks = Object.assign(rowsOf(entry), {
        endId: entry.firstId + entry.count,
        mayHaveHoles: false,
      });
      return this.insert(query, chunks, undefined, attempt);
    }
    const { tables } = this.store;
    const { position } = this.journal;
    const hasLabel = 'usage' in entry || isLabel(position.digest);
    const end = (attempt.end = after(position, entry, hasLabel ? attempt.timeline : BASE_TIMELINE));
    const columns = {
      ...contentColumns(entry, '$7'),
      ...(hasLabel && { timeline: byteaOf(attempt.timeline) }),
    };
    const append = `
      WITH moved AS (
        UPDATE ${tables.namespaces} SET deletions = deletions + 1, digest = $5
        WHERE ${AT_POSITION} RETURNING deletions
      )
      INSERT INTO ${tables.deletions} (epoch, number, next_id, digest, ${Object.keys(columns).join()})
      SELECT $1, deletions - 1, $2, $6, ${Object.values(columns).join()} FROM moved RETURNING 1`;
    const bytes = bytesOf(entry);
    return this.move(query, append, position, [end.digest, rowDigest(end.digest, bytes), bytes]);
  }

  private async move(
    query: Query,
    append: string,
    from: Position,
    values: unknown[],
  ): Promise<boolean> {
    return (
      (
        await query(append, [
          this.journal.record.epoch,
          from.count,
          from.digest,
          lockKeyOf(this.journal.record.epoch),
          ...values,
        ])
      ).length > 0
    );
  }
}
