/*
 * The changes of the trie's shape. The caller holds the writer lock.
 *
 * Each builds its new blocks out of sight, and publishes them with one atomic store to the word
 * that held the old link. It keeps the set of keys as it was, so running out of memory between two
 * changes leaves a valid trie.
 *
 * GROW: a full leaf is copied into a larger one.
 *
 * BURST: a leaf that is too large becomes a node, at the first byte where its keys differ.
 *
 *     {romane romanus romulus}   =>   node, depth 3 ─ a ─ {romane romanus}
 *                                                   └ u ─ {romulus}
 *
 * SPLIT: a new key ("rubens") leaves a compressed path, so a node goes in above, where it leaves.
 *
 *     node, depth 3 ("rom")      =>   node, depth 1 ─ o ─ node, depth 3 ("rom")
 *                                                   └ u ─ (empty, until the key is added)
 */
import { byteAt } from '../base/ascii';
import { allocTable, freeTable } from '../base/host';
import { Key } from '../base/key';
import { fetchEntries } from './ahead';
import { Blob, BlobRef, NO_BLOB, reserveBlob } from './blobs';
import { Leaf, MAX_LEAF_COUNT, MAX_RANK } from './leaf';
import { Holder, isNode, Link, NO_LINK, publish } from './link';
import { EDGE_COUNT, NO_NODE, Node, NODE_BYTES } from './node';
import { deferFree } from './reclaim';
import { allocOrRefuse, outOfMemory, Segment } from './segment';
import { Text } from './text';
import { Work } from './work';

/** A leaf of long keys bursts early, so that a page of a search compares a bounded amount. */
const MAX_WEIGHT_BYTES: u32 = 2 << 20;
const MIN_BURST_COUNT: u32 = 32;

/** With room to grow by an eighth, if any rank has. */
function rankToGrow(count: u32): u32 {
  return Leaf.rankFor(count + count / 8 + 1);
}

function newLeaf(count: u32): Leaf {
  const rank = rankToGrow(count);
  return Leaf.init(allocOrRefuse(Leaf.bytesOf(rank)), rank);
}

function newNode(depth: u32, path: BlobRef): Node {
  const node = changetype<Node>(allocOrRefuse(NODE_BYTES));
  node.depth = depth;
  node.path = path;
  return node;
}

function freeLeaf(link: Link): void {
  if (link !== NO_LINK) freeTable(Leaf.at(link).block, Leaf.at(link).sizeBytes);
}

function isHeavy(leaf: Leaf, count: u32): bool {
  return leaf.header.weight > MAX_WEIGHT_BYTES && count >= MIN_BURST_COUNT;
}

export function isCrowded(leaf: Leaf): bool {
  return leaf.isFull || isHeavy(leaf, leaf.header.count);
}

export function plant(segment: Segment, holder: Holder): void {
  const leaf = newLeaf(1);
  publish(holder, leaf.link);
  segment.adopt(leaf.sizeBytes);
}

/** Grows or bursts a crowded leaf. One that is crowded with slots that were given up is only copied. */
export function makeRoom(segment: Segment, parent: Node, holder: Holder, leaf: Leaf): void {
  const count = Work.gather(leaf);
  const isTooLarge = leaf.rank === MAX_RANK && count > MAX_LEAF_COUNT - MAX_LEAF_COUNT / 8;
  if (isTooLarge || isHeavy(leaf, count)) burst(segment, parent, holder, leaf, count);
  else grow(segment, holder, leaf, count);
  deferFree(segment, leaf.block, leaf.sizeBytes);
}

/** GROW. The leaf's `count` keys have been gathered. */
function grow(segment: Segment, holder: Holder, leaf: Leaf, count: u32): void {
  const larger = newLeaf(count);
  for (let number: u32 = 0; number < count; number++) {
    larger.add(Work.entry(number).mark, Work.entry(number).index, false);
  }
  larger.header.prefix = leaf.header.prefix;
  larger.header.neighbourIndex = leaf.header.neighbourIndex;
  larger.header.weight = <u32>((<u64>leaf.header.weight * count) / leaf.header.count);
  publish(holder, larger.link);
  segment.adopt(larger.sizeBytes);
}

/** How many leading bytes all the entries share with `sample`. They are known to share `knownBytes`. */
function commonDepth(segment: Segment, sample: Text, count: u32, knownBytes: u32): u32 {
  let depth = sample.length;
  for (let first: u32 = 0; first < count && depth > knownBytes;) {
    const fetched = fetchEntries(segment, first, count);
    for (let number: u32 = 0; number < fetched; number++) {
      depth = sample.commonWith(Work.reader.textOf(segment, Work.cell(number)), knownBytes, depth);
    }
    first += fetched;
  }
  return depth;
}

