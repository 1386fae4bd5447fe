/*
 * Reading one namespace's log: its chunks, deletions and usage entries, in the order that they were made.
 *
 * A hash shows that an entry follows the one before. An entry with a label, or whose hash can't be
 * computed since it has holes, is taken once the database has shown that it has the position before.
 */
import { census, type Chunk, CHUNK_BYTES, type Deletion, type LogEntry } from '../chunk.js';
import { BASE_TIMELINE } from '../timelines.js';
import type { NamespaceRow } from './namespace-row.js';
import type { Query } from './pool.js';
import {
  after,
  deletionNamedBy,
  type Head,
  headOf,
  isLabel,
  labelAfter,
  labelOf,
  type Position,
  rowDigest,
} from './position.js';
import type { Tables } from './schema.js';
import { fromPrimary } from './statements.js';
import { lastNumbersOf } from './usage.js';

const PAGE_ROWS = 1000;

/** The most entries that the runs of one page are unfolded into. */
const PAGE_ENTRIES = 65_536;

/** For a FROM list. A table may lack these columns, and a LATERAL query then finds them here. */
const ABSENT_COLUMNS =
  '(SELECT NULL::bytea AS timeline, NULL::bytea AS usage, NULL::bigint AS run_length) AS absent';

const EMPTY_USAGE: LogEntry = { usage: new Uint8Array() };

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
  is_usage: boolean;
  /** For a run of obsolete usage entries: how many it stands for. `place` is the last one's number. */
  run_length: string | null;
}

/** What a table's rows are read from, in SQL. */
interface Columns {
  readonly place: string;
  readonly size: string;
  readonly payload: string;
}

const CHUNK_COLUMNS: Columns = { place: 'first_id', size: 'count', payload: 'payload' };
const DELETION_COLUMNS: Columns = {
  place: 'number',
  size: 'next_id',
  payload: 'coalesce(usage, ids)',
};

/** The number of the first entry that a row in the table of deletions stands for. */
function firstNumberOf({ place, run_length }: Row): number {
  return Number(place) + 1 - Number(run_length ?? 1);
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

  /**
   * Like `has`, for a position that may be past the head. Putting back a dump of version 1 leaves the
   * table of deletions with rows of the lost history, or leaves no such table.
   */
  async hasUpToHead(query: Query, position: Position): Promise<boolean> {
    const select = `SELECT * FROM ${this.tables.namespaces} WHERE epoch = $1`;
    const row = (await fromPrimary<NamespaceRow>(query, select, [this.epoch])).at(0);
    return (
      row !== undefined && headOf(row).deletions >= position.deletions && this.has(query, position)
    );
  }

  /** Whether the log has the position, at its head or before. */
  async has(query: Query, { count, digest, label }: Position): Promise<boolean> {
    if (digest.length === 0) return true;
    const deletion = deletionNamedBy(label);
    const row = await (deletion
      ? this.deletionAt(query, deletion.number)
      : this.chunkBefore(query, count));
    if (!row) return false;
    if (deletion && row.run_length !== null) {
      const lastNumber = lastNumbersOf(row.payload).get(deletion.timeline) ?? -1;
      return firstNumberOf(row) <= deletion.number && deletion.number <= lastNumber;
    }
    if (!isLabel(digest) && !isLabel(row.digest)) return row.digest.equals(digest);
    const place = deletion ? -Number(row.place) - 1 : Number(row.place) + Number(row.size);
    return labelOf(timelineOf(row), place).equals(label);
  }

  /** About a chunk's worth of what follows `from`, short of `head`. None if it does not follow. */
  async page(query: Query, from: Position, head: Head): Promise<Step[]> {
    const rows = await this.deletionRows(query, from.deletions, head.deletions);
    const deletions = unfolded(rows, from.deletions, head);
    // Past the page's last deletion there may be more, which must come before later chunks.
    const hasAllDeletions = from.deletions + deletions.length === head.deletions;
    const endId = hasAllDeletions ? head.count : Number(deletions.at(-1)?.size ?? 0);
    const chunks = await this.rows(query, this.tables.chunks, CHUNK_COLUMNS, from.count, endId);
    const steps: Step[] = [];
    for (let at = from, taken = 0; ; at = steps[steps.length - 1].end) {
      const deletion = deletions.at(at.deletions - from.deletions);
      const isDeletion = deletion !== undefined && Number(deletion.size) === at.count;
      const row = isDeletion ? deletion : chunks.at(taken++);
      if (!row) return steps;
      const step = row.run_length === null ? stepOf(at, row, isDeletion) : stepInRun(at, row);
      if (!step) return [];
      if (steps.length === 0 && !step.isChained && !(await this.has(query, at))) return [];
      steps.push(step);
    }
  }

  /** A page of the deletions from the number `first` on, and the number to go on from. */
  async deletions(
    query: Query,
    first: number,
    end: number,
  ): Promise<{ deletions: Deletion[]; next: number }> {
    const rows = await this.deletionRows(query, first, end);
    const deletions = rows.filter((row) => !row.is_usage).map(({ payload }) => ({ ids: payload }));
    return { deletions, next: rows.length > 0 ? Number(rows[rows.length - 1].place) + 1 : first };
  }

  private deletionRows(query: Query, first: number, end: number): Promise<Row[]> {
    return this.rows(query, this.tables.deletions, DELETION_COLUMNS, first, end);
  }

  private async chunkBefore(query: Query, count: number): Promise<Row | undefined> {
    const select = `SELECT last.* FROM ${ABSENT_COLUMNS}, LATERAL (
      SELECT first_id AS place, count AS size, digest, timeline FROM ${this.tables.chunks}
      WHERE epoch = $1 AND first_id < $2 ORDER BY first_id DESC LIMIT 1) AS last`;
    return (await fromPrimary<Row>(query, select, [this.epoch, count])).at(0);
  }

  /** The row that stands for the entry with that number, or else the next one. */
  private async deletionAt(query: Query, number: number): Promise<Row | undefined> {
    const select = `SELECT next.* FROM ${ABSENT_COLUMNS}, LATERAL (
        SELECT number AS place, digest, timeline, run_length,
          CASE WHEN run_length IS NOT NULL THEN usage END AS payload
        FROM ${this.tables.deletions} WHERE epoch = $1 AND number >= $2 ORDER BY number LIMIT 1
      ) AS next`;
    return (await fromPrimary<Row>(query, select, [this.epoch, number])).at(0);
  }

  private async rows(
    query: Query,
    table: string,
    { place, size, payload }: Columns,
    first: number,
    end: number,
  ): Promise<Row[]> {
    if (first >= end) return [];
    // A run that starts before `end` may stand under a later number, so the end is applied last.
    const page = `
      SELECT place, size, digest, payload, timeline, is_usage, run_length FROM (
        SELECT next.*, sum(length(payload)) OVER (ORDER BY place) - length(payload) AS bytes_before
        FROM ${ABSENT_COLUMNS}, LATERAL (
          SELECT ${place} AS place, ${size} AS size, digest, timeline, ${payload} AS payload,
            usage IS NOT NULL AS is_usage, run_length
          FROM ${table} WHERE epoch = $1 AND ${place} >= $2
          ORDER BY ${place} LIMIT ${Math.min(PAGE_ROWS, end - first)}
        ) AS next
      ) AS sized WHERE bytes_before < ${CHUNK_BYTES} AND place + 1 - coalesce(run_length, 1) < $3`;
    const rows = await fromPrimary<Row>(query, page, [this.epoch, first, end]);
    return rows.sort((left, right) => Number(left.place) - Number(right.place));
  }
}

