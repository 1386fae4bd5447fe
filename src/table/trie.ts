/*
 * The writer's side of the burst trie. The caller holds the table's writer lock.
 *
 * Each change of shape builds its new blocks out of sight, and publishes them with one atomic store
 * to the word that held the old link. It keeps the set of keys as it was, so running out of memory
 * between two changes leaves a valid trie.
 *
 * GROW: a full bucket is copied into a larger one.
 *
 * BURST: a full bucket of the largest size becomes a node, at the first byte where its keys differ.
 *
 *     {romane romanus romulus}   =>   node, depth 3 ─ a ─ {romane romanus}
 *                                                   └ u ─ {romulus}
 *
 * SPLIT: a new key ("rubens") leaves a compressed path, so a node goes in above, where it leaves.
 *
 *     node, depth 3 ("rom")      =>   node, depth 1 ─ o ─ node, depth 3 ("rom")
 *                                                   └ u ─ (empty, until the key is added)
 */
import { HASH } from '../codec/key-list.js';
import { dataWords, LENGTH, type Packed, sharedBytes } from '../codec/packed.js';
import { type Address, NULL } from '../memory/heap.js';
import {
  blockOf,
  COUNT,
  endSlot,
  firstSlot,
  isFull,
  MAX_BUCKET_COUNT,
  MAX_RANK,
  place,
  probe,
  rankBytes,
  rankFor,
  rankOf,
  SLOT_HASH,
  SLOT_RECORD,
  SLOT_WORDS,
} from './bucket.js';
import type { TableMemory } from './context.js';
import { holders, keys, levels, links, parents, slots, touch } from './finder.js';
import {
  DEPTH,
  EDGE_COUNT,
  edgeOf,
  EDGES,
  isNode,
  type Link,
  NO_LINK,
  NODE_BYTES,
  SAMPLE,
} from './node.js';
import type { RetiredBuckets } from './retired.js';

export interface RecordMaker {
  /** Makes the key's record, complete with its id and its index entry. */
  makeRecord(key: Packed): Packed;
}

/** The bucket being moved. A thread moves one at a time. */
const movedHashes = new Int32Array(MAX_BUCKET_COUNT + 1);
const movedRecords = new Int32Array(MAX_BUCKET_COUNT + 1);
const movedEdges = new Int32Array(MAX_BUCKET_COUNT);
const edgeCounts = new Int32Array(EDGE_COUNT);

/** Gathers a bucket's slots with no branch on whether each is in use, which would mispredict. */
function gather(words: Int32Array, bucket: Link): number {
  let count = 0;
  for (let slot = firstSlot(bucket), end = endSlot(bucket); slot < end; slot += SLOT_WORDS) {
    const record = words[slot + SLOT_RECORD];
    movedHashes[count] = words[slot + SLOT_HASH];
    movedRecords[count] = record;
    count += (0 - record) >>> 31;
  }
  return count;
}

function bytesThrough(words: Int32Array, node: Link): number {
  return node === NO_LINK ? 0 : words[node + DEPTH] + 1;
}

function bytesOnPath(words: Int32Array, key: Packed, node: Link): number {
  return sharedBytes(words, key, words[node + SAMPLE] as Packed, 0, words[node + DEPTH]);
}

/** Whether the key has the bytes that all keys under its parent, the last of `nodes`, share. */
function isOnPath(words: Int32Array, key: Packed, parent: Link, nodes: number): boolean {
  // With a node for every byte so far, the descent has skipped none.
  if (bytesThrough(words, parent) === nodes) return true;
  return bytesOnPath(words, key, parent) === words[parent + DEPTH];
}

export class Trie {
  constructor(
    private readonly words: Int32Array,
    private readonly root: Address,
    private readonly memory: TableMemory,
    private readonly retired: RetiredBuckets,
  ) {}

  /** The key's record, or NULL. */
  find(key: Packed): Packed {
    const { words } = this;
    const bucket = words[this.holderAt(key, Infinity)] as Link;
    const found = bucket === NO_LINK ? NULL : probe(words, bucket, key, words[key + HASH]);
    return Math.max(found, NULL) as Packed;
  }

  /** The key's record, which `maker` makes if there is none. */
  findOrAdd(key: Packed, maker: RecordMaker): Packed {
    const { words } = this;
    const hash = words[key + HASH];
    for (;;) {
      let holder: number = this.root;
      let link = words[holder] as Link;
      let parent = NO_LINK;
      let nodes = 0;
      for (; isNode(link); nodes++) {
        parent = link;
        holder = link + EDGES + edgeOf(words, key, words[link + DEPTH]);
        link = words[holder] as Link;
      }
      const found = link === NO_LINK ? NULL : probe(words, link, key, hash);
      if (found > NULL) return found as Packed;

      if (!isOnPath(words, key, parent, nodes)) this.split(key, parent);
      else if (link === NO_LINK) this.plant(holder);
      else if (!isFull(words, link)) return this.fill(link, -found, hash, maker.makeRecord(key));
      else if (rankOf(link) < MAX_RANK) this.grow(holder, link);
      else this.burst(holder, link, bytesThrough(words, parent));
    }
  }

  /**
   * Adds a key of the group that was located under this same hold of the lock, if the empty slot
   * that was found for it is still right and nothing has to change shape. Otherwise returns NULL.
   */
  addLocated(index: number, maker: RecordMaker): Packed {
    const { words } = this;
    const key = keys[index] as Packed;
    const bucket = links[index] as Link;
    const isReady =
      bucket !== NO_LINK &&
      words[holders[index]] === bucket &&
      words[slots[index] + SLOT_RECORD] === NULL &&
      !isFull(words, bucket) &&
      isOnPath(words, key, parents[index] as Link, levels[index]);
    if (!isReady) return NULL as Packed;
    return this.fill(bucket, slots[index], words[key + HASH], maker.makeRecord(key));
  }

