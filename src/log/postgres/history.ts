/*
 * Reading one namespace's log: its chunks and its deletions, in the one order that they were made.
 *
 * Each entry's digest covers the one before, so a position stands for the whole history up to it.
 * Compaction puts holes in a chunk and keeps its digest, which can then no longer be computed; such
 * a chunk is taken on trust, once the database has shown that it has the position before it.
 */
import { createHash } from 'node:crypto';
import { census, type Chunk, CHUNK_BYTES, type LogEntry } from '../chunk.js';
import type { Query } from './pool.js';
import type { NamespaceRow, Tables } from './schema.js';
import { fromPrimary } from './statements.js';

const DIGEST_BYTES = 16;
const PAGE_ROWS = 1000;

export interface Position {
  readonly count: number;
  readonly deletions: number;
  readonly digest: Buffer;
}

export const START: Position = { count: 0, deletions: 0, digest: Buffer.alloc(0) };

export interface Step {
  readonly entry: LogEntry;
  readonly end: Position;
}

interface Row {
  /** A chunk's first id, or a deletion's number. */
  place: string;
  /** A chunk's count, or the next id at a deletion. */
  size: string;
  digest: Buffer;
  payload: Buffer;
}

export function headOf({ next_id, deletions = '0', digest }: NamespaceRow): Position {
  return { count: Number(next_id), deletions: Number(deletions), digest };
}

/** A node of version 1 would read a hole as a string, so a chunk with one gets a digest that it can't. */
export function after(from: Position, entry: LogEntry, mayHaveHoles = false): Position {
  const isChunk = 'payload' in entry;
  const hasHoles = isChunk && mayHaveHoles && census(entry.payload).holes > 0;
  const label = !isChunk ? 'deletion:' : hasHoles ? 'holes:' : `${entry.count}:`;
  const hash = createHash('sha256').update(from.digest).update(label);
  return {
    count: from.count + (isChunk ? entry.count : 0),
    deletions: from.deletions + Number(!isChunk),
    digest: hash
      .update(isChunk ? entry.payload : entry.ids)
      .digest()
      .subarray(0, DIGEST_BYTES),
  };
}

export class History {
  constructor(
    private readonly tables: Tables,
    private readonly epoch: string,
  ) {}

  /** Whether the log has the position, at its head or before. */
  async has(query: Query, { count, deletions, digest }: Position): Promise<boolean> {
    if (digest.length === 0) return true;
    const { tables } = this;
    const chunk = `(SELECT digest FROM ${tables.chunks} WHERE epoch = $1 AND first_id < $2 ORDER BY first_id DESC LIMIT 1)`;
    const deletion = ` UNION ALL SELECT digest FROM ${tables.deletions} WHERE epoch = $1 AND number = ${deletions - 1}`;
    const rows = await fromPrimary<Row>(query, chunk + (deletions > 0 ? deletion : ''), [
      this.epoch,
      count,
    ]);
    return rows.some((row) => row.digest.equals(digest));
  }

  /** About a chunk's worth of what follows `from`, short of `head`. None if it does not follow. */
  async page(query: Query, from: Position, head: Position): Promise<Step[]> {
    const deletions = await this.deletions(query, from.deletions, head.deletions);
    // Past the page's last deletion there may be more, which must come before later chunks.
    const hasAllDeletions = from.deletions + deletions.length === head.deletions;
    const endId = hasAllDeletions ? head.count : Number(deletions.at(-1)?.size ?? 0);
    const chunks = await this.chunks(query, from.count, endId);
    const steps: Step[] = [];
    let isLinked = false;
    for (let at = from, taken = 0; ; at = steps[steps.length - 1].end, isLinked = true) {
      const deletion = deletions.at(at.deletions - from.deletions);
      const isDeletion = deletion !== undefined && Number(deletion.size) === at.count;
      const row = isDeletion ? deletion : chunks.at(taken++);
      if (!row) return steps;
      const entry = isDeletion ? { ids: row.payload } : chunkOf(row);
      if ('firstId' in entry && entry.firstId !== at.count) return [];
      const end = after(at, entry);
      if (!end.digest.equals(row.digest)) {
        if (isDeletion || census(row.payload).holes === 0) return [];
        if (!isLinked && !(await this.has(query, at))) return [];
      }
      steps.push({ entry, end: { ...end, digest: row.digest } });
    }
  }

  deletions(query: Query, first: number, end: number): Promise<Row[]> {
    return this.rows(query, this.tables.deletions, ['number', 'next_id', 'ids'], first, end);
  }

  private chunks(query: Query, firstId: number, endId: number): Promise<Row[]> {
    return this.rows(query, this.tables.chunks, ['first_id', 'count', 'payload'], firstId, endId);
  }

  private async rows(
    query: Query,
    table: string,
    columns: string[],
    first: number,
    end: number,
  ): Promise<Row[]> {
    if (first >= end) return [];
    const [place, size, payload] = columns;
    const page = `
      SELECT place, size, digest, payload FROM (
        SELECT *, sum(length(payload)) OVER (ORDER BY place) - length(payload) AS bytes_before
        FROM (
          SELECT ${place} AS place, ${size} AS size, digest, ${payload} AS payload FROM ${table}
          WHERE epoch = $1 AND ${place} >= $2 AND ${place} < $3 ORDER BY ${place} LIMIT ${PAGE_ROWS}
        ) AS next
      ) AS sized WHERE bytes_before < ${CHUNK_BYTES}`;
    const rows = await fromPrimary<Row>(query, page, [this.epoch, first, end]);
    return rows.sort((left, right) => Number(left.place) - Number(right.place));
  }
}

function chunkOf({ place, size, payload }: Row): Chunk {
  return { firstId: Number(place), count: Number(size), payload };
}