/**
 * A row for each entry from the number `first` on, in which a run is repeated. It stops at a missing
 * row, and at the head, which a run may have passed since the head was read.
 */
function unfolded(rows: readonly Row[], first: number, head: Head): Row[] {
  const entries: Row[] = [];
  const end = Math.min(head.deletions, first + PAGE_ENTRIES);
  for (const row of rows) {
    if (firstNumberOf(row) > first + entries.length) break;
    const isRun = row.run_length !== null;
    if (isRun && !rowDigest(row.digest, row.payload).equals(row.digest)) break;
    const entry = isRun ? { ...row, size: String(Math.min(Number(row.size), head.count)) } : row;
    while (first + entries.length < Math.min(end, Number(row.place) + 1)) entries.push(entry);
  }
  return entries;
}

interface CheckedStep extends Step {
  /** Whether its hash shows that it follows the position before. */
  readonly isChained: boolean;
}

/** Every position in a run has the label of its last entry, which vouches for all before it. */
function stepInRun(at: Position, row: Row): CheckedStep {
  const label = labelOf(timelineOf(row), -Number(row.place) - 1);
  const end = { count: at.count, deletions: at.deletions + 1, digest: label, label };
  return { entry: EMPTY_USAGE, end, isChained: false };
}

/** Nothing if the row is damaged, or can't follow the position. */
function stepOf(at: Position, row: Row, isDeletion: boolean): CheckedStep | undefined {
  const { digest, payload } = row;
  const entry = !isDeletion ? chunkOf(row) : row.is_usage ? { usage: payload } : { ids: payload };
  if ('firstId' in entry && entry.firstId !== at.count) return undefined;
  const end = (isLabel(digest) ? labelAfter : after)(at, entry, timelineOf(row));
  const isIntact = rowDigest(end.digest, payload).equals(digest);
  if (isLabel(digest)) return isIntact ? { entry, end, isChained: false } : undefined;
  const hasNoHash = (): boolean => isLabel(at.digest) || (!isDeletion && census(payload).holes > 0);
  return isIntact || hasNoHash()
    ? { entry, end: { ...end, digest }, isChained: isIntact }
    : undefined;
}

function chunkOf(row: Row): Chunk {
  return {
    firstId: Number(row.place),
    count: Number(row.size),
    payload: row.payload,
    timeline: timelineOf(row),
  };
}
