import { type Allocator, allocOrThrow } from '../allocators/allocator.js';
import { InterndError } from '../codec/errors.js';
import { HASH, type KeyList, needsId, nextKey } from '../codec/key-list.js';
import { isEqual, LENGTH, NO_ID, type Packed } from '../codec/packed.js';
import type { Quota } from '../codec/wire.js';
import { NULL, WORD_BYTES } from '../memory/heap.js';
import type { Table } from './table.js';

export function isLimited(quota: Quota): boolean {
  return quota.maxStrings !== null || quota.maxBytes !== null;
}

/** Whether the table has room for that many more strings and bytes. Needs the writer lock. */
export function hasRoom(table: Table, quota: Quota, strings: number, bytes: number): boolean {
  return (
    table.count + strings <= (quota.maxStrings ?? Infinity) &&
    table.stringBytes + bytes <= (quota.maxBytes ?? Infinity)
  );
}

export function quotaExceeded(quota: Quota, index?: number): InterndError {
  const limits = [
    quota.maxStrings === null ? [] : `${quota.maxStrings} strings`,
    quota.maxBytes === null ? [] : `${quota.maxBytes} bytes`,
  ].flat();
  return new InterndError(
    'QUOTA_EXCEEDED',
    `The new strings would take the namespace past its quota of ${limits.join(' and ')}. Raise the quota, or intern with ?onQuota=null to get null for them.`,
    index,
  );
}

/**
 * Throws unless all of a batch's new strings fit, each counted once. The table is not touched, so
 * a refusal keeps no memory. Needs the writer lock, and keys that have been looked up.
 */
export function checkQuota(
  table: Table,
  quota: Quota,
  keys: KeyList,
  misses: number,
  scratch: Allocator,
): void {
  const { words, first, end } = keys;
  if (hasRoom(table, quota, misses, (end - first) * WORD_BYTES)) return;

  const slots = 2 ** Math.ceil(Math.log2(2 * misses));
  const seen = allocOrThrow(scratch, slots * WORD_BYTES, WORD_BYTES, true);
  try {
    let strings = 0;
    let bytes = 0;
    for (let key = first, index = 0; key < end; key = nextKey(words, key), index++) {
      if (!needsId(words, key) || table.idOf(key) !== NO_ID) continue;
      let slot = words[key + HASH] & (slots - 1);
      while (words[seen + slot] !== NULL && !isEqual(words, key, words[seen + slot] as Packed)) {
        slot = (slot + 1) & (slots - 1);
      }
      if (words[seen + slot] !== NULL) continue;
      words[seen + slot] = key;
      bytes += words[key + LENGTH];
      if (!hasRoom(table, quota, ++strings, bytes)) throw quotaExceeded(quota, index);
    }
  } finally {
    scratch.free(seen, slots * WORD_BYTES, WORD_BYTES);
  }
}
