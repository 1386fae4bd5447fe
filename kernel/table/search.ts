/*
 * Prefix search, in byte order. It goes down to a bound, and then walks to the right. A leaf is
 * unordered, so each one on the way is read whole and made a heap: a page of results costs its own
 * size, plus two leaves.
 */
import { Elements } from '../base/key';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { fetchEntries } from './ahead';
import { Blob } from './blobs';
import { Leaf } from './leaf';
import { isNode, Link, NO_LINK } from './link';
import { EDGE_COUNT, Frame, Node } from './node';
import { Segment } from './segment';
import { DECODED_BYTES, Text } from './text';
import { Work } from './work';

/** A string of the leaf that is being sorted. Its decoded bytes, if it has any, follow it. */
@unmanaged
class Match extends Text {
  id: u32;
}

const MATCH_BYTES = <u32>offsetof<Match>();
const WORD_BYTES = <u32>sizeof<u32>();
const NO_LIMIT = u32.MAX_VALUE;

/** The search in progress. The bound starts with the prefix, and is itself left out if `isAfter`. */
let segment = changetype<Segment>(0);
let bound = changetype<Text>(0);
let prefixBytes: u32 = 0;
let isAfter = false;
let visibleCount: u32 = 0;
let wanted: u32 = 0;
/** Scratch for one leaf: a heap of the addresses of its matches, and then the matches. */
let sorting = changetype<List>(0);

/** Positive if a string that has `common` bytes in common with the bound comes after it. */
function orderToBound(text: Text, common: u32): i32 {
  return text.edgeAt(common) - bound.edgeAt(common);
}

function isInRange(text: Text, knownBytes: u32): bool {
  const common = text.commonWith(bound, knownBytes, NO_LIMIT);
  return common >= prefixBytes && orderToBound(text, common) >= <i32>isAfter;
}

function isBefore(left: Text, right: Text, knownBytes: u32): bool {
  const common = left.commonWith(right, knownBytes, NO_LIMIT);
  return left.edgeAt(common) < right.edgeAt(common);
}

function heapAt(place: u32): Match {
  return load<Match>(sorting.data + place * WORD_BYTES);
}

function setHeapAt(place: u32, match: Match): void {
  store<Match>(sorting.data + place * WORD_BYTES, match);
}

/** Puts `match` at `from` of the heap, or as far below as it belongs. */
function siftDown(match: Match, from: u32, count: u32, knownBytes: u32): void {
  let at = from;
  for (let child: u32 = 2 * at + 1; child < count; at = child, child = 2 * at + 1) {
    if (child + 1 < count && isBefore(heapAt(child + 1), heapAt(child), knownBytes)) child++;
    if (isBefore(match, heapAt(child), knownBytes)) break;
    setHeapAt(at, heapAt(child));
  }
  setHeapAt(at, match);
}

/** Lists the leaf's visible strings as entries, and returns how many. */
function gatherVisible(leaf: Leaf): u32 {
  let count: u32 = 0;
  for (let number: u32 = 0, gathered = Work.gather(leaf); number < gathered; number++) {
    const index = Work.entry(number).index;
    if (index < visibleCount) Work.entry(count++).index = index;
  }
  return count;
}

/** Reads the leaf's live strings, or if bounded those in range, into the heap. Returns how many. */
function readMatches(leaf: Leaf, knownBytes: u32, isBounded: bool): u32 {
  const entries = gatherVisible(leaf);
  sorting.reserve(entries * (WORD_BYTES + MATCH_BYTES + DECODED_BYTES));
  let next = sorting.data + entries * WORD_BYTES;
  let count: u32 = 0;
  for (let first: u32 = 0; first < entries;) {
    const fetched = fetchEntries(segment, first, entries);
    for (let number: u32 = 0; number < fetched; number++) {
      const cell = Work.cell(number);
      const match = changetype<Match>(next);
      const buffer = next + MATCH_BYTES;
      match.read(segment, cell, buffer);
      if (!cell.isLive || (isBounded && !isInRange(match, knownBytes))) continue;
      match.id = segment.firstId + cell.index;
      setHeapAt(count++, match);
      next = buffer + (match.own === buffer ? match.ownLength : 0);
    }
    first += fetched;
  }
  return count;
}

/** Adds the ids of the leaf's smallest keys, which share `knownBytes`; if bounded, with it too. */
function collect(leaf: Leaf, knownBytes: u32, isBounded: bool, found: List): void {
  let count = readMatches(leaf, knownBytes, isBounded);
  for (let place = count >> 1; place-- > 0;) siftDown(heapAt(place), place, count, knownBytes);
  while (count > 0 && found.words < wanted) {
    found.pushWord(heapAt(0).id);
    count--;
    siftDown(heapAt(count), 0, count, knownBytes);
  }
}

function seek(root: Link, frames: List, found: List): void {
  let link = root;
  let checkedBytes: u32 = 0;
  while (isNode(link)) {
    const node = Node.at(link);
    // The directory that has a new node's path must not be loaded before the node was.
    ThreadLocal.fence();
    const path = Work.reader.text;
    path.wrap(Blob.at(segment, node.path).bytes, node.depth);
    const common = path.commonWith(bound, checkedBytes, NO_LIMIT);
    if (common < node.depth) {
      // The bound leaves the compressed path, so all keys below are on the same side of it.
      if (common >= prefixBytes && orderToBound(path, common) > 0) Frame.push(frames, node, 0);
      return;
    }
    Frame.push(frames, node, bound.edgeAt(node.depth) + 1);
    link = node.linkAt(bound.edgeAt(node.depth));
    checkedBytes = node.depth;
  }
  collect(Leaf.at(link), checkedBytes, true, found);
}

/** Fills `found` with ids. The bound is the first of `keys`. The caller keeps the epoch pinned. */
export function search(
  searched: Segment,
  keys: Elements,
  prefixLength: u32,
  leavesBoundOut: bool,
  limit: u32,
  visibleIds: u32,
  frames: List,
  scratch: List,
  found: List,
): void {
  segment = searched;
  bound = Work.otherReader.text;
  bound.wrap(keys.at(0).start, keys.at(0).length);
  prefixBytes = prefixLength;
  isAfter = leavesBoundOut;
  visibleCount = segment.countBelow(visibleIds);
  wanted = limit;
  sorting = scratch;
  frames.length = sorting.length = found.length = 0;
  seek(atomic.load<Link>(segment.rootHolder), frames, found);
  while (frames.length > 0 && found.words < wanted) {
    const frame = Frame.last(frames);
    const depth = frame.node.depth;
    // Above the end of the prefix, every other edge leads away from it.
    if (depth < prefixBytes) break;
    if (frame.edge === EDGE_COUNT) {
      Frame.pop(frames);
      continue;
    }
    const link = frame.node.linkAt(frame.edge++);
    if (isNode(link)) Frame.push(frames, Node.at(link), 0);
    else if (link !== NO_LINK) collect(Leaf.at(link), depth, false, found);
  }
}
