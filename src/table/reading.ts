/* Reads of a whole list of keys or ids, a run at a time. None takes a lock. */
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { NONE } from './wasm/contract.js';
import { unsigned } from './wasm/exports.js';
import { RUN_KEYS } from './wasm/kernel.js';
import type { SearchQuery } from './segment.js';
import type { Table } from './table.js';

/** Hashes and finds the keys. Returns the misses: all, or those up to the first run with any. */
export function findAll(table: Table, visibleIds: number, stopsAtMiss = false): number {
  const { kernel } = table;
  const count = kernel.keyCount;
  let misses = 0;
  for (let first = 0, end; first < count && !(stopsAtMiss && misses > 0); first = end) {
    end = kernel.runEnd(first, count);
    table.hash(first, end);
    misses += table.find(first, end, visibleIds);
  }
  return misses;
}

/** Makes the keys those of each run of the kernel's ids in turn, with no strings yet. */
export function forIdRuns(table: Table, visit: (firstIndex: number) => void): void {
  const { call, keys, ids } = table.kernel;
  const count = ids.length / WORD_BYTES;
  for (let first = 0; first < count; first += RUN_KEYS) {
    call.keysOfIds(keys.pointer, ids.pointer, first, Math.min(count, first + RUN_KEYS));
    visit(first);
  }
}

/** Gives the strings of the kernel's ids to `visit`, as runs of keys. A miss is a missing key. */
export function readIds(
  table: Table,
  visibleIds: number,
  visit: (first: number, end: number, firstIndex: number) => void,
): void {
  forIdRuns(table, (firstIndex) => {
    table.measure(visibleIds);
    for (let first = 0, end; first < table.kernel.keyCount; first = end) {
      visit(first, (end = table.fill(first)), firstIndex);
    }
  });
}

/** Makes the keys the ids from `firstId` on, measured: a run's worth, and none from `endId` on. */
export function measureRange(table: Table, firstId: number, endId: number): void {
  const { call, keys } = table.kernel;
  call.keysOfRange(keys.pointer, firstId, Math.min(endId, firstId + RUN_KEYS));
  table.measure(endId);
}

/** The ids of the first strings in byte order, merged from all the segments. */
export function search(table: Table, query: SearchQuery, visibleIds: number): number[] {
  const lists = table.segments.map((segment) => segment.search(query, visibleIds).reverse());
  const headOf = (ids: number[]): { ids: number[]; bytes: Buffer } => ({
    ids,
    bytes: table.stringOf(ids[ids.length - 1])?.bytes ?? Buffer.alloc(0),
  });
  const heads = lists.filter((ids) => ids.length > 0).map(headOf);
  const found: number[] = [];
  while (heads.length > 1 && found.length < query.limit) {
    const [{ ids }] = heads.sort((left, right) => left.bytes.compare(right.bytes)).splice(0, 1);
    found.push(...ids.splice(-1));
    if (ids.length > 0) heads.push(headOf(ids));
  }
  return found.concat(heads.at(0)?.ids.reverse() ?? []).slice(0, query.limit);
}

/**
 * The durable id of the string in the home kernel's `single`, or null. Undefined if the table has a
 * segment in another heap, which only the lists reach.
 */
export function findSingle(table: Table, lengthBytes: number): number | null | undefined {
  const { durable, segments, kernel, secretPointer } = table;
  for (let at = 0; at < segments.length; at++) {
    if (segments[at].place.index !== 0) return undefined;
    const id = unsigned(
      kernel.call.findSingle(segments[at].pointer, secretPointer, lengthBytes, durable),
    );
    if (id < durable) return id;
  }
  return null;
}

/** What `take` makes of the string of a durable id, which is at the start of bytes that are only lent. */
export function fetchSingle<T>(
  table: Table,
  id: number,
  take: (bytes: Buffer, length: number) => T,
): T | null {
  const { durable, segments } = table;
  for (let at = 0; id < durable && at < segments.length; at++) {
    const { call, single } = segments[at].place.kernel;
    const length = call.fetchSingle(segments[at].pointer, id);
    if (length === NONE) continue;
    const bytes = length > single.length ? table.stringOf(id)?.bytes : single;
    return bytes ? take(bytes, length) : null;
  }
  return null;
}