  /** No reader may be left. Visited nodes are queued through their depth word: no recursion. */
  deinit(): void {
    const { words } = this;
    let pending = NO_LINK;
    const release = (link: Link): void => {
      if (isNode(link)) {
        words[link + DEPTH] = pending;
        pending = link;
      } else if (link !== NO_LINK) {
        this.freeBucket(link);
      }
    };
    release(words[this.root] as Link);
    while (pending !== NO_LINK) {
      const node = pending;
      pending = words[node + DEPTH] as Link;
      for (let edge = 0; edge < EDGE_COUNT; edge++) release(words[node + EDGES + edge] as Link);
      this.memory.free(blockOf(node), NODE_BYTES);
    }
  }

  /** The word on the key's path that holds its bucket, or its first node deeper than `depth`. */
  private holderAt(key: Packed, depth: number): number {
    const { words } = this;
    let holder: number = this.root;
    for (let link = words[holder] as Link; isNode(link); link = words[holder] as Link) {
      if (words[link + DEPTH] > depth) break;
      holder = link + EDGES + edgeOf(words, key, words[link + DEPTH]);
    }
    return holder;
  }

  /** The store of the record publishes the key: its hash, bytes and id are all in place by then. */
  private fill(bucket: Link, slot: number, hash: number, record: Packed): Packed {
    this.words[blockOf(bucket) + COUNT]++;
    this.words[slot + SLOT_HASH] = hash;
    Atomics.store(this.words, slot + SLOT_RECORD, record);
    return record;
  }

  private plant(holder: number): void {
    const rank = rankFor(1);
    Atomics.store(this.words, holder, this.newBucket(rank));
    this.memory.adopt(rankBytes(rank));
  }

  /** GROW */
  private grow(holder: number, bucket: Link): void {
    const { words } = this;
    const count = gather(words, bucket);
    const larger = this.newBucket(rankFor(count));
    for (let index = 0; index < count; index++) {
      place(words, larger, movedHashes[index], movedRecords[index]);
    }
    Atomics.store(words, holder, larger);
    this.memory.adopt(rankBytes(rankOf(larger)));
    this.retired.add(bucket);
  }

  /** BURST */
  private burst(holder: number, bucket: Link, knownBytes: number): void {
    const { words } = this;
    const count = gather(words, bucket);
    const sample = movedRecords[0] as Packed;
    let depth = words[sample + LENGTH];
    touch(words, movedRecords, count, dataWords(knownBytes));
    for (let index = 1; index < count && depth > knownBytes; index++) {
      depth = sharedBytes(words, sample, movedRecords[index] as Packed, knownBytes, depth);
    }
    for (let index = 0; index < count; index++) {
      movedEdges[index] = edgeOf(words, movedRecords[index] as Packed, depth);
    }
    edgeCounts.fill(0);
    for (let index = 0; index < count; index++) edgeCounts[movedEdges[index]]++;

    const node = this.newParent(depth, sample);
    for (let index = 0; index < count; index++) {
      const child = words[node + EDGES + movedEdges[index]] as Link;
      place(words, child, movedHashes[index], movedRecords[index]);
    }
    Atomics.store(words, holder, node);
    this.memory.adopt(NODE_BYTES);
    for (let edge = 0; edge < EDGE_COUNT; edge++) {
      const child = words[node + EDGES + edge] as Link;
      if (child !== NO_LINK) this.memory.adopt(rankBytes(rankOf(child)));
    }
    this.retired.add(bucket);
  }

  /** SPLIT */
  private split(key: Packed, parent: Link): void {
    const { words } = this;
    const sample = words[parent + SAMPLE] as Packed;
    const depth = bytesOnPath(words, key, parent);
    const holder = this.holderAt(key, depth);
    const node = this.newNode(depth, sample);
    words[node + EDGES + edgeOf(words, sample, depth)] = words[holder];
    Atomics.store(words, holder, node);
    this.memory.adopt(NODE_BYTES);
  }

  /** A node with an empty bucket for each of `edgeCounts`; all of it, or none. */
  private newParent(depth: number, sample: Packed): Link {
    const { words } = this;
    const node = this.newNode(depth, sample);
    try {
      for (let edge = 0; edge < EDGE_COUNT; edge++) {
        if (edgeCounts[edge] === 0) continue;
        words[node + EDGES + edge] = this.newBucket(rankFor(edgeCounts[edge]));
      }
      return node;
    } catch (error) {
      for (let edge = 0; edge < EDGE_COUNT; edge++) {
        const child = words[node + EDGES + edge] as Link;
        if (child !== NO_LINK) this.freeBucket(child);
      }
      this.memory.free(blockOf(node), NODE_BYTES);
      throw error;
    }
  }

  private newNode(depth: number, sample: Packed): Link {
    const node = this.memory.alloc(NODE_BYTES, true);
    this.words[node + DEPTH] = depth;
    this.words[node + SAMPLE] = sample;
    return node as number as Link;
  }

  private newBucket(rank: number): Link {
    return (this.memory.alloc(rankBytes(rank), true) | rank) as Link;
  }

  private freeBucket(bucket: Link): void {
    this.memory.free(blockOf(bucket), rankBytes(rankOf(bucket)));
  }
}
