/*
 * Prefix search, in byte order. It goes down to a bound, and then walks to the right. A bucket is
 * unordered, so each one on the way is made a heap: a page costs its own size, plus two buckets.
 */
import { byteAt } from '../base/ascii';
import { Elements, Key } from '../base/key';
import { List } from '../base/list';
import { Bucket } from './bucket';
import { isNode, Link, NO_LINK } from './link';
import { EDGE_COUNT, Node } from './node';
import { Record } from './record';
import { Segment } from './segment';
import { Work } from './work';

/** A node on the way down, and the next of its edges to visit. */
@unmanaged
export class Frame {
  node: Node;
  edge: u32;
}

export const FRAME_BYTES = <u32>offsetof<Frame>();
const NO_LIMIT = u32.MAX_VALUE;

/** The search in progress. The bound starts with the prefix, and is itself left out if `isAfter`. */
let bound = changetype<Key>(0);
let prefixBytes: u32 = 0;
let isAfter = false;
let visibleIds: u32 = 0;
let wanted: u32 = 0;

export function enter(path: List, node: Node, edge: u32): void {
  path.pushWord(changetype<u32>(node));
  path.pushWord(edge);
}

/** Positive if a record that has `common` bytes in common with the bound comes after it. */
function orderToBound(record: Record, common: u32): i32 {
  return record.edgeAt(common) - (common < bound.length ? byteAt(bound.start + common) + 1 : 0);
}

function isInRange(record: Record, knownBytes: u32): bool {
  const common = record.commonWithKey(bound, knownBytes, NO_LIMIT);
  return common >= prefixBytes && orderToBound(record, common) >= <i32>isAfter;
}

function isBefore(left: Record, right: Record, knownBytes: u32): bool {
  const common = left.commonWith(right, knownBytes, NO_LIMIT);
  return left.edgeAt(common) < right.edgeAt(common);
}

/** Puts `record` at `from` of the entries' heap, or as far below as it belongs. */
function siftDown(record: Record, from: u32, count: u32, knownBytes: u32): void {
  let at = from;
  for (let child: u32 = 2 * at + 1; child < count; at = child, child = 2 * at + 1) {
    const hasRight = child + 1 < count;
    if (hasRight && isBefore(Work.entry(child + 1).record, Work.entry(child).record, knownBytes)) {
      child++;
    }
    if (isBefore(record, Work.entry(child).record, knownBytes)) break;
    Work.entry(at).record = Work.entry(child).record;
  }
  Work.entry(at).record = record;
}

/** Adds the ids of the bucket's smallest keys, which share `knownBytes`; if bounded, with it too. */
function collect(bucket: Bucket, knownBytes: u32, isBounded: bool, found: List): void {
  const gathered = Work.gather(bucket);
  Work.touchEntries(gathered);
  let count: u32 = 0;
  for (let index: u32 = 0; index < gathered; index++) {
    const record = Work.entry(index).record;
    if (record.id >= visibleIds || (isBounded && !isInRange(record, knownBytes))) continue;
    Work.entry(count++).record = record;
  }
  for (let index = count >> 1; index-- > 0;) {
    siftDown(Work.entry(index).record, index, count, knownBytes);
  }
  while (count > 0 && found.words < wanted) {
    // It may have been deleted meanwhile.
    const id = Work.entry(0).record.id;
    if (id < visibleIds) found.pushWord(id);
    count--;
    siftDown(Work.entry(count).record, 0, count, knownBytes);
  }
}

function seek(root: Link, path: List, found: List): void {
  let link = root;
  let checkedBytes: u32 = 0;
  while (isNode(link)) {
    const node = Node.at(link);
    const common = node.sample.commonWithKey(bound, checkedBytes, node.depth);
    if (common < node.depth) {
      // The bound leaves the compressed path, so all keys below are on the same side of it.
      if (common >= prefixBytes && orderToBound(node.sample, common) > 0) enter(path, node, 0);
      return;
    }
    enter(path, node, node.edgeOf(bound) + 1);
    link = node.linkAt(node.edgeOf(bound));
    checkedBytes = node.depth;
  }
  collect(Bucket.at(link), checkedBytes, true, found);
}

/** Fills `found` with ids. The bound is the first of `keys`. The caller keeps the epoch pinned. */
export function search(
  segment: Segment,
  keys: Elements,
  prefixLength: u32,
  leavesBoundOut: bool,
  limit: u32,
  visible: u32,
  path: List,
  found: List,
): void {
  bound = keys.at(0);
  prefixBytes = prefixLength;
  isAfter = leavesBoundOut;
  visibleIds = visible;
  wanted = limit;
  path.length = found.length = 0;
  seek(atomic.load<Link>(segment.rootHolder), path, found);
  while (path.length > 0 && found.words < wanted) {
    const frame = changetype<Frame>(path.end - FRAME_BYTES);
    const depth = frame.node.depth;
    // Above the end of the prefix, every other edge leads away from it.
    if (depth < prefixBytes) break;
    if (frame.edge === EDGE_COUNT) {
      path.length -= FRAME_BYTES;
      continue;
    }
    const link = frame.node.linkAt(frame.edge++);
    if (isNode(link)) enter(path, Node.at(link), 0);
    else if (link !== NO_LINK) collect(Bucket.at(link), depth, false, found);
  }
}
