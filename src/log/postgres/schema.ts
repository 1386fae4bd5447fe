import { DEFAULT_NAMESPACE } from '../../wire/wire.js';
import { newEpoch } from '../log.js';
import { LOCK_SPACE } from './locks.js';
import { DatabaseFailure, type Query } from './pool.js';
import { inTransaction } from './statements.js';
import pg from 'pg';

/** The version from which a store can hold deletions; skips and labels; usage entries and their settings. */
export const DELETION_SCHEMA = 2;
export const LABEL_SCHEMA = 3;
export const USAGE_SCHEMA = 4;
const LATEST_SCHEMA = USAGE_SCHEMA;

/** Held to change the schema or the set of namespaces. */
export const LOCK_CATALOGUE = `SELECT pg_advisory_xact_lock(${LOCK_SPACE}, 0)`;

/** The upgrade needs the head table alone for a moment, and all who come after it wait meanwhile. */
const UPGRADE_LOCK_MS = 1_000;

/** Names with their schema, so that a later change of search_path moves nothing. */
export type Tables = Readonly<
  Record<'schema' | 'namespaces' | 'chunks' | 'dropped' | 'deletions' | 'leases' | 'guard', string>
>;

function tablesIn(schema: string): Tables {
  const named = (name: string): string => `${pg.escapeIdentifier(schema)}.internd_${name}`;
  return {
    schema: named('schema'),
    namespaces: named('namespaces'),
    chunks: named('chunks'),
    dropped: named('dropped'),
    deletions: named('deletions'),
    leases: named('leases'),
    guard: named('refuse_version_1'),
  };
}

/** A server that loads the safeupdate extension refuses a DELETE or an UPDATE with no WHERE. */
export function deleteAll(table: string): string {
  return `DELETE FROM ${table} WHERE true`;
}

/** The version's table has no key, and a publication refuses to update it without this. */
function publishable({ schema }: Tables): string {
  return `ALTER TABLE ${schema} REPLICA IDENTITY FULL`;
}

/** An earlier release made the table without a replica identity. */
function setVersion(tables: Tables, version: number): string {
  return `${publishable(tables)}; UPDATE ${tables.schema} SET version = ${version} WHERE true`;
}

/** Version 1. A payload is stored uncompressed: compressing it would take longer than the commit. */
function createTables(tables: Tables): string {
  const { schema, namespaces, chunks, dropped } = tables;
  return `
    CREATE TABLE ${schema} (version integer NOT NULL);
    ${publishable(tables)};
    INSERT INTO ${schema} VALUES (1);
    CREATE TABLE ${namespaces} (
      name text PRIMARY KEY,
      epoch text NOT NULL UNIQUE,
      max_strings bigint,
      max_bytes bigint,
      next_id bigint NOT NULL DEFAULT 0,
      digest bytea NOT NULL DEFAULT ''
    );
    CREATE TABLE ${chunks} (
      epoch text NOT NULL,
      first_id bigint NOT NULL,
      count integer NOT NULL,
      digest bytea NOT NULL,
      payload bytea NOT NULL,
      PRIMARY KEY (epoch, first_id)
    );
    ALTER TABLE ${chunks} ALTER COLUMN payload SET STORAGE EXTERNAL;
    CREATE TABLE ${dropped} (epoch text PRIMARY KEY, swept boolean NOT NULL DEFAULT false)`;
}

/**
 * A node of version 1 reads the version only as it starts, so a trigger stops one that is running.
 * It is for each row: an append that loses its race moves none, and never gets to its settings.
 *
 * Putting back a `pg_dump --clean` of version 1 drops only what the dump holds. So the function and
 * the table of deletions may be there already, the latter with rows of a history that is gone.
 */
