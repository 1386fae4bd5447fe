import { NONE, Problem } from '../../src/table/wasm/contract';
import { Check } from './check';
import { refuse } from './host';
import { List } from './list';

export const NO_ID = <u32>NONE;
export const MAX_ID = NO_ID - 1;

/** As a length: a missing cell, or a retired id. */
export const MISSING = <u32>NONE;

/** One string of a request. Its bytes stay in the request's text, in the order of the keys. */
@unmanaged
export class Key {
  start: usize;
  length: u32;
  hash: u32;
  id: u32;

  @inline get isMissing(): bool {
    return this.length === MISSING;
  }

  @inline get needsId(): bool {
    return (this.id === NO_ID) & (this.length !== MISSING);
  }

  @inline get end(): usize {
    return this.start + (this.isMissing ? 0 : this.length);
  }
}

export const KEY_BYTES = <u32>offsetof<Key>();

/*
 * What a request may hold. These are the instance's own, and not in the heap: the HTTP thread may
 * borrow a worker's lists, through an instance that has other limits.
 */
let maxCount: u32 = 0;
let minStringBytes: u32 = 0;
let maxStringBytes: u32 = 0;

export function setLimits(count: u32, minBytes: u32, maxBytes: u32): void {
  maxCount = count;
  minStringBytes = minBytes;
  maxStringBytes = maxBytes;
}

/** A list of keys, or of ids, that is held to the limits. */
@unmanaged
export class Elements extends List {
  @inline get count(): u32 {
    return this.length / KEY_BYTES;
  }

  @inline at(index: u32): Key {
    Check.that(index < this.count);
    return changetype<Key>(this.data + index * KEY_BYTES);
  }

  @inline pushKey(start: usize, length: u32): void {
    if (length - minStringBytes > maxStringBytes - minStringBytes) {
      refuse(length === 0 ? Problem.EmptyString : Problem.StringTooLong, this.count, 0);
    }
    this.push(start, length, NO_ID);
  }

  @inline pushMissing(start: usize, id: u32 = NO_ID): void {
    this.push(start, MISSING, id);
  }

  @inline pushId(id: u32): void {
    if (this.words === maxCount) refuse(Problem.BatchTooLarge, NONE, 0);
    this.pushWord(id);
  }

  @inline private push(start: usize, length: u32, id: u32): void {
    if (this.count === maxCount) refuse(Problem.BatchTooLarge, NONE, 0);
    this.reserve(KEY_BYTES);
    const key = changetype<Key>(this.end);
    key.start = start;
    key.length = length;
    key.id = id;
    this.length += KEY_BYTES;
  }
}

export function keyId(keys: Elements, index: u32): u32 {
  return keys.at(index).id;
}

export function keyLength(keys: Elements, index: u32): u32 {
  return keys.at(index).length;
}

export function keyAddress(keys: Elements, index: u32): usize {
  return keys.data + index * KEY_BYTES;
}

export function keyStart(keys: Elements, index: u32): usize {
  return keys.at(index).start;
}

export function keyEnd(keys: Elements, index: u32): usize {
  return keys.at(index).end;
}

/** The end of the run from `first` whose text is within `maxBytes`. It has at least one key. */
export function runEnd(keys: Elements, first: u32, end: u32, maxBytes: u32): u32 {
  const start = keys.at(first).start;
  if (keys.at(end - 1).end - start <= maxBytes) return end;
  let next = first + 1;
  while (next < end && keys.at(next).end - start <= maxBytes) next++;
  return next;
}

/** For keys whose text has been copied to another place, or another heap. */
export function moveKeys(keys: Elements, first: u32, end: u32, byBytes: usize): void {
  for (let index = first; index < end; index++) keys.at(index).start += byBytes;
}

export function countMisses(keys: Elements, first: u32, end: u32): u32 {
  let misses: u32 = 0;
  for (let index = first; index < end; index++) misses += <u32>keys.at(index).needsId;
  return misses;
}

export function countMissing(keys: Elements, first: u32, end: u32): u32 {
  let missing: u32 = 0;
  for (let index = first; index < end; index++) missing += <u32>keys.at(index).isMissing;
  return missing;
}

/** Replaces the keys with missing ones that have the ids from `first` up to `end` of the list. */
export function keysOfIds(keys: Elements, ids: List, first: u32, end: u32): void {
  keys.length = 0;
  for (let index = first; index < end; index++) keys.pushMissing(0, ids.wordAt(index));
}

export function keysOfRange(keys: Elements, firstId: u32, endId: u32): void {
  keys.length = 0;
  for (let id = firstId; id < endId; id++) keys.pushMissing(0, id);
}

/** Adds the id of each key that has both a string and an id. */
export function pushKnownIds(out: List, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    if (!key.isMissing && key.id !== NO_ID) out.pushWord(key.id);
  }
}

export function countIdsFrom(ids: List, firstId: u32): u32 {
  let count: u32 = 0;
  for (let index: u32 = 0; index < ids.words; index++) {
    const id = ids.wordAt(index);
    count += <u32>((id >= firstId) & (id !== NO_ID));
  }
  return count;
}
