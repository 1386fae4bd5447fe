/*
 * The changes of the trie's shape. The caller holds the writer lock.
 *
 * Each builds its new blocks out of sight, and publishes them with one atomic store to the word
 * that held the old link. It keeps the set of keys as it was, so running out of memory between two
 * changes leaves a valid trie.
 *
 * GROW: a full bucket is copied into a larger one.
 *
 * BURST: a bucket that is too large becomes a node, at the first byte where its keys differ.
 *
 *     {romane romanus romulus}   =>   node, depth 3 ─ a ─ {romane romanus}
 *                                                   └ u ─ {romulus}
 *
 * SPLIT: a new key ("rubens") leaves a compressed path, so a node goes in above, where it leaves.
 *
 *     node, depth 3 ("rom")      =>   node, depth 1 ─ o ─ node, depth 3 ("rom")
 *                                                   └ u ─ (empty, until the key is added)
 */
import { allocTable, freeTable } from '../base/host';
import { Key } from '../base/key';
import { Bucket } from './bucket';
import { Holder, isNode, Link, NO_LINK, publish } from './link';
import { EDGE_COUNT, Node, NODE_BYTES } from './node';
import { Record } from './record';
import { retireBucket } from './retired';
import { allocOrRefuse, outOfMemory, Segment } from './segment';
import { Work } from './work';

/** With room to grow by a fifth, if any rank has. */
function rankToGrow(count: u32): u32 {
  return Bucket.rankFor(count + count / 5 + 1);
}

function newBucket(count: u32): Bucket {
  const rank = rankToGrow(count);
  return Bucket.init(allocOrRefuse(Bucket.bytesOf(rank)), rank);
}

export function newNode(depth: u32, sample: Record): Node {
  const node = changetype<Node>(allocOrRefuse(NODE_BYTES));
  node.depth = depth;
  node.sample = sample;
  return node;
}

export function freeBucket(link: Link): void {
  if (link !== NO_LINK) freeTable(Bucket.at(link).block, Bucket.at(link).sizeBytes);
}

export function plant(segment: Segment, holder: Holder): void {
  const bucket = newBucket(1);
  publish(holder, bucket.link);
  segment.adopt(bucket.sizeBytes);
}

/** GROW */
export function grow(segment: Segment, holder: Holder, bucket: Bucket): void {
  const count = Work.gather(bucket);
  const larger = newBucket(count);
  for (let index: u32 = 0; index < count; index++) {
    larger.add(Work.entry(index).mark, Work.entry(index).record, false);
  }
  larger.header.anchor = bucket.header.anchor;
  larger.header.weight = bucket.header.weight;
  publish(holder, larger.link);
  segment.adopt(larger.sizeBytes);
  retireBucket(segment, bucket);
}

/** A node with an empty bucket for each edge that has a count; all of it, or none. */
function newParent(depth: u32, sample: Record): Node {
  const node = newNode(depth, sample);
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
    const count = load<u32>(Work.edgeCount(edge));
    if (count === 0) continue;
    const rank = rankToGrow(count);
    const block = allocTable(Bucket.bytesOf(rank));
    if (block === 0) {
      for (let made: u32 = 0; made < edge; made++) freeBucket(node.linkAt(made));
      freeTable(changetype<usize>(node), NODE_BYTES);
      outOfMemory(Bucket.bytesOf(rank));
    }
    store<Link>(node.holderAt(edge), Bucket.init(block, rank).link);
  }
  return node;
}

/** BURST. The bucket's keys are known to share `knownBytes`. */
export function burst(segment: Segment, holder: Holder, bucket: Bucket, knownBytes: u32): void {
  const count = Work.gather(bucket);
  Work.touchEntries(count);
  const sample = Work.entry(0).record;
  let depth = sample.length;
  for (let index: u32 = 1; index < count && depth > knownBytes; index++) {
    depth = sample.commonWith(Work.entry(index).record, knownBytes, depth);
  }
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) store<u32>(Work.edgeCount(edge), 0);
  for (let index: u32 = 0; index < count; index++) {
    const entry = Work.entry(index);
    entry.edge = <u16>entry.record.edgeAt(depth);
    store<u32>(Work.edgeCount(entry.edge), load<u32>(Work.edgeCount(entry.edge)) + 1);
  }

  const node = newParent(depth, sample);
  for (let index: u32 = 0; index < count; index++) {
    const entry = Work.entry(index);
    const child = Bucket.at(node.linkAt(entry.edge));
    child.add(entry.mark, entry.record, false);
    child.header.weight += entry.record.length - depth;
    // Any record that is stored whole can be an anchor.
    if (entry.record.sharedLength === 0) node.anchor = child.header.anchor = entry.record;
  }
  publish(holder, node.link);
  segment.adopt(NODE_BYTES);
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
    if (node.linkAt(edge) !== NO_LINK) segment.adopt(Bucket.at(node.linkAt(edge)).sizeBytes);
  }
  retireBucket(segment, bucket);
}

/** SPLIT. The key leaves the path to `below` after `depth` bytes. */
export function split(segment: Segment, key: Key, below: Node, depth: u32): void {
  let holder = segment.rootHolder;
  while (Node.at(load<Link>(holder)).depth <= depth) {
    holder = Node.at(load<Link>(holder)).holderOf(key);
  }
  splitAt(segment, holder, below, depth);
}

/** Puts a node above what the holder has, which `below` is or is under. */
export function splitAt(segment: Segment, holder: Holder, below: Node, depth: u32): Node {
  const node = newNode(depth, below.sample);
  node.anchor = below.anchor;
  store<Link>(node.holderAt(below.sample.edgeAt(depth)), load<Link>(holder));
  publish(holder, node.link);
  segment.adopt(NODE_BYTES);
  return node;
}

/** No reader may be left. Visited nodes are queued through their depth word: no recursion. */
export function freeTrie(root: Link): void {
  if (!isNode(root)) return freeBucket(root);
  Node.at(root).depth = NO_LINK;
  for (let pending = root; pending !== NO_LINK;) {
    const node = Node.at(pending);
    pending = node.depth;
    for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
      const link = node.linkAt(edge);
      if (isNode(link)) {
        Node.at(link).depth = pending;
        pending = link;
      } else {
        freeBucket(link);
      }
    }
    freeTable(changetype<usize>(node), NODE_BYTES);
  }
}
