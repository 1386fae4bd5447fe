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

export interface NamespaceInfo extends Quota {
  readonly name: string;
  readonly epoch: string;
  /** The ids given, and how many of them are retired. */
  readonly strings: number;
  readonly deleted: number;
  /** Of the strings that are still there. */
  readonly bytes: number;
}

export interface BackupSummary {
  readonly namespaces: number;
  /** The ids given in them, retired ones too. */
  readonly ids: number;
}

/** One namespace's file in a backup. */
export interface BackupFile {
  readonly name: string;
  readonly pieces: AsyncIterable<Uint8Array>;
}

/** The most ids in the `deletes` of one line of an export. */
export const MAX_LINE_DELETES = 20_000;
