import { type InterndError, isCode } from '../../codec/errors.js';
import type { Quota } from '../../codec/wire.js';
import {
  type Journal,
  type Log,
  type NamespaceRecord,
  newEpoch,
  type Reporter,
  tooManyNamespaces,
} from '../log.js';
import { Database, inTransaction, type Query } from './database.js';
import { PostgresJournal } from './postgres-journal.js';
import {
  ensureDefaultNamespace,
  ensureSchema,
  LOCK_CATALOGUE,
  type NamespaceRow,
  quotaOf,
  SELECT_NAMESPACES,
} from './schema.js';

const SWEEP_ROWS = 1000;

const SWEEP = `
  DELETE FROM internd_chunks WHERE epoch = $1 AND first_id IN (
    SELECT first_id FROM internd_chunks WHERE epoch = $1 ORDER BY first_id LIMIT ${SWEEP_ROWS}
  ) RETURNING 1`;

function recordOf(row: NamespaceRow): NamespaceRecord {
  return { name: row.name, epoch: row.epoch, quota: quotaOf(row), count: Number(row.next_id) };
}

/** The log that any number of equal nodes share. PostgreSQL decides the order of everything. */
export class PostgresLog implements Log {
  readonly isShared = true;
  private readonly journals = new Map<string, PostgresJournal>();

  private constructor(
    private readonly database: Database,
    private readonly reporter: Reporter,
  ) {}

  static async open(url: string, reporter: Reporter): Promise<PostgresLog> {
    const log = new PostgresLog(new Database(url, reporter), reporter);
    try {
      await log.database.check();
      await log.database.run(ensureSchema);
      await log.sweep();
      return log;
    } catch (error) {
      await log.close();
      if (!isCode(error, 'STORAGE_UNAVAILABLE')) throw error;
      throw new Error(
        `PostgreSQL can't be used (${String((error as Error).cause)}); check --postgres.`,
        {
          cause: error,
        },
      );
    }
  }

  get fault(): InterndError | undefined {
    return this.database.fault;
  }

  /** A halted namespace stays in the list, so that it answers with the reason. */
  list(): Promise<NamespaceRecord[]> {
    return this.database.watch(async (query) => {
      const held = Array.from(this.journals.values(), (each) => [each, each.position] as const);
      const rows = await query<NamespaceRow>(SELECT_NAMESPACES);
      const heads = new Map(rows.map((row) => [row.epoch, row]));
      const records = new Map(rows.map((row) => [row.name, recordOf(row)]));
      for (const [journal, position] of held) {
        const { name, epoch } = journal.record;
        const head = heads.get(epoch);
        if (head) {
          journal.checkHead(head, position);
        } else if (await this.wasDropped(query, epoch)) {
          this.journals.delete(epoch);
          continue;
        } else {
          journal.halt('the namespace is gone from it, yet was never dropped');
        }
        if (journal.halted) records.set(name, { ...journal.record, count: 0 });
      }
      return [...records.values()];
    });
  }

  put(name: string, quota: Quota, maxNamespaces: number): Promise<boolean> {
    const epoch = newEpoch();
    return this.changeCatalogue(async (query) => {
      const values = [name, quota.maxStrings, quota.maxBytes];
      const updated = await query<{ epoch: string }>(
        'UPDATE internd_namespaces SET max_strings = $2, max_bytes = $3 WHERE name = $1 RETURNING epoch',
        values,
      );
      // Our own epoch is there when this is a second try, after a lost connection.
      if (updated.length > 0) return updated[0].epoch === epoch;
      const existing = await query('SELECT FROM internd_namespaces');
      if (existing.length >= maxNamespaces) throw tooManyNamespaces(maxNamespaces);
      await query(
        'INSERT INTO internd_namespaces (name, max_strings, max_bytes, epoch) VALUES ($1, $2, $3, $4)',
        [...values, epoch],
      );
      return true;
    });
  }

  /** It drops an epoch, not a name, so that a second try can't take a successor with it. */
  async drop(name: string): Promise<boolean> {
    const rows = await this.database.run((query) =>
      query<NamespaceRow>(`${SELECT_NAMESPACES} WHERE name = $1`, [name]),
    );
    if (rows.length === 0) return false;
    await this.changeCatalogue(async (query) => {
      const values = [rows[0].epoch];
      await query('DELETE FROM internd_namespaces WHERE epoch = $1', values);
      await query('INSERT INTO internd_dropped (epoch) VALUES ($1) ON CONFLICT DO NOTHING', values);
      await ensureDefaultNamespace(query);
    });
    await this.sweep();
    return true;
  }

  journal(record: NamespaceRecord): Journal {
    const journal =
      this.journals.get(record.epoch) ?? new PostgresJournal(this.database, this.reporter, record);
    this.journals.set(record.epoch, journal);
    return journal;
  }

  close(): Promise<void> {
    return this.database.close();
  }

  private async wasDropped(query: Query, epoch: string): Promise<boolean> {
    return (await query('SELECT FROM internd_dropped WHERE epoch = $1', [epoch])).length > 0;
  }

  private changeCatalogue<T>(change: (query: Query) => Promise<T>): Promise<T> {
    return this.database.run((query) =>
      inTransaction(query, async () => {
        await query(LOCK_CATALOGUE);
        return change(query);
      }),
    );
  }

  /** Deletes the chunks of dropped namespaces, in short steps that a crash may leave undone. */
  private sweep(): Promise<void> {
    return this.database.run(async (query) => {
      const dropped = await query<{ epoch: string }>(
        'SELECT epoch FROM internd_dropped WHERE NOT swept',
      );
      for (const { epoch } of dropped) {
        for (let deleted = SWEEP_ROWS; deleted > 0;) deleted = (await query(SWEEP, [epoch])).length;
        await query('UPDATE internd_dropped SET swept = true WHERE epoch = $1', [epoch]);
      }
    });
  }
}
