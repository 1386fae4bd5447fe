/*
 * Reading one namespace's log: its chunks and its deletions, in the one order that they were made.
 *
 * A hash shows that an entry follows the one before. An entry with a label, or whose hash can't be
 * computed since it has holes, is taken once the database has shown that it has the position before.
 */
import { census, type Chunk, CHUNK_BYTES, type LogEntry } from '../chunk.js';
import { BASE_TIMELINE } from '../timelines.js';
import type { Query } from './pool.js';
import {
  after,
  type Head,
  isLabel,
  labelAfter,
  labelOf,
  type Position,
  rowDigest,
} from './position.js';
import type { Tables } from './schema.js';
import { fromPrimary } from './statements.js';

const PAGE_ROWS = 1000;

/** For a FROM list. A store may lack the column, and a LATERAL query then finds this one. */
const NO_TIMELINE = '(SELECT NULL::bytea AS timeline) AS absent';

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
  timeline: Buffer | null;
}

function timelineOf({ timeline }: Row): string {
  return timeline?.toString('hex') ?? BASE_TIMELINE;
}

/** A row counts its ids in a signed 32-bit column, which only a skip can outgrow. */
export function rowsOf(chunk: Chunk): Chunk[] {
  const most = 2 ** 31 - 1;
  return Array.from({ length: Math.ceil(chunk.count / most) }, (_, row) => ({
    ...chunk,
    firstId: chunk.firstId + row * most,
    count: Math.min(most, chunk.count - row * most),
  }));
}

export class History {
  constructor(
    private readonly tables: Tables,
    private readonly epoch: string,
  ) {}

  /** Whether the log has the position, at its head or before. */
  async has(query: Query, { count, deletions, digest, label }: Position): Promise<boolean> {
    if (digest.length === 0) return true;
    const { tables } = this;
    const chunk = `(SELECT digest, timeline, first_id + count AS place FROM ${tables.chunks}
      WHERE epoch = $1 AND first_id < $2 ORDER BY first_id DESC LIMIT 1)`;
    const deletion = ` UNION ALL SELECT digest, timeline, -number - 1 FROM ${tables.deletions}
      WHERE epoch = $1 AND number = ${deletions - 1}`;
    const select = `SELECT last.* FROM ${NO_TIMELINE}, LATERAL (${chunk}${deletions > 0 ? deletion : ''}) AS last`;
    const rows = await fromPrimary<Row>(query, select, [this.epoch, count]);
    return rows.some((row) =>
      isLabel(digest) || isLabel(row.digest)
        ? labelOf(timelineOf(row), Number(row.place)).equals(label)
        : row.digest.equals(digest),
    );
  }

  /** About a chunk's worth of what follows `from`, short of `head`. None if it does not follow. */
  async page(query: Query, from: Position, head: Head): Promise<Step[]> {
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
      const end = (isLabel(row.digest) ? labelAfter : after)(at, entry, timelineOf(row));
      const isIntact = rowDigest(end.digest, row.payload).equals(row.digest);
      if (isLabel(row.digest) || !isIntact) {
        const hasNoHash = isLabel(at.digest) || (!isDeletion && census(row.payload).holes > 0);
        if (!(isLabel(row.digest) ? isIntact : hasNoHash)) return [];
        if (!isLinked && !(await this.has(query, at))) return [];
      }
      steps.push({ entry, end: isLabel(row.digest) ? end : { ...end, digest: row.digest } });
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
      SELECT place, size, digest, payload, timeline FROM (
        SELECT next.*, sum(length(payload)) OVER (ORDER BY place) - length(payload) AS bytes_before
        FROM ${NO_TIMELINE}, LATERAL (
          SELECT ${place} AS place, ${size} AS size, digest, timeline, ${payload} AS payload FROM ${table}
          WHERE epoch = $1 AND ${place} >= $2 AND ${place} < $3 ORDER BY ${place} LIMIT ${PAGE_ROWS}
        ) AS next
      ) AS sized WHERE bytes_before < ${CHUNK_BYTES}`;
    const rows = await fromPrimary<Row>(query, page, [this.epoch, first, end]);
    return rows.sort((left, right) => Number(left.place) - Number(right.place));
  }
}

function chunkOf(row: Row): Chunk {
  return {
    firstId: Number(row.place),
    count: Number(row.size),
    payload: row.payload,
    timeline: timelineOf(row),
  };
}
