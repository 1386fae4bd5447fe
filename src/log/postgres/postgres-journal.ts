/*
 * One namespace in PostgreSQL: a row for each entry, and a head row that says where the log ends.
 *
 * An append moves the head only from this node's own position, so a node that is behind can't
 * append, and one whose history the database has lost finds out.
 *
 * Appends hold the namespace's advisory lock. A plain append only tries it, and gives way to any
 * node that waits; `exclusively` queues for it. PostgreSQL grants it in order, so none starves.
 *
 * The position never passes what the synchronous standby has: an own append counts once its commit
 * has waited, and others' entries are read only up to a head that a barrier has confirmed.
 */
import type { InterndError } from '../../wire/errors.js';
import type { Quota } from '../../wire/wire.js';
import { type Chunks, type Deletion, joined, type LogEntry } from '../chunk.js';
import {
  type Cursor,
  DroppedError,
  extentOf,
  type Journal,
  type NamespaceRecord,
  type Reporter,
  storageUnavailable,
} from '../log.js';
import type { Database } from './database.js';
import { after, headOf, History, type Position, START } from './history.js';
import type { Query } from './pool.js';
import { LOCK_SPACE, type NamespaceRow, quotaOf, type Tables } from './schema.js';
import { scrub } from './scrub.js';
import { BARRIER, fromPrimary, inTransaction, keptAlive, PINS } from './statements.js';

/** What the journals of one store share. */
export interface Store {
  readonly database: Database;
  readonly tables: Tables;
  readonly reporter: Reporter;
  /** Takes the store to version 2, if it is not there. Not from within a transaction. */
  upgrade(): Promise<void>;
}

/** What to look for if the connection is lost. It is set just before anything can commit. */
interface Attempt {
  end?: Position;
}

/** Where the head row must be, given the epoch, a count and its digest, and the lock's key. */
const AT_POSITION = `epoch = $1 AND next_id = $2 AND digest = $3
  AND (SELECT pg_try_advisory_xact_lock(${LOCK_SPACE}, $4))`;

export class PostgresJournal implements Journal {
  position = START;
  halted: InterndError | undefined;
  private readonly database: Database;
  private readonly history: History;
  private readonly lockKey: number;

  constructor(
    private readonly store: Store,
    readonly record: NamespaceRecord,
  ) {
    this.database = store.database;
    this.history = new History(store.tables, record.epoch);
    this.lockKey = parseInt(record.epoch.slice(0, 8), 16) | 1;
  }

  get fault(): InterndError | undefined {
    return this.halted ?? this.database.fault;
  }

  halt(evidence: string): InterndError {
    if (!this.halted) {
      this.halted = storageUnavailable(
        `The database has gone back in time, by a restore or a failover: ${evidence}. This node has stopped serving the namespace "${this.record.name}", so that no id gets two meanings. See "When the database goes back in time" in docs/scaling.md.`,
      );
      this.store.reporter.error(this.halted.message);
    }
    return this.halted;
  }

  /** `held` must be from before `row` was read, or this node's own appends would look lost. */
  checkHead(row: NamespaceRow, held: Position): void {
    const head = headOf(row);
    if (head.count < held.count)
      this.halt(`it holds ${head.count} strings, and this node ${held.count}`);
    if (head.deletions < held.deletions)
      this.halt('it lacks a deletion that this node has applied');
    if (extentOf(head) === extentOf(held) && !head.digest.equals(held.digest)) {
      this.halt(`its ${head.count} strings are not the ones that this node holds`);
    }
  }

  read(): AsyncIterable<LogEntry> {
    return this.readWith();
  }

  async append(chunks: Chunks, quota: Quota): Promise<boolean> {
    if (chunks.mayHaveHoles) await this.store.upgrade();
    return this.commit((query, attempt) => {
      const insert = (): Promise<boolean> => this.insert(query, chunks, quota, attempt);
      return chunks.isSingle ? insert() : inTransaction(query, insert, Boolean);
    });
  }

  async retire(deletion: Deletion): Promise<boolean> {
    await this.store.upgrade();
    return this.commit((query, attempt) => this.insertDeletion(query, deletion, attempt));
  }

  async exclusively(
    transaction: (cursor: Cursor, quota: Quota) => Promise<boolean>,
  ): Promise<boolean> {
    let needsUpgrade = false;
    const committed = await this.commit((own, attempt) => {
      const run = async (query: Query): Promise<boolean> => {
        await this.lock(query);
        const head = await this.head(query, false);
        const cursor: Cursor = {
          read: () => this.readWith({ query, head }),
          append: async (chunks, quota) => {
            needsUpgrade = chunks.mayHaveHoles && head.deletions === undefined;
            return !needsUpgrade && this.insert(query, chunks, quota, attempt);
          },
          retire: (deletion) => this.insertDeletion(query, deletion, attempt),
        };
        return transaction(cursor, quotaOf(head));
      };
      return inTransaction(own, () => keptAlive(own, run), Boolean);
    });
    if (needsUpgrade) await this.store.upgrade();
    return committed;
  }

