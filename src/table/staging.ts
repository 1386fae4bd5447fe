/* Batches of writes. The ids that they give stay invisible until the caller makes them durable. */
import type { Allocator } from '../allocators/allocator.js';
import { InterndError } from '../codec/errors.js';
import { type KeyList, MISSING_CELL, needsId, nextKey } from '../codec/key-list.js';
import { ID, LENGTH, NO_ID, type Packed } from '../codec/packed.js';
import type { Quota } from '../codec/wire.js';
import type { WordList } from '../codec/word-list.js';
import { checkQuota, hasRoom, isLimited, quotaExceeded } from './quota.js';
import type { Table } from './table.js';

/** A batch is inserted in slices of this many keys, which gives other writers their turn. */
export const SLICE_KEYS = 1024;

/** If most of a slice's first keys are new, the rest are not looked up before the lock. */
const SAMPLE_KEYS = 32;

/** What a batch has done so far. It is kept up to date, since a batch may throw part way. */
export interface Progress {
  created: number;
  /** Keys that were left without an id. */
  misses: number;
  /** The durable count at which all that the batch saw or gave may be shown. */
  needsDurable: number;
}

export type OnQuota = 'error' | 'null';

function skip(keys: KeyList, first: Packed, most: number): Packed {
  const { words, end } = keys;
  if (keys.count <= most) return end;
  let key = first;
  for (let count = 0; count < most && key < end; count++) key = nextKey(words, key);
  return key;
}

function stage(table: Table, progress: Progress, write: () => void): void {
  table.withLock(() => {
    const before = table.count;
    try {
      write();
    } finally {
      progress.created += table.count - before;
      progress.needsDurable = table.count;
    }
  });
}

/** Hashes a slice, gives it what ids are worth finding with no lock, and says if any may be new. */
function lookAhead(table: Table, keys: KeyList, first: Packed, end: Packed): boolean {
  const rest = skip(keys, first, SAMPLE_KEYS);
  const misses = table.find(first, rest, table.durable);
  if (misses <= SAMPLE_KEYS / 2) return misses + table.find(rest, end, table.durable) > 0;
  table.hash(rest, end);
  return true;
}

/** Returns how many keys did not fit. */
function insertWhatFits(table: Table, quota: Quota, keys: KeyList): number {
  const { words, end } = keys;
  let misses = 0;
  for (let key = keys.first; key < end; key = nextKey(words, key)) {
    if (!needsId(words, key)) continue;
    const fits = hasRoom(table, quota, 1, words[key + LENGTH]);
    words[key + ID] = fits ? table.insert(key) : table.idOf(key);
    if (words[key + ID] === NO_ID) misses++;
  }
  return misses;
}

/** Gives every key its id, left to right. */
export function intern(
  table: Table,
  keys: KeyList,
  rules: { readonly quota: Quota; readonly onQuota: OnQuota },
  scratch: Allocator,
  progress: Progress,
): void {
  if (!isLimited(rules.quota)) {
    for (let next = keys.first; next < keys.end;) {
      const first = next;
      const end = (next = skip(keys, first, SLICE_KEYS));
      if (!lookAhead(table, keys, first, end)) continue;
      stage(table, progress, () => table.insertAll(first, end));
    }
    return;
  }
  // A batch fits or is refused as a whole, so under a quota it holds the lock throughout.
  const misses = table.find(keys.first, keys.end, table.durable);
  if (misses === 0) return;
  stage(table, progress, () => {
    if (rules.onQuota === 'null') {
      progress.misses = insertWhatFits(table, rules.quota, keys);
    } else {
      checkQuota(table, rules.quota, keys, misses, scratch);
      table.insertAll(keys.first, keys.end);
    }
  });
}

/** Adds keys that the caller knows to be new and distinct, as a log's are. */
export function append(table: Table, keys: KeyList, progress: Progress): void {
  table.hash(keys.first, keys.end);
  stage(table, progress, () => table.insertAll(keys.first, keys.end));
}

function conflict(id: number, actual: number, count: number, index: number): InterndError {
  const problem =
    id > count
      ? `Id ${id} leaves a gap: the next id here is ${count}.`
      : actual === NO_ID
        ? `Id ${id} already stands for another string here.`
        : `The string of id ${id} already has id ${actual >>> 0} here.`;
  const remedy = 'Import into an empty namespace, or one that holds the start of the same export.';
  return new InterndError('IMPORT_CONFLICT', `${problem} ${remedy}`, index);
}

/** Returns false if the key is new and does not fit. */
function assignOne(table: Table, key: Packed, id: number, fits: boolean, index: number): boolean {
  const { count } = table;
  const actual = id === count && fits ? table.insert(key) : table.idOf(key);
  if (actual === NO_ID && id === count) return false;
  if (actual >>> 0 !== id) throw conflict(id, actual, count, index);
  return true;
}

/**
 * Gives each key the id that stands beside it in `ids`, as an import does. Keys that
 * have theirs already are skipped. It stops at the first conflict, and keeps what came before.
 */
export function assign(
  table: Table,
  keys: KeyList,
  ids: WordList,
  quota: Quota,
  progress: Progress,
): void {
  const { words } = keys;
  for (let key = keys.first, index = 0; key < keys.end;) {
    const end = skip(keys, key, SLICE_KEYS);
    table.find(key, end, table.durable);
    stage(table, progress, () => {
      for (; key < end; key = nextKey(words, key), index++) {
        const length = words[key + LENGTH];
        if (length === MISSING_CELL || words[key + ID] === ids.at(index)) continue;
        const fits = hasRoom(table, quota, 1, length);
        if (!assignOne(table, key, ids.at(index) >>> 0, fits, index)) {
          throw quotaExceeded(quota, index);
        }
      }
    });
  }
}
