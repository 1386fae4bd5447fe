/** What the server and its clients agree on, beside the errors. */

export const MAX_ID = 2 ** 32 - 2;

/** In the binary format, as an id or as a length. */
export const MISSING = 0xffffffff;

export const DEFAULT_NAMESPACE = 'default';
export const NAMESPACE_PATTERN = /^[a-z0-9][a-z0-9_.-]{0,63}$/;

export function checkNamespaceName(name: unknown): void {
  if (typeof name === 'string' && NAMESPACE_PATTERN.test(name)) return;
  throw new TypeError('namespace must be up to 64 of a-z, 0-9, _, . and -, like "tenant.a".');
}

export const EPOCH_HEADER = 'internd-epoch';
export const DELETED_HEADER = 'internd-deleted';
export const TIMELINE_HEADER = 'internd-timeline';
/** A namespace's `expireAfterSeconds`, sent only while it is set. */
export const EXPIRE_AFTER_HEADER = 'internd-expire-after';
export const CREATED_HEADER = 'internd-created';

export const MEDIA_TYPES = {
  json: 'application/json',
  lines: 'text/plain',
  frames: 'application/octet-stream',
} as const;

export const NDJSON = 'application/x-ndjson';

export type Operation = 'intern' | 'lookup' | 'resolve';

export type Format = keyof typeof MEDIA_TYPES;

export type WireValue = string | { base64: string };

export interface WireEntry {
  id: number;
  /** Null for a retired id. */
  string: WireValue | null;
  /** For a run of skipped ids: how many there are, from `id` on. */
  count?: number;
}

/** Null is no limit. */
export interface Quota {
  readonly maxStrings: number | null;
  readonly maxBytes: number | null;
}

export const NO_QUOTA: Quota = { maxStrings: null, maxBytes: null };

/** All that can be set on a namespace. Null turns a setting off. */
export interface NamespaceSettings extends Quota {
  /** A string is kept for at least this long after it was last interned. */
  readonly expireAfterSeconds: number | null;
  /** The most new strings that one node takes in any 60 seconds. */
  readonly maxNewPerMinute: number | null;
}

export const NO_SETTINGS: NamespaceSettings = {
  ...NO_QUOTA,
  expireAfterSeconds: null,
  maxNewPerMinute: null,
};

export const SETTING_NAMES = Object.keys(NO_SETTINGS) as readonly (keyof NamespaceSettings)[];

/** A change sets the fields that it has, and keeps those that are missing or undefined. */
export function changedSettings(
  settings: NamespaceSettings,
  change: Partial<NamespaceSettings>,
): NamespaceSettings {
  const changed = { ...settings };
  for (const name of SETTING_NAMES) if (change[name] !== undefined) changed[name] = change[name];
  return changed;
}

/** Which namespaces a change of settings is for: only a new one, only one that exists, or either. */
export type PutMode = 'create' | 'update' | 'upsert';

export interface NamespaceInfo extends Quota {
  readonly name: string;
  readonly epoch: string;
  /** The ids given, and how many of them are retired. */
  readonly strings: number;
  readonly deleted: number;
  /** Of the strings that are still there. */
  readonly bytes: number;
  /** These two are there only while they are set. */
  readonly expireAfterSeconds?: number;
  readonly maxNewPerMinute?: number;
}

export function infoOf(
  counts: Omit<NamespaceInfo, keyof NamespaceSettings>,
  { maxStrings, maxBytes, expireAfterSeconds, maxNewPerMinute }: NamespaceSettings,
): NamespaceInfo {
  return {
    ...counts,
    maxStrings,
    maxBytes,
    ...(expireAfterSeconds !== null && { expireAfterSeconds }),
    ...(maxNewPerMinute !== null && { maxNewPerMinute }),
  };
}

export interface BackupSummary {
  readonly namespaces: number;
  /** The ids given in them, retired ones too. */
  readonly ids: number;
}

/** One namespace's file in a backup. */
export interface BackupFile {
  readonly name: string;
  /** It fails with `UNKNOWN_NAMESPACE` if the namespace is dropped while it is read. */
  readonly pieces: AsyncIterable<Uint8Array>;
  /** After such a failure, has the source give the namespace that now has the name, if there is one. */
  readonly requeue?: () => void;
}

/** The most ids in the `deletes` of one line of an export. */
export const MAX_LINE_DELETES = 20_000;
