import { DEFAULT_NAMESPACE, type Quota } from '../../codec/wire.js';
import { newEpoch } from '../log.js';
import { inTransaction, type Query } from './database.js';

const SCHEMA_VERSION = 1;

/** The first key of our advisory locks, "intd". The second is 0, or one made from an epoch. */
export const LOCK_SPACE = 0x696e7464;

/** Held to change the schema or the set of namespaces. */
export const LOCK_CATALOGUE = `SELECT pg_advisory_xact_lock(${LOCK_SPACE}, 0)`;

/** A payload is stored uncompressed: compressing it would take longer than the commit. */
const CREATE_TABLES = `
  CREATE TABLE internd_schema (version integer NOT NULL);
  INSERT INTO internd_schema VALUES (${SCHEMA_VERSION});
  CREATE TABLE internd_namespaces (
    name text PRIMARY KEY,
    epoch text NOT NULL UNIQUE,
    max_strings bigint,
    max_bytes bigint,
    next_id bigint NOT NULL DEFAULT 0,
    digest bytea NOT NULL DEFAULT ''
  );
  CREATE TABLE internd_chunks (
    epoch text NOT NULL,
    first_id bigint NOT NULL,
    count integer NOT NULL,
    digest bytea NOT NULL,
    payload bytea NOT NULL,
    PRIMARY KEY (epoch, first_id)
  );
  ALTER TABLE internd_chunks ALTER COLUMN payload SET STORAGE EXTERNAL;
  CREATE TABLE internd_dropped (epoch text PRIMARY KEY, swept boolean NOT NULL DEFAULT false)`;

/** `pg` gives a bigint as a string. */
export interface NamespaceRow {
  name: string;
  epoch: string;
  max_strings: string | null;
  max_bytes: string | null;
  next_id: string;
  digest: Buffer;
}

export const SELECT_NAMESPACES =
  'SELECT name, epoch, max_strings, max_bytes, next_id, digest FROM internd_namespaces';

export function quotaOf(row: NamespaceRow): Quota {
  return {
    maxStrings: row.max_strings === null ? null : Number(row.max_strings),
    maxBytes: row.max_bytes === null ? null : Number(row.max_bytes),
  };
}

export async function ensureDefaultNamespace(query: Query): Promise<void> {
  await query(
    'INSERT INTO internd_namespaces (name, epoch) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING',
    [DEFAULT_NAMESPACE, newEpoch()],
  );
}

export function ensureSchema(query: Query): Promise<void> {
  return inTransaction(query, async () => {
    await query(LOCK_CATALOGUE);
    // A query on the catalogue sees what another node has just committed; a cached lookup may not.
    const tables = await query(
      `SELECT FROM pg_tables WHERE tablename = 'internd_schema'
       AND schemaname = ANY (current_schemas(false))`,
    );
    if (tables.length === 0) {
      await query(CREATE_TABLES);
      await ensureDefaultNamespace(query);
    }
    const [{ version }] = await query<{ version: number }>('SELECT version FROM internd_schema');
    if (version > SCHEMA_VERSION) {
      throw new Error(
        `The database has schema version ${version}, and this internd reads up to version ${SCHEMA_VERSION}; upgrade internd.`,
      );
    }
  });
}
