/* What a batch would do, found without touching a table. */
import { NONE } from '../../src/table/wasm/contract';
import { Elements, Key, NO_ID } from '../base/key';
import { List } from '../base/list';
import { Vector } from '../base/vector';

let distinctStrings: u32 = 0;
let distinctBytes: u64 = 0;

function isSame(left: Key, right: Key): bool {
  const length = left.length;
  if (left.hash !== right.hash || length !== right.length) return false;
  return Vector.commonBytes(left.start, right.start, length) === length;
}

/**
 * Counts the hashed keys that have no id, each once; there are at most `misses`. Returns the index
 * of the first that is past the room, or NONE.
 */
export function countNew(
  keys: Elements,
  misses: u32,
  seen: List,
  roomStrings: f64,
  roomBytes: f64,
): i32 {
  const mask = u32.MAX_VALUE >> clz((misses + (misses >> 1)) | 1);
  const sizeBytes = (<u64>mask + 1) * sizeof<usize>();
  seen.length = 0;
  seen.reserve(sizeBytes);
  seen.endAt(seen.data + <usize>sizeBytes);
  memory.fill(seen.data, 0, seen.length);
  distinctBytes = distinctStrings = 0;
  for (let index: u32 = 0; index < keys.count; index++) {
    const key = keys.at(index);
    if (!key.needsId) continue;
    let slot = key.hash & mask;
    while (seen.wordAt(slot) !== 0 && !isSame(key, changetype<Key>(seen.wordAt(slot)))) {
      slot = (slot + 1) & mask;
    }
    if (seen.wordAt(slot) !== 0) continue;
    store<Key>(seen.data + slot * sizeof<usize>(), key);
    distinctBytes += key.length;
    if (<f64>++distinctStrings > roomStrings || <f64>distinctBytes > roomBytes) return index;
  }
  return NONE;
}

export function countedStrings(): u32 {
  return distinctStrings;
}

export function countedBytes(): f64 {
  return <f64>distinctBytes;
}

/** For an import: the first entry from `first` on whose key does not have the id beside it. */
export function skipSettled(keys: Elements, ids: List, first: u32, end: u32): u32 {
  let index = first;
  while (index < end && keys.at(index).id === ids.wordAt(index)) index++;
  return index;
}

/** For an import: the end of the run of unknown entries that ask for the ids from `nextId` on. */
export function newRunEnd(keys: Elements, ids: List, first: u32, end: u32, nextId: u32): u32 {
  let index = first;
  while (index < end && keys.at(index).id === NO_ID) {
    if (ids.wordAt(index) !== nextId + (index - first) || ids.wordAt(index) === NO_ID) break;
    index++;
  }
  return index;
}