/** Gives each entry the edge that a node at `depth` sends it down, and totals them by edge. */
function sortIntoEdges(segment: Segment, count: u32, depth: u32): void {
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
    Work.edgeTotal(edge).count = Work.edgeTotal(edge).weight = 0;
  }
  for (let first: u32 = 0; first < count;) {
    const fetched = fetchEntries(segment, first, count);
    for (let number: u32 = 0; number < fetched; number++) {
      const text = Work.reader.textOf(segment, Work.cell(number));
      const edge = text.edgeAt(depth);
      Work.entry(first + number).edge = <u16>edge;
      Work.edgeTotal(edge).count++;
      Work.edgeTotal(edge).weight += text.length - depth;
    }
    first += fetched;
  }
}

function startsWith(segment: Segment, ref: BlobRef, sample: Text, depth: u32): bool {
  if (ref === NO_BLOB) return false;
  const text = Work.reader.text;
  text.wrap(Blob.at(segment, ref).bytes, Blob.at(segment, ref).length);
  return text.commonWith(sample, 0, depth) === depth;
}

/** A blob that starts with the sample's first `depth` bytes. It is a new one only if need be. */
function pathOf(segment: Segment, parent: Node, leaf: Leaf, sample: Text, depth: u32): BlobRef {
  if (startsWith(segment, leaf.header.prefix, sample, depth)) return leaf.header.prefix;
  if (startsWith(segment, parent.path, sample, depth)) return parent.path;
  const path = reserveBlob(segment, depth);
  sample.copyTo(Blob.at(segment, path).bytes, depth);
  return path;
}

/** A node with an empty leaf for each edge that has a total; all of it, or none. */
function newParent(depth: u32, path: BlobRef): Node {
  const node = newNode(depth, path);
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
    const total = Work.edgeTotal(edge);
    if (total.count === 0) continue;
    const rank = rankToGrow(total.count);
    const block = allocTable(Leaf.bytesOf(rank));
    if (block === 0) {
      for (let made: u32 = 0; made < edge; made++) freeLeaf(node.linkAt(made));
      freeTable(changetype<usize>(node), NODE_BYTES);
      outOfMemory(Leaf.bytesOf(rank));
    }
    const leaf = Leaf.init(block, rank);
    leaf.header.weight = total.weight;
    store<Link>(node.holderAt(edge), leaf.link);
  }
  return node;
}

/** Hands a burst leaf's prefix on to the one child that can go on using all of it. */
function passPrefixDown(segment: Segment, prefix: BlobRef, node: Node): void {
  if (prefix === NO_BLOB || Blob.at(segment, prefix).length <= node.depth) return;
  const link = node.linkAt(byteAt(Blob.at(segment, prefix).bytes + node.depth) + 1);
  if (link !== NO_LINK) Leaf.at(link).header.prefix = prefix;
}

/** BURST. The leaf's `count` keys have been gathered. */
function burst(segment: Segment, parent: Node, holder: Holder, leaf: Leaf, count: u32): void {
  const sample = Work.otherReader.read(segment, Work.entry(0).index);
  const depth = commonDepth(segment, sample, count, parent === NO_NODE ? 0 : parent.depth + 1);
  sortIntoEdges(segment, count, depth);
  const node = newParent(depth, pathOf(segment, parent, leaf, sample, depth));
  for (let number: u32 = 0; number < count; number++) {
    const entry = Work.entry(number);
    const child = Leaf.at(node.linkAt(entry.edge));
    child.add(entry.mark, entry.index, false);
    child.header.neighbourIndex = max(child.header.neighbourIndex, entry.index);
  }
  passPrefixDown(segment, leaf.header.prefix, node);
  publish(holder, node.link);
  segment.adopt(NODE_BYTES);
  for (let edge: u32 = 0; edge < EDGE_COUNT; edge++) {
    if (node.linkAt(edge) !== NO_LINK) segment.adopt(Leaf.at(node.linkAt(edge)).sizeBytes);
  }
}

/** SPLIT. The key leaves the path to `below` after `depth` bytes. */
export function split(segment: Segment, key: Key, below: Node, depth: u32): void {
  let holder = segment.rootHolder;
  while (Node.at(load<Link>(holder)).depth <= depth) {
    holder = Node.at(load<Link>(holder)).holderOf(key);
  }
  const node = newNode(depth, below.path);
  const edge = byteAt(Blob.at(segment, below.path).bytes + depth) + 1;
  store<Link>(node.holderAt(edge), load<Link>(holder));
  publish(holder, node.link);
  segment.adopt(NODE_BYTES);
}

/** No reader may be left. Visited nodes are queued through their depth word: no recursion. */
export function freeTrie(root: Link): void {
  if (!isNode(root)) return freeLeaf(root);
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
        freeLeaf(link);
      }
    }
    freeTable(changetype<usize>(node), NODE_BYTES);
  }
}
