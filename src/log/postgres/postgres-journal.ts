/*
 * One namespace in PostgreSQL: a row for each chunk, and a head row that says where the log ends.
 *
 * Each chunk's digest covers the one before, so a position (a count and a digest) stands for the
 * whole history up to it. An append moves the head only from this node's own position, so a node
 * that is behind can't append, and one whose history the database has lost finds out.
 *
 * Appends hold the namespace's advisory lock. A plain append only tries it, and gives way to any
 * node that waits; `exclusively` queues for it. PostgreSQL grants it in order, so none starves.
 */
import { createHash } from 'node:crypto';
import type { InterndError } from '../../codec/errors.js';
import type { Quota } from '../../codec/wire.js';
import { type Chunk, CHUNK_BYTES, type Chunks, joinChunks } from '../chunk.js';
import {
  type Cursor,
  DroppedError,
  type Journal,
  type NamespaceRecord,
  type Reporter,
  storageUnavailable,
} from '../log.js';
import { type Database, inTransaction, type Query, REQUIRE_DURABLE_COMMIT } from './database.js';
import { LOCK_SPACE, type NamespaceRow, quotaOf, SELECT_NAMESPACES } from './schema.js';

const DIGEST_BYTES = 16;
const PAGE_ROWS = 1000;

const APPEND = `
  WITH moved AS (
    UPDATE internd_namespaces SET next_id = $2::bigint + $3::integer, digest = $5
    WHERE epoch = $1 AND next_id = $2 AND digest = $4
      AND max_strings IS NOT DISTINCT FROM $7 AND max_bytes IS NOT DISTINCT FROM $8
      AND (SELECT pg_try_advisory_xact_lock(${LOCK_SPACE}, $9))
    RETURNING 1
  )
  INSERT INTO internd_chunks (epoch, first_id, count, digest, payload)
  SELECT $1, $2, $3, $5, $6 FROM moved RETURNING ${REQUIRE_DURABLE_COMMIT}`;

const READ_PAGE = `
  SELECT first_id, count, digest, payload FROM (
    SELECT *, sum(length(payload)) OVER (ORDER BY first_id) - length(payload) AS bytes_before
    FROM (
      SELECT * FROM internd_chunks WHERE epoch = $1 AND first_id >= $2
      ORDER BY first_id LIMIT ${PAGE_ROWS}
    ) AS next
  ) AS sized WHERE bytes_before < ${CHUNK_BYTES} ORDER BY first_id`;

interface ChunkRow {
  first_id: string;
  count: number;
  digest: Buffer;
  payload: Buffer;
}

interface Position {
  readonly count: number;
  readonly digest: Buffer;
}

/** What to look for if the connection is lost. It is set just before anything can commit. */
interface Attempt {
  last?: { firstId: number; end: Position };
}

function after(position: Position, chunk: Chunk): Position {
  const hash = createHash('sha256').update(position.digest).update(`${chunk.count}:`);
  const digest = hash.update(chunk.payload).digest().subarray(0, DIGEST_BYTES);
  return { count: position.count + chunk.count, digest };
}

export class PostgresJournal implements Journal {
  position: Position = { count: 0, digest: Buffer.alloc(0) };
  halted: InterndError | undefined;
  private readonly lockKey: number;

  constructor(
    private readonly database: Database,
    private readonly reporter: Reporter,
    readonly record: NamespaceRecord,
  ) {
    this.lockKey = parseInt(record.epoch.slice(0, 8), 16) | 1;
  }

  get fault(): InterndError | undefined {
    return this.halted ?? this.database.writeFault;
  }

  halt(evidence: string): InterndError {
    if (!this.halted) {
      this.halted = storageUnavailable(
        `The database has gone back in time, by a restore or a failover: ${evidence}. This node has stopped serving the namespace "${this.record.name}", so that no id gets two meanings. See "When the database goes back in time" in docs/scaling.md.`,
      );
      this.reporter.error(this.halted.message);
    }
    return this.halted;
  }

  /** `held` must be from before `head` was read, or this node's own appends would look lost. */
  checkHead(head: NamespaceRow, held: Position): void {
    const count = Number(head.next_id);
    if (count < held.count) this.halt(`it holds ${count} strings, and this node ${held.count}`);
    if (count === held.count && !head.digest.equals(held.digest)) {
      this.halt(`its ${count} strings are not the ones that this node holds`);
    }
  }

