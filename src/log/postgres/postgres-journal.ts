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
import type { NamespaceSettings, Quota } from '../../wire/wire.js';
import { type Chunks, isSkip, joined, type LogEntry } from '../chunk.js';
import {
  type Cursor,
  DroppedError,
  extentOf,
  type Journal,
  type NamespaceRecord,
  type Reporter,
  storageUnavailable,
} from '../log.js';
import { BASE_TIMELINE, newTimeline, Timelines } from '../timelines.js';
import { Appender, type Attempt } from './appender.js';
import type { Database } from './database.js';
import { History, type Step } from './history.js';
import type { Lease } from './lease.js';
import { LOCK_SPACE, lockKeyOf } from './locks.js';
import { type NamespaceRow, settingsOf } from './namespace-row.js';
import type { Query } from './pool.js';
import {
  formatPosition,
  headOf,
  parsePosition,
  type Position,
  START,
  withLabel,
} from './position.js';
import { DELETION_SCHEMA, LABEL_SCHEMA, type Tables, USAGE_SCHEMA, versionOf } from './schema.js';
import { scrub } from './scrub.js';
import { BARRIER, fromPrimary, inTransaction, keptAlive } from './statements.js';

/** What the journals of one store share. */
export interface Store {
  readonly database: Database;
  readonly tables: Tables;
  readonly reporter: Reporter;
  readonly lease: Lease;
  /** Known once it has been upgraded. */
  readonly hasTimelines: boolean;
  /** Takes the store to the version, if it is not there. Not from within a transaction. */
  upgrade(version: number): Promise<void>;
  /** Makes the next `upgrade` look at the tables again, in case a restore has replaced them. */
  forgetSchema(): void;
}

interface Transaction {
  readonly query: Query;
  readonly head: NamespaceRow;
}

const SHOWN_TIMELINES = 4;

/** The version that the store must have, to hold an entry that `retire` takes. */
function schemaFor(entry: LogEntry): number {
  return 'usage' in entry ? USAGE_SCHEMA : isSkip(entry) ? LABEL_SCHEMA : DELETION_SCHEMA;
}

export class PostgresJournal implements Journal {
  position = START;
  halted: InterndError | undefined;
  private readonly database: Database;
  private readonly history: History;
  private readonly appender: Appender;
  readonly timelines = new Timelines(SHOWN_TIMELINES);
  private timeline = newTimeline();
  private heardDeletions: number;
  /** Where it was before a rewind. `timelines` still goes that far, so the log must too. */
  private rewoundFrom: Position | undefined;

  constructor(
    private readonly store: Store,
    readonly record: NamespaceRecord,
  ) {
    this.database = store.database;
    this.history = new History(store.tables, record.epoch);
    this.appender = new Appender(store, this);
    this.heardDeletions = record.deletions;
  }

  get fault(): InterndError | undefined {
    return this.halted ?? this.database.fault;
  }

  isCurrent(deletions: number): boolean {
    if (this.halted || deletions < this.heardDeletions) return false;
    return this.store.lease.covers(this.record.epoch, deletions);
  }

  async announceDeletions(): Promise<void> {
    const { deletions } = this.position;
    if (deletions > 0) await this.store.lease.awaitOthers(this.record.epoch, deletions);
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
    this.heardDeletions = Math.max(this.heardDeletions, head.deletions);
    if (head.count < held.count)
      this.halt(`it holds ${head.count} strings, and this node ${held.count}`);
    if (head.deletions < held.deletions)
      this.halt('it lacks a deletion that this node has applied');
    const isSame = head.digest.equals(held.digest) || head.digest.equals(held.label);
    if (extentOf(head) === extentOf(held) && !isSame) {
      this.halt(`its ${head.count} strings are not the ones that this node holds`);
    }
  }

  read(): AsyncIterable<LogEntry> {
    return this.readWith();
  }

  async append(chunks: Chunks, quota: Quota): Promise<boolean> {
    await this.store.upgrade(chunks.mayHaveHoles ? DELETION_SCHEMA : 1);
    return this.commit((query, attempt) => {
      const insert = (): Promise<boolean> => this.appender.insert(query, chunks, quota, attempt);
      return chunks.isSingle ? insert() : inTransaction(query, insert, Boolean);
    });
  }

  async retire(entry: LogEntry): Promise<boolean> {
    await this.store.upgrade(schemaFor(entry));
    return this.commit((query, attempt) =>
      inTransaction(query, () => this.appender.insertRetired(query, entry, attempt), Boolean),
    );
  }

  async exclusively(
    transaction: (cursor: Cursor, settings: NamespaceSettings) => Promise<boolean>,
  ): Promise<boolean> {
    // An upgrade can't be made within the transaction, which then appends nothing.
    let lackedVersion = 0;
    await this.store.upgrade(1);
    const committed = await this.commit((own, attempt) => {
      const run = async (query: Query): Promise<boolean> => {
        const head = await this.head(query, false);
        const hasVersion = async (version: number): Promise<boolean> => {
          if ((await versionOf(query, this.store.tables)) < version) lackedVersion = version;
          return lackedVersion === 0;
        };
        const cursor: Cursor = {
          read: () => this.readWith({ query, head }),
          append: async (chunks, quota) =>
            (!chunks.mayHaveHoles || (await hasVersion(DELETION_SCHEMA))) &&
            this.appender.insert(query, chunks, quota, attempt),
          retire: async (entry) =>
            (await hasVersion(schemaFor(entry))) &&
            this.appender.insertRetired(query, entry, attempt),
        };
        return transaction(cursor, settingsOf(head));
      };
      return inTransaction(own, () => keptAlive(own, run), Boolean, this.lockStatement);
    });
    if (lackedVersion > 0) await this.store.upgrade(lackedVersion);
    return committed;
  }

