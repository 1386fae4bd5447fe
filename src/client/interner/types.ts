import type { NamespaceInfo, NamespaceSettings } from '../../wire/wire.js';

declare const brand: unique symbol;

/** An id that the server gave. Cast a number that you stored: `7 as StringId`. */
export type StringId = number & { readonly [brand]: 'StringId' };

/** Text, or any bytes. What comes back is text wherever the bytes are well-formed WTF-8. */
export type Value = string | Uint8Array;

export interface Entry {
  readonly id: StringId;
  readonly string: Value;
}

/** An id whose string was deleted. */
export interface RetiredEntry {
  readonly id: StringId;
  readonly string: null;
  /** For a run of retired ids: how many there are, from `id` on. */
  readonly count?: number;
}

export interface SearchOptions {
  /** Entries in each request. Default: 1,000. */
  readonly pageSize?: number;
}

export interface ExportOptions {
  /** The first id. Default: 0. */
  readonly from?: number;
}

/** The strings that start with a prefix, or those of the ids from `fromId` up to but not including `toId`. */
export type DeleteSelection =
  { readonly prefix: Value } | { readonly fromId: number; readonly toId: number };

export interface DeleteOptions {
  /** Counts what would be deleted, and changes nothing. */
  readonly dryRun?: boolean;
}

export interface ChangesOptions {
  /** That of the last page that you have applied. With none, the feed starts from the beginning. */
  readonly cursor?: string | null;
  /** The most changes in a page, up to 10,000. Default: 1,000. */
  readonly pageSize?: number;
  /** Waits for more changes once it is up to date, through restarts of the server, until `close`. */
  readonly follow?: boolean;
  /** Ends the iteration, with no error. */
  readonly signal?: AbortSignal;
}

export interface ChangesPage {
  /** Applied in order, they give an exact copy. A retired id may come more than once. */
  readonly changes: (Entry | RetiredEntry)[];
  /** Save it with the changes, to go on from here. */
  readonly cursor: string;
}

/**
 * One namespace's strings and ids. A `Client` and a store from `open()` both have it, with the same
 * values and errors. Calls that are made together are sent together.
 *
 * It holds to the history that it first saw. If the namespace is dropped, or a restore has lost ids
 * that it was given, the calls that find out throw EPOCH_MISMATCH; later ones start afresh.
 */
export interface Interner {
  /** The id of each value, which is made if there is none. It is durable when the call resolves. */
  intern(value: Value): Promise<StringId>;
  intern(values: readonly Value[]): Promise<StringId[]>;

  /** The id of each value, or null. */
  lookup(value: Value): Promise<StringId | null>;
  lookup(values: readonly Value[]): Promise<(StringId | null)[]>;

  /** The value of each id, or null. */
  resolve(id: StringId): Promise<Value | null>;
  resolve(ids: readonly StringId[]): Promise<(Value | null)[]>;

  /**
   * Deletes values, the values of ids, or all that a prefix or a range of ids selects, and retires
   * their ids. Returns how many were there.
   */
  delete(
    input: Value | StringId | readonly Value[] | readonly StringId[] | DeleteSelection,
    options?: DeleteOptions,
  ): Promise<number>;

  /** The entries that start with `prefix`, in byte order. */
  search(prefix?: Value, options?: SearchOptions): AsyncGenerator<Entry>;

  /** All entries, in id order. Retired ids are left out, unless they are asked for. */
  export(options?: ExportOptions & { includeRetired?: false }): AsyncGenerator<Entry>;
  export(
    options: ExportOptions & { includeRetired: boolean },
  ): AsyncGenerator<Entry | RetiredEntry>;

  /** The new and the retired ids, in pages. An empty page means that you are up to date. */
  changes(options?: ChangesOptions): AsyncGenerator<ChangesPage>;

  /** Changes the settings that are given, in one atomic step, and keeps the others. Null removes one. */
  configure(settings: Partial<NamespaceSettings>): Promise<NamespaceInfo>;

  close(): void | Promise<void>;
}
