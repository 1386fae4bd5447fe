/*
 * Lookups, with no lock. A lookup is a chain of cache misses (node, slot, record), so keys go
 * through in groups, a stage at a time: each stage's loads are independent, and overlap.
 *
 * The descent does not check compressed paths; comparing the whole key at the end covers them.
 *
 * Only the root is loaded atomically. A writer fills a block before the atomic store that links
 * it, and a reader's loads from the block depend on the link for their address, which orders them
 * on every processor that Node runs on. The one independent load is a slot's hash. Seeing that
 * stale can only hide a key that is still being inserted, and so is not yet durable.
 */
import { HASH, MISSING_CELL, nextKey } from '../codec/key-list.js';
import { ID, isEqual, LENGTH, NO_ID, type Packed } from '../codec/packed.js';
import { type Address, NULL } from '../memory/heap.js';
import { candidateSlot, homeSlot, probe, SLOT_RECORD } from './bucket.js';
import type { TableContext } from './context.js';
import { hashKey } from './hash.js';
import { DEPTH, edgeOf, EDGES, isNode, type Link, NO_LINK } from './node.js';

const GROUP_SIZE = 64;

/** The group in flight. A thread looks up one group at a time. */
const keys = new Int32Array(GROUP_SIZE);
const links = new Int32Array(GROUP_SIZE);
const targets = new Int32Array(GROUP_SIZE);

/** Takes the loads that are made only to fetch a cache line, so that they are not optimised out. */
const sink = new Int32Array(1);

function descend(words: Int32Array, root: Link, count: number): void {
  for (let index = 0; index < count; index++) {
    const key = keys[index] as Packed;
    let link = root;
    while (isNode(link))
      link = words[link + EDGES + edgeOf(words, key, words[link + DEPTH])] as Link;
    links[index] = link;
    targets[index] = link === NO_LINK ? NULL : homeSlot(link, words[key + HASH]);
  }
}

function touchTargets(words: Int32Array, count: number): void {
  let sum = 0;
  for (let index = 0; index < count; index++) sum ^= words[targets[index]];
  sink[0] = sum;
}

function findCandidates(words: Int32Array, count: number): void {
  for (let index = 0; index < count; index++) {
    const bucket = links[index] as Link;
    if (bucket === NO_LINK) continue;
    const slot = candidateSlot(words, bucket, targets[index], words[keys[index] + HASH]);
    targets[index] = words[slot + SLOT_RECORD];
  }
}

function confirm(words: Int32Array, count: number, visibleIds: number): number {
  let misses = 0;
  for (let index = 0; index < count; index++) {
    const key = keys[index] as Packed;
    let record = targets[index];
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
 * Sets the hash and the id of each key from `first` up to `end`. An id of `visibleIds` or more
 * counts as a miss. Returns the number of misses.
 */
export function findKeys(
  context: TableContext,
  root: Address,
  first: Packed,
  end: Packed,
  visibleIds: number,
): number {
  const { heap, epochs, seed } = context;
  const { words } = heap;
  let misses = 0;
  for (let key = first; key < end;) {
    let count = 0;
    for (; count < GROUP_SIZE && key < end; key = nextKey(words, key)) {
      if (words[key + LENGTH] === MISSING_CELL) continue;
      words[key + HASH] = hashKey(words, key, seed[0], seed[1]);
      keys[count++] = key;
    }
    epochs.pin();
    descend(words, Atomics.load(words, root) as Link, count);
    touchTargets(words, count);
    findCandidates(words, count);
    touchTargets(words, count);
    misses += confirm(words, count, visibleIds);
    epochs.unpin();
  }
  return misses;
}