  compact(): Promise<number> {
    return scrub(this.database, this.store.tables, this.history, this.record.epoch, this.position);
  }

  async payloadBytes(): Promise<number> {
    const text = `SELECT sum(length(payload)) AS bytes FROM ${this.store.tables.chunks} WHERE epoch = $1`;
    const rows = await this.database.run((query) =>
      query<{ bytes: string | null }>(text, [this.record.epoch]),
    );
    return Number(rows[0].bytes);
  }

  private async commit(
    work: (query: Query, attempt: Attempt) => Promise<boolean>,
  ): Promise<boolean> {
    if (this.fault) throw this.fault;
    const attempt: Attempt = {};
    const committed = await this.database.run(
      (query) => work(query, attempt),
      (query) => this.readBack(query, attempt),
    );
    if (committed && attempt.end) this.position = attempt.end;
    return committed;
  }

  /** Taking the lock waits for the lost connection's transaction to end, one way or the other. */
  private async readBack(query: Query, { end }: Attempt): Promise<boolean> {
    if (!end) return false;
    return inTransaction(query, async () => {
      await this.lock(query);
      const isThere = await this.history.has(query, end);
      if (isThere) await query(`SELECT ${BARRIER}`);
      return isThere;
    });
  }

  private async insert(
    query: Query,
    chunks: Chunks,
    quota: Quota,
    attempt: Attempt,
  ): Promise<boolean> {
    const { tables } = this.store;
    const append = `
      WITH moved AS (
        UPDATE ${tables.namespaces} SET next_id = $2::bigint + $7::integer, digest = $5
        WHERE max_strings IS NOT DISTINCT FROM $8 AND max_bytes IS NOT DISTINCT FROM $9 AND ${AT_POSITION}
        RETURNING 1
      )
      INSERT INTO ${tables.chunks} (epoch, first_id, count, digest, payload)
      SELECT $1, $2, $7, $5, $6 FROM moved, (SELECT ${PINS} OFFSET 0) AS pins RETURNING 1`;
    let from = this.position;
    for (const chunk of chunks) {
      const end = after(from, chunk, chunks.mayHaveHoles);
      if (end.count === chunks.endId) attempt.end = end;
      const values = [end.digest, chunk.payload, chunk.count, quota.maxStrings, quota.maxBytes];
      if (!(await this.move(query, append, from, values))) return false;
      from = end;
    }
    return true;
  }

  private insertDeletion(query: Query, deletion: Deletion, attempt: Attempt): Promise<boolean> {
    const { tables } = this.store;
    const append = `
      WITH moved AS (
        UPDATE ${tables.namespaces} SET deletions = deletions + 1, digest = $5
        WHERE ${AT_POSITION} RETURNING deletions
      )
      INSERT INTO ${tables.deletions} (epoch, number, next_id, digest, ids)
      SELECT $1, deletions - 1, $2, $5, $6 FROM moved, (SELECT ${PINS} OFFSET 0) AS pins RETURNING 1`;
    attempt.end = after(this.position, deletion);
    return this.move(query, append, this.position, [attempt.end.digest, deletion.ids]);
  }

  private async move(
    query: Query,
    append: string,
    from: Position,
    values: unknown[],
  ): Promise<boolean> {
    return (
      (await query(append, [this.record.epoch, from.count, from.digest, this.lockKey, ...values]))
        .length > 0
    );
  }

  private async *readWith(transaction?: {
    query: Query;
    head: NamespaceRow;
  }): AsyncIterable<LogEntry> {
    const seen = transaction?.head ?? (await this.database.run((own) => this.head(own, false)));
    if (extentOf(headOf(seen)) === extentOf(this.position)) return;
    const head = headOf(await this.database.confirm((own) => this.head(own, true)));
    while (extentOf(this.position) < extentOf(head)) {
      const { position } = this;
      const page = (own: Query): ReturnType<History['page']> =>
        this.history.page(own, position, head);
      const steps = await (transaction ? page(transaction.query) : this.database.run(page));
      if (steps.length === 0) {
        // The rows of a dropped namespace go missing too.
        await this.database.confirm((own) => this.head(own, true));
        throw this.halt(`its log does not continue from id ${position.count} as held here`);
      }
      let taken = 0;
      for (const entry of joined(steps.map((step) => step.entry))) {
        const endId = 'payload' in entry ? entry.firstId + entry.count : 0;
        yield entry;
        while (steps[taken].end.count < endId) taken++;
        this.position = steps[taken++].end;
      }
    }
  }

  private async lock(query: Query): Promise<void> {
    await query(`SELECT pg_advisory_xact_lock(${LOCK_SPACE}, $1)`, [this.lockKey]);
  }

  private async head(query: Query, confirms: boolean): Promise<NamespaceRow> {
    const held = this.position;
    const select = `SELECT * FROM ${this.store.tables.namespaces} WHERE epoch = $1`;
    const rows = await fromPrimary<NamespaceRow>(query, select, [this.record.epoch], confirms);
    if (rows.length === 0) throw new DroppedError();
    this.checkHead(rows[0], held);
    if (this.halted) throw this.halted;
    return rows[0];
  }
}
