/* A namespace's row: its settings, and the head of its log. */
import type { NamespaceSettings } from '../../wire/wire.js';
import type { Query } from './pool.js';
import { type Tables, upgradeSchema, USAGE_SCHEMA, versionOf } from './schema.js';

/** `pg` gives a bigint as a string. */
export interface NamespaceRow {
  name: string;
  epoch: string;
  max_strings: string | null;
  max_bytes: string | null;
  next_id: string;
  digest: Buffer;
  /** From version 2 on. */
  deletions?: string;
  compactions?: string;
  /** From version 4 on. */
  expire_after_seconds?: string | null;
  max_new_per_minute?: string | null;
  /** `fromPrimary` adds whether there is a synchronous standby. */
  has_standby: boolean;
}

function numberOf(column: string | null = null): number | null {
  return column === null ? null : Number(column);
}

export function settingsOf(row: NamespaceRow): NamespaceSettings {
  return {
    maxStrings: numberOf(row.max_strings),
    maxBytes: numberOf(row.max_bytes),
    expireAfterSeconds: numberOf(row.expire_after_seconds),
    maxNewPerMinute: numberOf(row.max_new_per_minute),
  };
}

/**
 * Within a transaction that has the catalogue's lock, sets all of a namespace's settings. It raises
 * the store's version only if they need that.
 */
export async function writeSettings(
  query: Query,
  tables: Tables,
  name: string,
  { maxStrings, maxBytes, expireAfterSeconds, maxNewPerMinute }: NamespaceSettings,
): Promise<void> {
  if (expireAfterSeconds !== null || maxNewPerMinute !== null)
    await upgradeSchema(query, tables, USAGE_SCHEMA);
  const hasAllColumns = (await versionOf(query, tables)) >= USAGE_SCHEMA;
  const more = hasAllColumns ? ', expire_after_seconds = $4, max_new_per_minute = $5' : '';
  await query(
    `UPDATE ${tables.namespaces} SET max_strings = $2, max_bytes = $3${more} WHERE name = $1`,
    [name, maxStrings, maxBytes, ...(hasAllColumns ? [expireAfterSeconds, maxNewPerMinute] : [])],
  );
}
