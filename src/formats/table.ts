/* What `encode` and `decode` need of a file, whatever its format. */
import type { Operation } from '../wire/wire.js';

export interface Column {
  readonly name: string;
  /** The index of its namespace. */
  readonly group: number;
}

/** What the user has said of delimited text. The rest is found from the first rows. */
export interface CsvOptions {
  readonly hasHeader: boolean;
  readonly delimiter?: string;
  /** Each of these two is one character, or empty for none. */
  readonly quote?: string;
  readonly comment?: string;
  readonly escape?: 'double' | 'backslash';
  readonly trim?: boolean;
  readonly ragged?: boolean;
  readonly spreadsheet?: boolean;
}

export interface Plan {
  readonly operation: Operation;
  readonly columns: readonly Column[];
  readonly format?: 'csv' | 'jsonl' | 'parquet';
  readonly encoding?: string;
  readonly csv: CsvOptions;
  readonly warn: (message: string) => void;
}

/** The namespaces that a table's values go to. */
export interface Mapper {
  /** Whether the empty string may have an id. */
  readonly takesEmpty: boolean;
  /** Both are in the binary format. An error's index is that of an element of the request. */
  map(group: number, request: Buffer): Promise<Buffer>;
}

export interface Piece {
  readonly bytes: Uint8Array;
  /** The rows up to its end. */
  readonly rows: number;
}

/** A file whose start has been read and understood. Nothing has been interned yet. */
export interface Table {
  /** How it is read, and its first rows as they were understood. */
  describe(): Promise<{ dialect: string; rows: unknown[] }>;
  /** The file again, with the values of its chosen columns replaced. */
  transcode(mapper: Mapper): AsyncGenerator<Piece>;
}

/** How many rows `describe` gives. */
export const SHOWN_ROWS = 5;

export function groupCount(columns: readonly Column[]): number {
  return Math.max(...columns.map(({ group }) => group)) + 1;
}

/** A file's text, in UTF-8. `all` includes the `head`. */
export interface Text {
  readonly head: Buffer;
  readonly isWhole: boolean;
  readonly all: AsyncIterable<Uint8Array>;
}

export interface Source {
  readonly chunks: AsyncIterable<Uint8Array>;
  /** Where the same bytes can be read in any order. */
  readonly path?: string;
}