  async compact(): Promise<number> {
    await this.store.upgrade(LABEL_SCHEMA);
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
    const attempt: Attempt = { timeline: this.store.hasTimelines ? this.timeline : BASE_TIMELINE };
    const afterLoss = (query: Query): Promise<boolean> => this.readBack(query, attempt);
    const committed = await this.database
      .run((query) => work(query, attempt), afterLoss)
      .catch((error: unknown) => {
        // Others may show what it wrote, so nothing else may have the same ids on that timeline.
        this.timeline = newTimeline();
        this.store.forgetSchema();
        throw error;
      });
    if (!committed || !attempt.end) return committed;
    if (attempt.end.count > this.position.count)
      this.timelines.extend(attempt.timeline, attempt.end.count);
    this.position = attempt.end;
    return true;
  }

  /** Taking the lock waits for the lost connection's transaction to end, one way or the other. */
  private async readBack(query: Query, { end }: Attempt): Promise<boolean> {
    if (!end) return false;
    this.timeline = newTimeline();
    return inTransaction(query, async () => {
      await query(this.lockStatement);
      const isThere = await this.history.has(query, end);
      if (isThere) await query(`SELECT ${BARRIER}`);
      return isThere;
    });
  }

  bookmark(): string {
    return formatPosition(this.position);
  }

  has(bookmark: string): Promise<boolean> {
    return this.database.run((query) => this.history.hasUpToHead(query, parsePosition(bookmark)));
  }

  rewind(): void {
    this.rewoundFrom ??= this.position;
    this.timeline = newTimeline();
    this.position = START;
  }

  /** It reads and checks every row on the way, as a replay would. */
  async seek(bookmark: string): Promise<number | undefined> {
    const wanted = parsePosition(bookmark);
    for await (const steps of this.pages()) {
      const reached = steps.find(({ end }) => extentOf(end) >= extentOf(wanted))?.end;
      this.position = reached ?? steps[steps.length - 1].end;
      if (reached) break;
    }
    if (this.position.label.equals(wanted.label) && this.position.deletions === wanted.deletions)
      return wanted.deletions;
    this.position = START;
    return undefined;
  }

  /** The entries as they were written, up to the head as it is now. It moves the position. */
  async *snapshot(): AsyncIterable<LogEntry> {
    for await (const steps of this.pages()) {
      yield* steps.map(({ entry }) => entry);
      this.position = steps[steps.length - 1].end;
    }
  }

  private async *readWith(transaction?: Transaction): AsyncIterable<LogEntry> {
    for await (const steps of this.pages(transaction)) {
      let taken = 0;
      for (const entry of joined(steps.map((step) => step.entry))) {
        const endId = 'payload' in entry ? entry.firstId + entry.count : 0;
        yield entry;
        while (steps[taken].end.count < endId) taken++;
        this.position = steps[taken++].end;
      }
    }
  }

  /** Each page follows the position, which the caller must move past it. */
  private async *pages(transaction?: Transaction): AsyncIterable<Step[]> {
    const seen = transaction?.head ?? (await this.database.run((own) => this.head(own, false)));
    const isBehind = extentOf(headOf(seen)) > extentOf(this.position);
    const head = headOf(
      !isBehind || !seen.has_standby
        ? seen
        : await this.database.confirm((own) => this.head(own, true)),
    );
    const run = <T>(work: (query: Query) => Promise<T>): Promise<T> =>
      transaction ? work(transaction.query) : this.database.run(work);
    const { rewoundFrom } = this;
    if (rewoundFrom && !(await run((own) => this.history.hasUpToHead(own, rewoundFrom))))
      throw await this.lossAt(rewoundFrom);
    this.rewoundFrom = undefined;
    while (extentOf(this.position) < extentOf(head)) {
      const { position } = this;
      const steps = await run((own) => this.history.page(own, position, head));
      if (steps.length === 0) throw await this.lossAt(position);
      for (const { entry, end } of steps)
        if ('payload' in entry) this.timelines.extend(entry.timeline ?? BASE_TIMELINE, end.count);
      yield steps;
    }
    // A compaction, here or on another node, has given the namespace labels.
    if (head.digest.equals(this.position.label)) this.position = withLabel(this.position);
  }

  /** Halts the namespace, unless its rows are missing because it has been dropped. */
  private async lossAt({ count }: Position): Promise<InterndError> {
    await this.database.confirm((own) => this.head(own, true));
    return this.halt(`its log does not continue from id ${count} as held here`);
  }

  private get lockStatement(): string {
    return `SELECT pg_advisory_xact_lock(${LOCK_SPACE}, ${lockKeyOf(this.record.epoch)})`;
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
