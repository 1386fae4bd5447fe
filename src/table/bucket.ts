/*
 * A leaf of the trie: an open-addressed hash table of records, probed linearly. The hash is of the
 * whole key, so it stays valid when the bucket grows or bursts. The size is not in the block but
 * in the link's tag, so a lookup touches only the slot that it needs.
 *
 *   0 count; once retired, its stamp | 1 next retired | 2.. slots, each:  0 hash | 1 record
 */
import { isEqual, type Packed } from '../codec/packed.js';
import { type Address, NULL, WORD_BYTES } from '../memory/heap.js';
import { type Link, TAG_MASK } from './node.js';

export const COUNT = 0;
export const STAMP = 0;
export const NEXT_RETIRED = 1;
const SLOTS = 2;

export const SLOT_HASH = 0;
export const SLOT_RECORD = 1;
export const SLOT_WORDS = 2;

/** By rank. Each is a size class or a whole number of pages, so the allocator adds no waste. */
const SIZE_BYTES = Int32Array.from([
  0, 64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 8192, 12288, 16384, 24576,
]);
const MAX_LOAD = 0.8;
const SLOT_COUNTS = SIZE_BYTES.map((bytes) => Math.max(0, bytes / WORD_BYTES - SLOTS) / SLOT_WORDS);
const MAX_COUNTS = SLOT_COUNTS.map((slots) => slots * MAX_LOAD);

export const MAX_RANK = TAG_MASK;
export const MAX_BUCKET_COUNT = MAX_COUNTS[MAX_RANK];

if (SIZE_BYTES.length !== MAX_RANK + 1) throw new Error('Each tag needs a bucket size.');

export function rankOf(bucket: Link): number {
  return bucket & TAG_MASK;
}

export function blockOf(bucket: Link): Address {
  return (bucket & ~TAG_MASK) as Address;
}

export function rankBytes(rank: number): number {
  return SIZE_BYTES[rank];
}

/** The smallest rank with room for `count` records, and for half as many again if any has. */
export function rankFor(count: number): number {
  let rank = 1;
  while (rank < MAX_RANK && MAX_COUNTS[rank] < count + (count >> 1)) rank++;
  return rank;
}

export function isFull(words: Int32Array, bucket: Link): boolean {
  return words[blockOf(bucket) + COUNT] >= MAX_COUNTS[rankOf(bucket)];
}

export function firstSlot(bucket: Link): number {
  return blockOf(bucket) + SLOTS;
}

export function endSlot(bucket: Link): number {
  return firstSlot(bucket) + SLOT_COUNTS[rankOf(bucket)] * SLOT_WORDS;
}

/** Scales the hash's top half to the slots, so that growing reads and writes them in order. */
export function homeSlot(bucket: Link, hash: number): number {
  return firstSlot(bucket) + (((hash >>> 16) * SLOT_COUNTS[rankOf(bucket)]) >>> 16) * SLOT_WORDS;
}

function nextSlot(bucket: Link, slot: number): number {
  return slot + SLOT_WORDS === endSlot(bucket) ? firstSlot(bucket) : slot + SLOT_WORDS;
}

/** The first slot from `from` on that is empty or has this hash. A bucket is never all full. */
export function candidateSlot(words: Int32Array, bucket: Link, from: number, hash: number): number {
  const end = endSlot(bucket);
  let slot = from;
  while (words[slot + SLOT_HASH] !== hash && words[slot + SLOT_RECORD] !== NULL) {
    slot += SLOT_WORDS;
    if (slot === end) slot = firstSlot(bucket);
  }
  return slot;
}

/** The key's record; or, if it has none, the empty slot where it belongs, negated. */
export function probe(words: Int32Array, bucket: Link, key: Packed, hash: number): number {
  for (let slot = homeSlot(bucket, hash); ; slot = nextSlot(bucket, slot)) {
    slot = candidateSlot(words, bucket, slot, hash);
    const record = words[slot + SLOT_RECORD] as Packed;
    if (record === NULL) return -slot;
    if (isEqual(words, key, record)) return record;
  }
}

/** Adds a record to a bucket that no reader can see yet, and that is known not to hold it. */
export function place(words: Int32Array, bucket: Link, hash: number, record: number): void {
  let slot = homeSlot(bucket, hash);
  while (words[slot + SLOT_RECORD] !== NULL) slot = nextSlot(bucket, slot);
  words[slot + SLOT_HASH] = hash;
  words[slot + SLOT_RECORD] = record;
  words[blockOf(bucket) + COUNT]++;
}
