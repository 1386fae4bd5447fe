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
  /** For a run of ids that were skipped: how many there are, from `id` on. */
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

  /** Deletes values, or the values of ids, and retires their ids. Returns how many were there. */
  delete(input: Value | StringId | readonly Value[] | readonly StringId[]): Promise<number>;

  /** The entries that start with `prefix`, in byte order. */
  search(prefix?: Value, options?: SearchOptions): AsyncGenerator<Entry>;

  /** All entries, in id order. Retired ids are left out, unless they are asked for. */
  export(options?: ExportOptions & { includeRetired?: false }): AsyncGenerator<Entry>;
  export(
    options: ExportOptions & { includeRetired: boolean },
  ): AsyncGenerator<Entry | RetiredEntry>;

  close(): void | Promise<void>;
}
