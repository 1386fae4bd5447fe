/*
 * Lookups. A lookup is a chain of cache misses (nodes, slot, record), so keys go through in groups,
 * a stage at a time: each stage's loads are independent, and overlap.
 *
 * The descent does not check compressed paths; comparing the whole key at the end covers them.
 *
 * A reader takes no lock, and loads only the root atomically. A writer fills a block before the
 * atomic store that links it, and a reader's loads from the block depend on the link for their
 * address, which orders them on every processor that Node runs on. The one independent load is a
 * slot's hash. Seeing that stale can only hide a key that is still being inserted, and so is not
 * yet durable.
 */
import { HASH, needsId, nextKey } from '../codec/key-list.js';
import { ID, isEqual, LENGTH, NO_ID, type Packed } from '../codec/packed.js';
import { type Address, NULL } from '../memory/heap.js';
import { blockOf, candidateSlot, homeSlot, probe, SLOT_RECORD } from './bucket.js';
import type { TableContext } from './context.js';
import { hashKey } from './hash.js';
import { DEPTH, edgeOf, EDGES, type Link, NO_LINK, nodeBit } from './node.js';

const GROUP_SIZE = 64;

/*
 * The group in flight: a thread looks up one at a time. For each key: the last node on its path and
 * the number of nodes, the word that holds its bucket, the bucket, its slot, and what is there.
 */
export const keys = new Int32Array(GROUP_SIZE);
export const parents = new Int32Array(GROUP_SIZE);
export const levels = new Int32Array(GROUP_SIZE);
export const holders = new Int32Array(GROUP_SIZE);
export const links = new Int32Array(GROUP_SIZE);
export const slots = new Int32Array(GROUP_SIZE);
const records = new Int32Array(GROUP_SIZE);
const descending = new Int32Array(GROUP_SIZE);

/** Takes the loads that are made only to fetch a cache line, so that they are not optimised out. */
const sink = new Int32Array(1);

export function touch(words: Int32Array, addresses: Int32Array, count: number, by: number): void {
  let sum = 0;
  for (let index = 0; index < count; index++) sum ^= words[addresses[index] + by];
  sink[0] = sum;
}

export function hashKeys({ heap, seed }: TableContext, first: Packed, end: Packed): void {
  const { words } = heap;
  for (let key = first; key < end; key = nextKey(words, key)) {
    words[key + HASH] = hashKey(words, key, seed[0], seed[1]);
  }
}

/** Fills the group with the next keys that have no id. Returns how many; `groupEnd` says where. */
export function fillGroup(words: Int32Array, first: Packed, end: Packed): number {
  let count = 0;
  for (let key = first; count < GROUP_SIZE && key < end; key = nextKey(words, key)) {
    if (needsId(words, key)) keys[count++] = key;
  }
  return count;
}

export function groupEnd(words: Int32Array, count: number): Packed {
  return nextKey(words, keys[count - 1] as Packed);
}

/** A level at a time, with no branch on who goes further down, which would mispredict. */
function descend(words: Int32Array, root: Address, count: number): void {
  const top = Atomics.load(words, root) as Link;
  for (let index = 0; index < count; index++) {
    parents[index] = NO_LINK;
    levels[index] = 0;
    holders[index] = root;
    links[index] = top;
    descending[index] = index;
  }
  for (let level = 1, left = count * nodeBit(top); left > 0; level++) {
    let kept = 0;
    for (let at = 0; at < left; at++) {
      const index = descending[at];
      const node = links[index];
      const holder = node + EDGES + edgeOf(words, keys[index] as Packed, words[node + DEPTH]);
      const link = words[holder] as Link;
      parents[index] = node;
      levels[index] = level;
      holders[index] = holder;
      links[index] = link;
      descending[kept] = index;
      kept += nodeBit(link);
    }
    left = kept;
  }
}

/** Also fetches each bucket's count, for a writer. */
function findHomes(words: Int32Array, count: number, isWriter: boolean): void {
  let sum = 0;
  for (let index = 0; index < count; index++) {
    const bucket = links[index] as Link;
    slots[index] = bucket === NO_LINK ? NULL : homeSlot(bucket, words[keys[index] + HASH]);
    if (isWriter) sum ^= words[blockOf(bucket)];
  }
  sink[0] = sum;
}

function findCandidates(words: Int32Array, count: number): void {
  for (let index = 0; index < count; index++) {
    const bucket = links[index] as Link;
    if (bucket !== NO_LINK) {
      slots[index] = candidateSlot(words, bucket, slots[index], words[keys[index] + HASH]);
    }
    records[index] = bucket === NO_LINK ? NULL : words[slots[index] + SLOT_RECORD];
  }
}

/** Takes each key of the group to the first slot that is empty or has its hash. */
export function locate(words: Int32Array, root: Address, count: number, isWriter: boolean): void {
  descend(words, root, count);
  findHomes(words, count, isWriter);
  touch(words, slots, count, 0);
  findCandidates(words, count);
  touch(words, records, count, LENGTH);
}

function confirm(words: Int32Array, count: number, visibleIds: number): number {
  let misses = 0;
  for (let index = 0; index < count; index++) {
    const key = keys[index] as Packed;
    let record = records[index];
    if (record !== NULL && !isEqual(words, key, record as Packed)) {
      record = probe(words, links[index] as Link, key, words[key + HASH]);
    }
    const id = record > NULL ? words[record + ID] : NO_ID;
    const isVisible = id >>> 0 < visibleIds;
    words[key + ID] = isVisible ? id : NO_ID;
    if (!isVisible) misses++;
  }
  return misses;
}

/**
 * Sets the id of each hashed key from `first` up to `end` that has none. An id of `visibleIds` or
 * more counts as a miss. Returns the number of misses.
 */
export function findKeys(
  { heap, epochs }: TableContext,
  root: Address,
  first: Packed,
  end: Packed,
  visibleIds: number,
): number {
  const { words } = heap;
  let misses = 0;
  for (let key = first, count; (count = fillGroup(words, key, end)) > 0;) {
    key = groupEnd(words, count);
    epochs.pin();
    locate(words, root, count, false);
    misses += confirm(words, count, visibleIds);
    epochs.unpin();
  }
  return misses;
}
