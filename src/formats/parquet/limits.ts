/*
 * The limits on what a Parquet file may ask of the reader. A few bytes can state any size, so most
 * limits are a fixed allowance plus a share for each byte that the file really has.
 * docs/parquet.md lists them.
 */
import { GIB, MIB } from '../../allocators/primitives/heap.js';

export const MAX_FOOTER_BYTES = 256 * MIB;

/** A page's header may hold statistics, and so two of the page's values. */
export const MAX_PAGE_HEADER_BYTES = 16 * MIB;

/** For the groups of a schema, whose levels must each fit a byte. */
export const MAX_NESTING = 100;

/** For all the dotted names of a schema together. */
export const MAX_NAME_CHARACTERS = 32 * MIB;

/** For the columns that `decode` takes from the file's own record, with no --columns. */
export const MAX_RECORDED_COLUMNS = 2000;

export const MAX_DICTIONARY_VALUES = 2 ** 24;

/** The structs, strings and list elements in a footer or a page's header. */
export function maxMetadataItems(metadataBytes: number): number {
  return Math.min(2 ** 24, 2 ** 20 + Math.floor(metadataBytes / 3));
}

/** The size of one page once it is decompressed. DuckDB writes pages of up to 100 MB. */
export function maxPageBytes(storedBytes: number): number {
  return Math.max(128 * MIB, 64 * storedBytes);
}

/** The values of one column in a whole file, nulls included. */
export function maxColumnValues(fileBytes: number): number {
  return 2 ** 27 + 2 ** 14 * fileBytes;
}

/** All the bytes that reading a file may decompress or expand. */
export function maxExpandedBytes(fileBytes: number): number {
  return GIB + 2 ** 14 * fileBytes;
}

/** Refuses an amount that is over its limit. `what` is such as "a page states 9 bytes". */
export function checkLimit(amount: number, limit: number, what: string): void {
  if (amount > limit) throw new Error(`${what}, which is over the limit of ${limit}`);
}
