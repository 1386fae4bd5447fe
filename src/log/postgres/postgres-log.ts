import { type InterndError, isCode } from '../../wire/errors.js';
import {
  changedSettings,
  type NamespaceSettings,
  NO_SETTINGS,
  type PutMode,
} from '../../wire/wire.js';
import type { LogEntry } from '../chunk.js';
import {
  type Log,
  type NamespaceRecord,
  newEpoch,
  type Reporter,
  type PutOutcome,
  sameSettings,
  tooManyNamespaces,
} from '../log.js';
import { Database } from './database.js';
import { Lease } from './lease.js';
import { type NamespaceRow, settingsOf, writeSettings } from './namespace-row.js';
import type { Query } from './pool.js';
import { headOf } from './position.js';
import { PostgresJournal, type Store } from './postgres-journal.js';
import {
  ensureDefaultNamespace,
  ensureSchema,
  LOCK_CATALOGUE,
  type Tables,
  upgradeSchema,
  versionOf,
} from './schema.js';
import { fromPrimary, inTransaction } from './statements.js';
import { targetOf } from './target.js';

const SWEEP_ROWS = 1000;

type Names = readonly string[] | undefined;

function recordOf(row: NamespaceRow): NamespaceRecord {
  const { count, deletions } = headOf(row);
  const compactions = Number(row.compactions ?? 0);
  return {
    name: row.name,
    epoch: row.epoch,
    settings: settingsOf(row),
    count,
    deletions,
    compactions,
  };
}

/** The log that any number of equal nodes share. PostgreSQL decides the order of everything. */
export class PostgresLog implements Log, Store {
  readonly isShared = true;
  private readonly journals = new Map<string, PostgresJournal>();
  /** The namespaces, by name, as the standby is known to have them. */
  private readonly confirmed = new Map<string, NamespaceRecord>();
  readonly lease: Lease;
  hasTimelines = false;
  /** Whether `hasTimelines` is known. It is not before the first write, or after a failed one. */
  private hasCheckedSchema = false;
  private hasWarnedOfTimelines = false;

  private constructor(
    readonly database: Database,
    readonly tables: Tables,
    readonly reporter: Reporter,
    leaseMs: number,
  ) {
    this.lease = new Lease(database, tables, leaseMs);
    database.probeStatements = `UPDATE ${tables.namespaces} SET name = name WHERE false;
      DELETE FROM ${tables.chunks} WHERE false`;
  }

  /** With no lease it is for a backup or a restore, and only the latter makes a store. */
  static async open(
    url: string,
    reporter: Reporter,
    { leaseMs = 0, creates = true } = {},
  ): Promise<PostgresLog> {
    const target = targetOf(url);
    for (const warning of target.warnings) reporter.warn(warning);
    const database = new Database(target, reporter);
    try {
      const tables = await database.run((query) =>
        ensureSchema(query, target.namesSchema, creates),
      );
      const log = new PostgresLog(database, tables, reporter, leaseMs);
      if (leaseMs === 0) return log;
      await log.sweep();
      await log.lease.start();
      await log.list();
      await log.lease.renewed();
      return log;
    } catch (error) {
      database.close();
      if (!isCode(error, 'STORAGE_UNAVAILABLE')) throw error;
      const message = `PostgreSQL can't be used (${String((error as Error).cause)}); check --postgres.`;
      throw new Error(message, { cause: error });
    }
  }

  get fault(): InterndError | undefined {
    return this.database.fault;
  }

  get readFault(): InterndError | undefined {
    return this.database.readFault;
  }

  list(names?: Names): Promise<NamespaceRecord[]> {
    return names ? this.listConfirmed(names) : this.lease.around(() => this.listConfirmed());
  }

  /** A create, a drop or a setting is listed only once the standby has it. */
  async listConfirmed(names?: Names): Promise<NamespaceRecord[]> {
    let records = await this.database.watch((query) => this.read(query, names, false));
    const known = (names ?? [...this.confirmed.keys()]).filter((name) => this.confirmed.has(name));
    const isKnown = ({ name, epoch, settings }: NamespaceRecord): boolean => {
      const before = this.confirmed.get(name);
      return before?.epoch === epoch && sameSettings(before.settings, settings);
    };
    if (known.length === records.length && records.every(isKnown)) return records;

    records = await this.database.confirm((query) => this.read(query, names, true));
    for (const name of known) this.confirmed.delete(name);
    for (const record of records) this.confirmed.set(record.name, record);
    for (const name of known) {
      if (this.journals.get(name)?.record.epoch !== this.confirmed.get(name)?.epoch)
        this.journals.delete(name);
    }
    return records;
  }

