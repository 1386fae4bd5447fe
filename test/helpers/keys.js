import { viewOf } from '#dist/src/codec/ascii.js';
import { KeyList, MISSING_CELL, nextKey } from '#dist/src/codec/key-list.js';
import { NO_LIMITS } from '#dist/src/codec/limits.js';
import { bytesOf, ID, LENGTH, NO_ID } from '#dist/src/codec/packed.js';

/** Here a key is a Latin-1 string: a character for each byte, so JavaScript's order is byte order. */
export function keyList(heap, allocator, keys) {
  const list = new KeyList(heap, allocator, NO_LIMITS);
  for (const key of keys) list.push(viewOf(Buffer.from(key, 'latin1')), 0, key.length);
  return list;
}

export function addressesIn(list) {
  const addresses = [];
  for (let key = list.first; key < list.end; key = nextKey(list.words, key)) addresses.push(key);
  return addresses;
}

export const textAt = (heap, address) => bytesOf(heap, address).toString('latin1');

export const keysIn = (heap, list) =>
  addressesIn(list).map((key) =>
    heap.words[key + LENGTH] === MISSING_CELL ? null : textAt(heap, key),
  );

export const asId = (word) => (word === NO_ID ? null : word >>> 0);

export const idsIn = (list) => addressesIn(list).map((key) => asId(list.words[key + ID]));
