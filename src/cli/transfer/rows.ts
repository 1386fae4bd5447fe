/*
 * The rows of a table that is being imported, packed one after another into 32-bit words, so that
 * millions are copied, hashed and sorted with no object for each.
 *
 *   row:  0 the key to sort by | 1 its place in the input | 2 the string's length, or MISSING
 *         3.. the string's bytes, filled up to a whole word with zeroes
 *
 * From its length on, a row is a string in the binary format.
 */
import { WORD_BYTES } from '../../wire/frames.js';
import { MISSING } from '../../wire/wire.js';

export const KEY = 0;
export const PLACE = 1;
export const LENGTH = 2;
export const STRING = 3;

export type Rows = Uint32Array;

/** The bytes of the string of the row at `row`. A missing string has none. */
function stringBytesAt(rows: Rows, row: number): number {
  const length = rows[row + LENGTH];
  return length === MISSING ? 0 : length;
}

/** Where the next row starts. */
export function rowEnd(rows: Rows, row: number): number {
  return row + STRING + ((stringBytesAt(rows, row) + WORD_BYTES - 1) >>> 2);
}

export function bytesOf(rows: Rows): Buffer {
  return Buffer.from(rows.buffer, rows.byteOffset, rows.byteLength);
}

/** A view, which changes with the rows. */
export function stringAt(rows: Rows, row: number): Buffer {
  const start = rows.byteOffset + (row + STRING) * WORD_BYTES;
  return Buffer.from(rows.buffer, start, stringBytesAt(rows, row));
}

/** An array that is filled again and again, and grows when it must. */
export class WordBuffer {
  length = 0;
  private words = new Uint32Array(0);

  get content(): Uint32Array {
    return this.words.subarray(0, this.length);
  }

  /** Adds `count` words that the caller is to fill, and returns them. */
  extend(count: number): Uint32Array {
    if (this.length + count > this.words.length) {
      const { content } = this;
      this.words = new Uint32Array(Math.ceil(1.5 * (this.length + count)));
      this.words.set(content);
    }
    return this.words.subarray(this.length, (this.length += count));
  }

  /** Drops the content, and returns `count` words that the caller is to fill. */
  reset(count: number): Uint32Array {
    this.length = 0;
    return this.extend(count);
  }
}

/** Rows as a reader gives them. */
export interface Batch {
  readonly ids: Uint32Array;
  /** In the binary format, one for each id. */
  readonly strings: Buffer;
  /** The line of each in its file, or its row in Parquet, from 1. */
  readonly lines: Uint32Array;
}

/** Packs a batch, with its ids as the keys. A row's place is its line plus `placesBefore`. */
export function pack({ ids, strings, lines }: Batch, placesBefore: number, into: WordBuffer): Rows {
  const rows = into.reset(ids.length * STRING + Math.ceil(strings.length / WORD_BYTES));
  const view = new DataView(strings.buffer, strings.byteOffset, strings.length);
  let from = 0;
  let to = 0;
  for (let index = 0; index < ids.length; index++) {
    const length = view.getUint32(from, true);
    rows[to + KEY] = ids[index];
    rows[to + PLACE] = placesBefore + lines[index];
    rows[to + LENGTH] = length;
    to += STRING;
    from += WORD_BYTES;
    const end = length === MISSING ? from : from + length;
    for (; from + WORD_BYTES <= end; from += WORD_BYTES) rows[to++] = view.getUint32(from, true);
    // The last bytes are the high ones of the word that ends with the string.
    if (from < end)
      rows[to++] = view.getUint32(end - WORD_BYTES, true) >>> (8 * (from + WORD_BYTES - end));
    from = end;
  }
  return rows.subarray(0, to);
}

/** The ids and the strings of rows that are keyed by id, each as the body of a request. */
export function unpack(rows: Rows): { ids: Buffer; strings: Buffer } {
  const ids = new Uint32Array(rows.length / STRING);
  const strings = Buffer.allocUnsafe(rows.byteLength);
  const view = new DataView(strings.buffer, strings.byteOffset, strings.length);
  let count = 0;
  let to = 0;
  for (let row = 0, end; row < rows.length; row = end) {
    end = rowEnd(rows, row);
    ids[count++] = rows[row + KEY];
    for (let from = row + LENGTH, at = to; from < end; at += WORD_BYTES)
      view.setUint32(at, rows[from++], true);
    to += WORD_BYTES + stringBytesAt(rows, row);
  }
  return { ids: bytesOf(ids.subarray(0, count)), strings: strings.subarray(0, to) };
}

/** Where the first of some sorted rows starts whose key is at least `key`, or else their end. */
export function firstRowFrom(rows: Rows, key: number): number {
  let row = 0;
  while (row < rows.length && rows[row + KEY] < key) row = rowEnd(rows, row);
  return row;
}