  async names(): Promise<string[]> {
    return (await this.listConfirmed()).map(({ name }) => name);
  }

  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
    maxNamespaces: number,
  ): Promise<PutOutcome> {
    const { namespaces } = this.tables;
    const epoch = newEpoch();
    return this.changeCatalogue(async (query) => {
      const row = (
        await query<NamespaceRow>(`SELECT * FROM ${namespaces} WHERE name = $1`, [name])
      ).at(0);
      // Our own epoch is there when this is a second try, after a lost connection.
      const isOwn = row?.epoch === epoch;
      if (row ? mode === 'create' && !isOwn : mode === 'update') return row ? 'found' : 'missing';
      if (!row) {
        const [{ count }] = await query<{ count: string }>(`SELECT count(*) FROM ${namespaces}`);
        if (Number(count) >= maxNamespaces) throw tooManyNamespaces(maxNamespaces);
        await query(`INSERT INTO ${namespaces} (name, epoch) VALUES ($1, $2)`, [name, epoch]);
      }
      const settings = changedSettings(row ? settingsOf(row) : NO_SETTINGS, change);
      await writeSettings(query, this.tables, name, settings);
      return row && !isOwn ? 'found' : 'created';
    });
  }

  /** It drops an epoch, not a name, so that a second try can't take a successor with it. */
  async drop(name: string): Promise<boolean> {
    const { namespaces, dropped } = this.tables;
    const select = `SELECT epoch FROM ${namespaces} WHERE name = $1`;
    const rows = await this.database.confirm((query) =>
      fromPrimary<NamespaceRow>(query, select, [name], true),
    );
    if (rows.length === 0) return false;
    await this.changeCatalogue(async (query) => {
      const values = [rows[0].epoch];
      await query(`DELETE FROM ${namespaces} WHERE epoch = $1`, values);
      // A second try writes too, so that its commit waits for the standby.
      await query(
        `INSERT INTO ${dropped} (epoch) VALUES ($1) ON CONFLICT (epoch) DO UPDATE SET swept = false`,
        values,
      );
      await ensureDefaultNamespace(query, this.tables);
    });
    await this.sweep();
    return true;
  }

  journal(record: NamespaceRecord): PostgresJournal {
    const held = this.journals.get(record.name);
    const journal = held?.record.epoch === record.epoch ? held : new PostgresJournal(this, record);
    this.journals.set(record.name, journal);
    return journal;
  }

  entries(record: NamespaceRecord): AsyncIterable<LogEntry> {
    return new PostgresJournal(this, record).snapshot();
  }

  /** The version is read each time, since a restore can take it back under a running node. */
  async upgrade(version: number): Promise<void> {
    if (this.hasCheckedSchema && version === 1) return;
    if (this.fault) throw this.fault;
    const { database, tables } = this;
    if (
      this.hasCheckedSchema &&
      (await database.run((query) => versionOf(query, tables))) >= version
    )
      return;
    this.hasTimelines = await this.changeCatalogue((query) =>
      upgradeSchema(query, tables, version),
    );
    this.hasCheckedSchema = true;
    if (this.hasTimelines || this.hasWarnedOfTimelines) return;
    this.hasWarnedOfTimelines = true;
    this.reporter.warn(
      'This role does not own the tables, so it writes no timelines, and clients may not notice a restore.',
    );
  }

  forgetSchema(): void {
    this.hasCheckedSchema = false;
  }

  async close(): Promise<void> {
    await this.lease.release();
    this.database.close();
  }

  /** Halts what the database has lost. A halted namespace stays listed, to answer with the reason. */
  private async read(query: Query, names: Names, confirms: boolean): Promise<NamespaceRecord[]> {
    const journals =
      names?.flatMap((name) => this.journals.get(name) ?? []) ?? this.journals.values();
    const held = Array.from(journals, (each) => [each, each.position] as const);
    const select = `SELECT *, current_setting('transaction_read_only')::boolean AS read_only
      FROM ${this.tables.namespaces} ${names ? 'WHERE name = ANY ($1)' : ''}`;
    const rows = await fromPrimary<NamespaceRow & { read_only: boolean }>(
      query,
      select,
      names ? [names] : [],
      confirms,
    );
    if (rows.at(0)?.read_only) this.database.noteReadOnly();

    const heads = new Map(rows.map((row) => [row.epoch, row]));
    const records = new Map(rows.map((row) => [row.name, recordOf(row)]));
    if (!names) this.lease.hear([...records.values()]);
    for (const [journal, position] of held) {
      const { name, epoch } = journal.record;
      const head = heads.get(epoch);
      if (head) journal.checkHead(head, position);
      else if (await this.wasDropped(query, epoch)) continue;
      else journal.halt('the namespace is gone from it, yet was never dropped');
      if (journal.halted) records.set(name, { ...journal.record, count: 0, deletions: 0 });
    }
    return [...records.values()];
  }

  private async wasDropped(query: Query, epoch: string): Promise<boolean> {
    return (
      (
        await fromPrimary(query, `SELECT epoch FROM ${this.tables.dropped} WHERE epoch = $1`, [
          epoch,
        ])
      ).length > 0
    );
  }

  private changeCatalogue<T>(change: (query: Query) => Promise<T>): Promise<T> {
    if (this.fault) return Promise.reject(this.fault);
    return this.database.run((query) =>
      inTransaction(query, async () => {
        await query(LOCK_CATALOGUE);
        return change(query);
      }),
    );
  }

  /** Deletes the rows of dropped namespaces, in short steps that a crash may leave undone. */
  private sweep(): Promise<void> {
    const { tables } = this;
    return this.database.run(async (query) => {
      const step = (text: string, epoch: string): Promise<object[]> =>
        inTransaction(query, () => query(text, [epoch]));
      for (const { epoch } of await query<{ epoch: string }>(
        `SELECT epoch FROM ${tables.dropped} WHERE NOT swept`,
      )) {
        const someChunks = `DELETE FROM ${tables.chunks} WHERE epoch = $1 AND first_id IN (
          SELECT first_id FROM ${tables.chunks} WHERE epoch = $1 ORDER BY first_id LIMIT ${SWEEP_ROWS}) RETURNING 1`;
        while ((await step(someChunks, epoch)).length === SWEEP_ROWS);
        if ((await versionOf(query, tables)) > 1)
          await step(`DELETE FROM ${tables.deletions} WHERE epoch = $1`, epoch);
        await step(`UPDATE ${tables.dropped} SET swept = true WHERE epoch = $1`, epoch);
      }
    });
  }
}