  read(): AsyncIterable<Chunk> {
    return this.readWith((text, values) => this.database.run((query) => query(text, values)));
  }

  append(chunks: Chunks, quota: Quota): Promise<boolean> {
    return this.commit((query, attempt) => {
      const insert = (): Promise<boolean> => this.insert(query, chunks, quota, attempt);
      return chunks.isSingle ? insert() : inTransaction(query, insert, Boolean);
    });
  }

  exclusively(turn: (cursor: Cursor, quota: Quota) => Promise<boolean>): Promise<boolean> {
    return this.commit((query, attempt) => {
      const run = async (): Promise<boolean> => {
        await this.lock(query);
        const head = await this.head(query);
        const cursor: Cursor = {
          read: () => this.readWith(query, head),
          append: (chunks, quota) => this.insert(query, chunks, quota, attempt),
        };
        return turn(cursor, quotaOf(head));
      };
      return inTransaction(query, run, Boolean);
    });
  }

  async payloadBytes(): Promise<number> {
    const text = 'SELECT sum(length(payload)) AS bytes FROM internd_chunks WHERE epoch = $1';
    const rows = await this.database.run((query) =>
      query<{ bytes: string | null }>(text, [this.record.epoch]),
    );
    return Number(rows[0].bytes);
  }

  private async commit(
    work: (query: Query, attempt: Attempt) => Promise<boolean>,
  ): Promise<boolean> {
    if (this.halted) throw this.halted;
    const attempt: Attempt = {};
    const committed = await this.database.run(
      (query) => work(query, attempt),
      (query) => this.readBack(query, attempt),
    );
    if (committed && attempt.last) this.position = attempt.last.end;
    return committed;
  }

  /** Taking the lock waits for the lost connection's transaction to end, one way or the other. */
  private async readBack(query: Query, { last }: Attempt): Promise<boolean> {
    if (!last) return false;
    return inTransaction(query, async () => {
      await this.lock(query);
      const rows = await query(
        'SELECT FROM internd_chunks WHERE epoch = $1 AND first_id = $2 AND digest = $3',
        [this.record.epoch, last.firstId, last.end.digest],
      );
      return rows.length === 1;
    });
  }

  private async insert(
    query: Query,
    chunks: Chunks,
    quota: Quota,
    attempt: Attempt,
  ): Promise<boolean> {
    let from = this.position;
    for (const chunk of chunks) {
      const { firstId, count, payload } = chunk;
      const end = after(from, chunk);
      if (end.count === chunks.endId) attempt.last = { firstId, end };
      const head = [this.record.epoch, firstId, count, from.digest, end.digest];
      const rows = await query(APPEND, [
        ...head,
        payload,
        quota.maxStrings,
        quota.maxBytes,
        this.lockKey,
      ]);
      if (rows.length === 0) return false;
      from = end;
    }
    return true;
  }

  private async *readWith(query: Query, knownHead?: NamespaceRow): AsyncIterable<Chunk> {
    const endId = Number((knownHead ?? (await this.head(query))).next_id);
    while (this.position.count < endId) {
      const rows = await query<ChunkRow>(READ_PAGE, [this.record.epoch, this.position.count]);
      const chunks = rows.map(({ first_id, count, payload }) => ({
        firstId: Number(first_id),
        count,
        payload,
      }));
      let end = this.position;
      const continues = chunks.every((chunk, index) => {
        const follows = chunk.firstId === end.count;
        end = after(end, chunk);
        return follows && end.digest.equals(rows[index].digest);
      });
      if (!continues || chunks.length === 0) {
        // The chunks of a dropped namespace go missing too.
        await this.head(query);
        throw this.halt(`its log does not continue from id ${this.position.count} as held here`);
      }
      yield joinChunks(chunks);
      this.position = end;
    }
  }

  private async lock(query: Query): Promise<void> {
    await query(`SELECT pg_advisory_xact_lock(${LOCK_SPACE}, $1)`, [this.lockKey]);
  }

  private async head(query: Query): Promise<NamespaceRow> {
    const held = this.position;
    const rows = await query<NamespaceRow>(`${SELECT_NAMESPACES} WHERE epoch = $1`, [
      this.record.epoch,
    ]);
    if (rows.length === 0) throw new DroppedError();
    this.checkHead(rows[0], held);
    if (this.halted) throw this.halted;
    return rows[0];
  }
}