function toVersion2(tables: Tables): string {
  const { namespaces, deletions, guard } = tables;
  return `
    ALTER TABLE ${namespaces}
      ADD COLUMN deletions bigint NOT NULL DEFAULT 0,
      ADD COLUMN compactions bigint NOT NULL DEFAULT 0;
    CREATE TABLE IF NOT EXISTS ${deletions} (
      epoch text NOT NULL,
      number bigint NOT NULL,
      next_id bigint NOT NULL,
      digest bytea NOT NULL,
      ids bytea NOT NULL,
      PRIMARY KEY (epoch, number)
    );
    ${deleteAll(deletions)};
    CREATE OR REPLACE FUNCTION ${guard}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF current_setting('internd.schema', true) IS DISTINCT FROM '2' THEN
        RAISE 'the store now has schema version 2: upgrade this internd';
      END IF;
      RETURN NULL;
    END $$;
    CREATE TRIGGER internd_refuse_version_1
      AFTER INSERT OR DELETE OR UPDATE OF next_id, max_strings ON ${namespaces}
      FOR EACH ROW EXECUTE FUNCTION ${guard}();
    ${setVersion(tables, 2)}`;
}

/**
 * ANALYZE keeps samples of a column, where they outlive their rows. This stops it; and setting the
 * column's type again, which rewrites nothing, is how a role drops the samples that there are.
 */
function withoutStatistics(table: string, column: string): string {
  return `ALTER TABLE ${table} ALTER COLUMN ${column} TYPE bytea, ALTER COLUMN ${column} SET STATISTICS 0`;
}

/** What a node of any version passes over, and so needs no new one. */
function addTimelines({ chunks }: Tables): string {
  return `
    ALTER TABLE ${chunks} ADD COLUMN IF NOT EXISTS timeline bytea;
    ${withoutStatistics(chunks, 'payload')};
    ALTER TABLE ${chunks} ALTER COLUMN payload SET STORAGE EXTERNAL`;
}

/** Skips and labels, which a node of version 2 would take for a loss. */
function toVersion3(tables: Tables): string {
  const { namespaces, chunks, deletions, guard } = tables;
  return `
    LOCK TABLE ${namespaces};
    ${addTimelines(tables)};
    ALTER TABLE ${deletions} ADD COLUMN IF NOT EXISTS timeline bytea;
    ${[namespaces, chunks, deletions].map((table) => withoutStatistics(table, 'digest')).join(';')};
    CREATE OR REPLACE FUNCTION ${guard}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF current_setting('internd.version', true) IS DISTINCT FROM '3' THEN
        RAISE 'the store now has schema version 3: upgrade this internd';
      END IF;
      RETURN NULL;
    END $$;
    DROP TRIGGER internd_refuse_version_1 ON ${namespaces};
    CREATE TRIGGER internd_refuse_earlier_versions AFTER INSERT OR DELETE OR UPDATE ON ${namespaces}
      FOR EACH ROW EXECUTE FUNCTION ${guard}();
    ${setVersion(tables, 3)}`;
}

/** Any node may make it, since a node of any version can do without it. */
export function createLeases({ leases }: Tables): string {
  return `CREATE TABLE IF NOT EXISTS ${leases} (node text PRIMARY KEY, expires timestamptz NOT NULL, heard jsonb NOT NULL)`;
}

/**
 * Usage entries, and the settings for expiry and the rate limit. A running node of version 3 halts
 * a namespace at its first usage entry. It is refused a lease too, or every later delete in that
 * namespace would wait for it.
 */
function toVersion4(tables: Tables): string {
  const { namespaces, deletions, leases, guard } = tables;
  return `
    ALTER TABLE ${namespaces}
      ADD COLUMN expire_after_seconds bigint,
      ADD COLUMN max_new_per_minute bigint;
    ALTER TABLE ${deletions}
      ADD COLUMN IF NOT EXISTS usage bytea,
      ADD COLUMN IF NOT EXISTS generation bigint,
      ADD COLUMN IF NOT EXISTS run_length bigint;
    CREATE OR REPLACE FUNCTION ${guard}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF coalesce(nullif(current_setting('internd.max_version', true), '')::integer, 0) < 4 THEN
        RAISE 'the store now has schema version 4: upgrade this internd';
      END IF;
      RETURN NULL;
    END $$;
    ${createLeases(tables)};
    DROP TRIGGER IF EXISTS internd_refuse_earlier_versions ON ${leases};
    CREATE TRIGGER internd_refuse_earlier_versions AFTER INSERT OR UPDATE ON ${leases}
      FOR EACH ROW EXECUTE FUNCTION ${guard}();
    ${setVersion(tables, 4)}`;
}

