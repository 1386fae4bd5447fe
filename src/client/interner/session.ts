/* What the client, the library and the commands need of a store, whether it is here or across HTTP. */
import { isCode } from '../../wire/errors.js';
import type {
  BackupFile,
  NamespaceInfo,
  NamespaceSettings,
  Operation,
  WireEntry,
} from '../../wire/wire.js';
import type { AnswerCache, Moment } from './answer-cache.js';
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

/** The strings that start with a prefix, or those of the ids from `fromId` up to but not including `toId`. */
export type Selection =
  { readonly prefix: Uint8Array } | { readonly fromId: number; readonly toId: number };

/** What to delete. A body is in the binary format. */
export type Deletion = Selection | { readonly by: 'strings' | 'ids'; readonly body: Uint8Array };

export interface ChangesRequest {
  readonly cursor: string | undefined;
  readonly limit: number;
  /** How long to wait if there is nothing new. */
  readonly waitMs: number;
  readonly signal?: AbortSignal;
  /** Whether to keep trying for as long as the server is away. */
  readonly outlastsOutages?: boolean;
}

export interface WireChanges {
  readonly changes: WireEntry[];
  readonly cursor: string;
}

/** What a session remembers of its answers. */
export interface SessionCache {
  /** The most ids that an answer has said are retired. The cache is emptied when it grows. */
  readonly deleted: number;
  readonly answers: AnswerCache;
  remember(
    answer: Answered,
    operation: Operation,
    sent: Moment,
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
  /** Returns how many were there. */
  delete(deletion: Deletion, isDryRun: boolean): Promise<number>;
  /** Sets the fields that the change has, and keeps the others. */
  configure(change: Partial<NamespaceSettings>): Promise<NamespaceInfo>;
  changes(request: ChangesRequest): Promise<WireChanges>;
  /** A signal that is aborted when the store or the client is closed. */
  closeSignal(): AbortSignal;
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
  connection: Pick<Connection, 'info' | 'put' | 'session'>,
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
  if (known) return known;
  return connection.put(name, given, 'upsert').catch(async (error: unknown) => {
    if (isChange || !isCode(error, 'FORBIDDEN')) throw error;
    // A token with "create" makes a namespace by its first intern, even of nothing.
    await connection
      .session(name)
      .batch('intern', 'frames', new Uint8Array())
      .catch((refusal: unknown) => {
        throw isCode(refusal, 'UNKNOWN_NAMESPACE') ? error : refusal;
      });
    return connection.info(name);
  });
}
