/* What `encode` and `decode` need of a file, whatever its format. */
import type { Operation } from '../wire/wire.js';
import type { Strings } from './resolving.js';

export interface Column {
  readonly name: string;
  /** The index of its namespace. */
  readonly group: number;
}

/** What the user has said of delimited text. The rest is found from the first rows. */
export interface CsvOptions {
  readonly hasHeader: boolean;
  /** From 1. It also says that no later line is a header. */
  readonly headerLine?: number;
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
  /** Empty if `decode` is to take the columns, and their namespaces, from what the file records. */
  readonly columns: readonly Column[];
  /** The group for a column that the file records as holding the ids of `namespace`. */
  readonly groupOf: (namespace: string) => number;
  readonly format?: 'csv' | 'jsonl' | 'parquet';
  readonly encoding?: string;
  readonly csv: CsvOptions;
  /** Whether integers and UUIDs are taken as the text they have in CSV. Undefined if not said. */
  readonly asText?: boolean;
  /** If given, a chosen column stays, and the result follows it under its name plus this suffix. */
  readonly suffix?: string;
  /** The id to write for a string that the mapper has no id for, in place of null. */
  readonly unknownId?: number;
  /** The id to write for a missing value: null, or an empty string that can have no id. */
  readonly missingId?: number;
  /**
   * Reports input that may be misread. The message names the place, the cause and the flag that
   * settles it. Under --strict this throws, so call it before that place's values go to the mapper.
   */
  readonly warn: (message: string) => void;
}

/** A warning that --strict has turned into a stop. */
export class StrictError extends Error {
  constructor(warning: string) {
    super(`${warning} (Stopped by --strict.)`);
  }
}

/** The namespace that gave a column's ids. An epoch tells two namespaces of one name apart. */
export interface Origin {
  readonly namespace: string;
  readonly epoch: string;
}

/** The namespaces that a table's values go to. */
export interface Mapper {
  /** Whether the empty string may have an id. */
  readonly takesEmpty: boolean;
  /** Both are in the binary format. An error's index is that of an element of the request. */
  map(group: number, request: Buffer): Promise<Buffer>;
  /** The strings of any number of ids, a few MiB at a time. Use it, and not `map`, to decode. */
  resolve(group: number, ids: Buffer): AsyncGenerator<Strings>;
  /** For a format that can record where its ids came from. */
  originOf(group: number): Promise<Origin>;
}

export interface Piece {
  readonly bytes: Uint8Array;
  /** The rows up to its end. */
  readonly rows: number;
  /** The cells up to its end whose string had no id. A piece that leaves it out adds none. */
  readonly unknownCells?: number;
}

/** A file whose start has been read and understood. Nothing has been interned yet. */
export interface Table {
  /** The chosen columns whose origin the file records. `decode` warns if it uses another. */
  readonly origins?: readonly (Column & Origin)[];
  /** How it is read, and its first rows as they were understood. */
  describe(): Promise<{ dialect: string; rows: unknown[] }>;
  /** The file again, with the values of its chosen columns replaced. */
  transcode(mapper: Mapper): AsyncGenerator<Piece>;
  /** Refuses, or warns of, the first rows as `transcode` would, before the store is opened. */
  check?(): void;
  /** In place of `transcode`: the values of the chosen columns, each of which has its own group. */
  cells?(): AsyncGenerator<Cells>;
  /** Frees what the table holds beside its source. */
  close?(): void;
}

/** Some rows of a table. Blank lines, comments and rows of empty cells are left out. */
export interface Cells {
  /**
   * For each group, a string for each row, in the binary format. A number is its text. Null, a key
   * that is absent and an empty cell with no quotes are missing.
   */
  readonly columns: Buffer[];
  readonly rows: number;
  /** The line of each row, from 1. */
  readonly lines: Uint32Array;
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
  /** Whether it is one of the files of a directory, or of several that were named. */
  readonly isPart?: boolean;
}