export async function ensureDefaultNamespace(query: Query, { namespaces }: Tables): Promise<void> {
  await query(
    `INSERT INTO ${namespaces} (name, epoch) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING`,
    [DEFAULT_NAMESPACE, newEpoch()],
  );
}

export async function versionOf(query: Query, { schema }: Tables): Promise<number> {
  const [{ version }] = await query<{ version: number | null }>(
    `SELECT max(version) AS version FROM ${schema}`,
  );
  if (version !== null) return version;
  throw new DatabaseFailure(
    'refused',
    `${schema} is empty, as it is while a dump is being put back`,
  );
}

/** A query on the catalogue sees what another node has just committed; a cached lookup may not. */
const FIND_STORES = `
  SELECT nspname AS schema, array_position(current_schemas(false), nspname) AS place,
    pg_has_role(relowner, 'MEMBER') OR has_table_privilege(pg_class.oid, 'INSERT') AS is_ours
  FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE relname = 'internd_schema' AND relkind = 'r' ORDER BY place`;

/** Finds the store, or makes one. A second is made only where the URL names its schema. */
export function ensureSchema(query: Query, namesSchema: boolean, creates = true): Promise<Tables> {
  return inTransaction(query, async () => {
    await query(LOCK_CATALOGUE);
    const stores = await query<{ schema: string; place: number | null; is_ours: boolean }>(
      FIND_STORES,
    );
    const onPath = stores.find(({ place }) => place !== null);
    const elsewhere = stores.find(({ is_ours }) => is_ours);
    if (!onPath && elsewhere && !namesSchema) {
      throw new Error(
        `There is a store in the schema "${elsewhere.schema}", which is not on the role's search_path; a new one would give its ids again. Add ?options=-csearch_path%3DNAME to --postgres, with that schema's name, or another for a second store.`,
      );
    }
    if (!onPath && !creates)
      throw new Error('The database holds no internd store; check --postgres.');
    const [{ schema }] = onPath
      ? [onPath]
      : await query<{ schema: string | null }>('SELECT current_schema() AS schema');
    if (schema === null)
      throw new Error('No schema on the search_path exists; create one for the store.');
    const tables = tablesIn(schema);
    if (!onPath) {
      await query(`${createTables(tables)}; ${addTimelines(tables)}`);
      await ensureDefaultNamespace(query, tables);
    }
    const version = await versionOf(query, tables);
    if (version <= LATEST_SCHEMA) return tables;
    throw new Error(
      `The database has schema version ${version}, and this internd reads up to version ${LATEST_SCHEMA}; upgrade internd.`,
    );
  });
}

/**
 * Within a transaction that has the catalogue's lock, takes the store to at least `version`, and
 * gives it timelines. Returns whether it has those: a role that does not own the tables can still
 * write to them as they are.
 */
export async function upgradeSchema(
  query: Query,
  tables: Tables,
  version: number,
): Promise<boolean> {
  const about = `SELECT pg_has_role(relowner, 'USAGE') AS owns,
      EXISTS (SELECT FROM pg_attribute WHERE attrelid = pg_class.oid AND attname = 'timeline') AS has_timelines
    FROM pg_class WHERE oid = $1::regclass`;
  const from = await versionOf(query, tables);
  const [found] = await query<{ owns: boolean; has_timelines: boolean }>(about, [tables.chunks]);
  const steps = [
    ...(found.owns && !found.has_timelines ? [addTimelines(tables)] : []),
    ...[toVersion2, toVersion3, toVersion4]
      .slice(from - 1, version - 1)
      .map((step) => step(tables)),
  ];
  if (steps.length > 0)
    await query(`SET LOCAL lock_timeout = ${UPGRADE_LOCK_MS}; ${steps.join(';')}`);
  return found.owns || found.has_timelines;
}
