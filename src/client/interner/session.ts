/* What the client, the library and the commands need of a store, whether it is here or across HTTP. */
import { isCode } from '../../wire/errors.js';
import type {
  BackupFile,
  NamespaceInfo,
  NamespaceSettings,
  Operation,
  WireEntry,
} from '../../wire/wire.js';
import type { Cache } from './cache.js';
import type { StringId, Value } from './types.js';

/** What an answer is true of. */
export interface Answered {
  readonly body: Buffer;
  /** How many ids were retired by then. */
  readonly deleted: number;
}

export interface SearchPage {
  readonly entries: WireEntry[];
  readonly next: string | null;
}

/** What a session remembers of its answers. */
export interface SessionCache {
  /** The most ids that an answer has said are retired. The cache is emptied when it grows. */
  readonly deleted: number;
  readonly ids: Cache<string, StringId>;
  readonly strings: Cache<StringId, string>;
  remember(
    answer: Answered,
    ids: readonly (StringId | null)[],
    values: readonly (Value | null)[],
  ): void;
}

/**
 * A caller's time in one history of a namespace. Once the namespace has another, every call throws
 * EPOCH_MISMATCH.
 */
export interface Session {
  readonly cache?: SessionCache;
  /** Throws if the session is over. */
  check(): void;
  batch(operation: Operation, format: 'lines' | 'frames', body: Uint8Array): Promise<Answered>;
  /** The body is in the binary format. Returns how many were there. */
  delete(by: 'strings' | 'ids', body: Uint8Array): Promise<number>;
  search(prefix: Uint8Array, limit: number, cursor: string | undefined): Promise<SearchPage>;
  /** In blocks of whole lines. */
  export(from: number, hasDeletes: boolean): AsyncIterable<Buffer>;
  /** The lines are UTF-8. Returns how many ids were not there before. */
  import(lines: AsyncIterable<Uint8Array>): Promise<number>;
}

/** A whole store. */
export interface Connection {
  session(name: string): Session;
  namespaces(): Promise<NamespaceInfo[]>;
  info(name: string): Promise<NamespaceInfo>;
  /** Sets the fields that the change has, and keeps the others. `upsert` creates a missing namespace. */
  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: 'update' | 'upsert',
  ): Promise<NamespaceInfo>;
  compact(name: string): Promise<NamespaceInfo>;
  skip(name: string, count: number): Promise<NamespaceInfo>;
  drop(name: string): Promise<void>;
  backupFiles(): AsyncIterable<BackupFile>;
  close(): Promise<void>;
}

/** Creates the namespace if need be, and sets the settings that are given. It keeps the others. */
export async function ensureNamespace(
  connection: Connection,
  name: string,
  given: Partial<NamespaceSettings> = {},
): Promise<NamespaceInfo> {
  // A token that may not change a namespace may still use one that exists.
  const isChange = Object.values(given).some((value) => value !== undefined);
  const known = isChange
    ? undefined
    : await connection.info(name).catch((error: unknown) => {
        if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
      });
  return known ?? connection.put(name, given, 'upsert');
}
