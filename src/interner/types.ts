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

export interface ClientOptions {
  /** Such as `http://127.0.0.1:7070`. It may have a path, for a server behind a proxy. */
  readonly url: string | URL;
  readonly namespace?: string;
  readonly token?: string;
  /** How many strings to remember in each direction. 0 turns the cache off. Default: 100,000. */
  readonly cacheSize?: number;
  /** How long the server may stay silent, on each try. Default: 30,000. */
  readonly timeoutMs?: number;
  /** Further tries after a 503 or a lost connection. Default: 6, over about five seconds. */
  readonly retries?: number;
  /** The most elements in one request. Default: 10,000. */
  readonly maxBatch?: number;
}

export interface SearchOptions {
  /** Entries in each request. Default: 1,000. */
  readonly pageSize?: number;
}

export interface ExportOptions {
  /** The first id. Default: 0. */
  readonly from?: number;
}
