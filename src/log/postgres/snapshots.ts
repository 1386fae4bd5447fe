/* Whole namespaces, out of a database and into one. Neither holds more than a page in memory. */
import { DEFAULT_NAMESPACE, type NamespaceSettings } from '../../wire/wire.js';
import { bytesOf, CHUNK_BYTES } from '../chunk.js';
import { notEmpty, type Reporter, type Snapshot } from '../log.js';
import { BASE_TIMELINE } from '../timelines.js';
import { rowsOf } from './history.js';
import { writeSettings } from './namespace-row.js';
import type { Query } from './pool.js';
import { labelAfter, rowDigest, START } from './position.js';
import { PostgresLog } from './postgres-log.js';
import {
  deleteAll,
  ensureDefaultNamespace,
  LOCK_CATALOGUE,
  LABEL_SCHEMA,
  type Tables,
} from './schema.js';
import { inTransaction, keptAlive } from './statements.js';

/** Small chunks are sent together. */
const INSERT_ROWS = 1000;

export async function* readDatabase(url: string, reporter: Reporter): AsyncGenerator<Snapshot> {
  const log = await PostgresLog.open(url, reporter, { creates: false });
  try {
    const names = (await log.listConfirmed()).map(({ name }) => name);
    for (const name of names) {
      for (const record of await log.listConfirmed([name]))
        yield { ...record, entries: log.entries(record), requeue: () => names.push(name) };
    }
  } finally {
    await log.close();
  }
}

async function insertRows(
  query: Query,
  table: string,
  columns: string,
  rows: unknown[][],
): Promise<void> {
  if (rows.length === 0) return;
  const tuples = rows.map(
    (row, at) => `(${row.map((_, column) => `$${at * row.length + column + 1}`).join()})`,
  );
  await query(
    `INSERT INTO ${table} (epoch, ${columns}, digest, timeline) VALUES ${tuples.join()}`,
    rows.splice(0).flat(),
  );
}

async function insertNamespace(
  query: Query,
  tables: Tables,
  { name, epoch, entries }: Snapshot,
): Promise<void> {
  const chunks: unknown[][] = [];
  const deletions: unknown[][] = [];
  let heldBytes = 0;
  const flush = async (): Promise<void> => {
    await insertRows(query, tables.chunks, 'first_id, count, payload', chunks);
    await insertRows(query, tables.deletions, 'number, next_id, ids', deletions);
    heldBytes = 0;
  };
  let at = START;
  for await (const whole of entries) {
    // After a restore every string starts afresh, and one of these must never pass for a deletion.
    if ('usage' in whole) continue;
    for (const entry of 'payload' in whole ? rowsOf(whole) : [whole]) {
      const isChunk = 'payload' in entry;
      const timeline = (isChunk ? entry.timeline : undefined) ?? BASE_TIMELINE;
      const payload = bytesOf(entry);
      const place = isChunk ? [entry.firstId, entry.count] : [at.deletions, at.count];
      at = labelAfter(at, entry, timeline);
      (isChunk ? chunks : deletions).push([
        epoch,
        ...place,
        payload,
        rowDigest(at.digest, payload),
        Buffer.from(timeline, 'hex'),
      ]);
      if (
        (heldBytes += payload.length) >= CHUNK_BYTES ||
        chunks.length + deletions.length === INSERT_ROWS
      )
        await flush();
    }
  }
  await flush();
  await query(
    `INSERT INTO ${tables.namespaces} (name, epoch, next_id, deletions, digest)
     VALUES ($1, $2, $3, $4, $5)`,
    [name, epoch, at.count, at.deletions, at.digest],
  );
}

/** Fills an empty store, in one transaction. A node that has only been started leaves it empty. */
export async function restoreDatabase(
  url: string,
  snapshots: AsyncIterable<Snapshot>,
  reporter: Reporter,
): Promise<void> {
  const log = await PostgresLog.open(url, reporter);
  const { database, tables } = log;
  const checkEmpty = async (query: Query): Promise<void> => {
    const used = `SELECT FROM ${tables.namespaces} WHERE name <> $1 OR next_id > 0`;
    if ((await query(used, [DEFAULT_NAMESPACE])).length > 0) throw notEmpty('The database');
  };
  const fill = async (query: Query): Promise<void> => {
    await query(`${LOCK_CATALOGUE}; LOCK TABLE ${tables.namespaces} IN EXCLUSIVE MODE`);
    await checkEmpty(query);
    await query(`INSERT INTO ${tables.dropped} SELECT epoch, true FROM ${tables.namespaces};
      ${[tables.namespaces, tables.chunks, tables.deletions].map(deleteAll).join(';')}`);
    const settings = new Map<string, NamespaceSettings>();
    for await (const snapshot of snapshots) {
      await insertNamespace(query, tables, snapshot);
      settings.set(snapshot.name, snapshot.settings);
    }
    // They come last, since an upgrade that they need shuts out readers until the commit.
    for (const [name, each] of settings) await writeSettings(query, tables, name, each);
    await query(
      `DELETE FROM ${tables.dropped} WHERE epoch IN (SELECT epoch FROM ${tables.namespaces})`,
    );
    await ensureDefaultNamespace(query, tables);
  };
  try {
    await database.run(checkEmpty);
    await log.upgrade(LABEL_SCHEMA);
    await database.run(
      (query) => inTransaction(query, () => keptAlive(query, fill)),
      () =>
        Promise.reject(
          new Error(
            'The connection was lost. The restore is there whole or not at all, so run it again.',
          ),
        ),
    );
  } finally {
    await log.close();
  }
}
