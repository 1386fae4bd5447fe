/*
 * A segment as bytes that hold no address, for a checkpoint. It is the buckets, in byte order, each
 * with only its live strings. Any selection of them loads, since a bucket says where it belongs.
 *
 *   bucket:  0 its parent's depth, or NO_DEPTH at the root | 4 count | 8.. strings
 *   string:  0 id | 4 mark | 6 length, or LONG and then the length in a word | then its bytes
 *
 * Writing takes no lock. Nodes are never freed, and a change of shape keeps every key below the link
 * that was followed, so a walk meets each string once that was there when it began.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { refuse } from '../base/host';
import { Key, KEY_BYTES } from '../base/key';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { Vector } from '../base/vector';
import { Bucket, MAX_BUCKET_COUNT } from './bucket';
import { Chunks } from './chunks';
import { pin, unpin } from './epochs';
import { IdIndex } from './id-index';
import { ANCHOR_FROM_COUNT } from './insert';
import { isNode, Link, NO_LINK, publish } from './link';
import { EDGE_COUNT, NO_NODE, Node, NODE_BYTES } from './node';
import { NO_RECORD, Record } from './record';
import { newNode, splitAt } from './reshape';
import { enter, Frame, FRAME_BYTES } from './search';
import { allocOrRefuse, Segment } from './segment';
import { Work } from './work';

const NO_DEPTH = <u32>NONE;
const COUNT: u32 = 4;
const BUCKET_HEAD_BYTES: u32 = 8;

const MARK: u32 = 4;
const LENGTH: u32 = 6;
const STRING_HEAD_BYTES: u32 = 8;
const LONG: u32 = 0xffff;
const LONG_BYTES: u32 = 4;

/** The id of the string at each such step is noted, which tells how the bytes are spread over the ids. */
const SAMPLE_BYTES: u32 = 8192;

function writeBucket(bucket: Bucket, depth: u32, visibleIds: u32, out: List, samples: List): void {
  const gathered = Work.gather(bucket);
  unpin();
  Work.touchEntries(gathered);
  const start = out.length;
  let count: u32 = 0;
  out.pushWord(depth);
  out.pushWord(0);
  for (let index: u32 = 0; index < gathered; index++) {
    const entry = Work.entry(index);
    const id = entry.record.id;
    if (id >= visibleIds) continue;
    const length = entry.record.length;
    out.reserve(<u64>STRING_HEAD_BYTES + LONG_BYTES + length);
    let at = out.end;
    store<u32>(at, id);
    store<u16>(at, entry.mark, MARK);
    store<u16>(at, min(length, LONG), LENGTH);
    store<u32>(at, length, STRING_HEAD_BYTES);
    at += STRING_HEAD_BYTES + (length >= LONG ? LONG_BYTES : 0);
    entry.record.copyTo(at);
    if (out.length / SAMPLE_BYTES !== <u32>(at + length - out.data) / SAMPLE_BYTES)
      samples.pushWord(id);
    out.endAt(at + length);
    count++;
  }
  store<u32>(out.data + start, count, COUNT);
  if (count === 0) out.length = start;
}

/** Adds buckets until `out` has `minBytes`. `path` is empty at the start, and again at the end. */
export function writeImage(
  segment: Segment,
  visibleIds: u32,
  minBytes: u32,
  path: List,
  out: List,
  samples: List,
): void {
  for (
    let isAtRoot = path.length === 0;
    isAtRoot || (path.length > 0 && out.length < minBytes);
    isAtRoot = false
  ) {
    let holder = segment.rootHolder;
    let depth = NO_DEPTH;
    if (!isAtRoot) {
      const frame = changetype<Frame>(path.end - FRAME_BYTES);
      holder = frame.node.holderAt(frame.edge++);
      depth = frame.node.depth;
      if (frame.edge === EDGE_COUNT) path.length -= FRAME_BYTES;
      if (load<Link>(holder) === NO_LINK) continue;
    }
    pin();
    const link = atomic.load<Link>(holder);
    if (!isNode(link)) {
      writeBucket(Bucket.at(link), depth, visibleIds, out, samples);
      continue;
    }
    unpin();
    enter(path, Node.at(link), 0);
  }
}

/** Makes `key` the string at `at`, and returns where the next is. */
function readString(at: usize, key: Key): usize {
  const isLong = load<u16>(at, LENGTH) === LONG;
  key.id = load<u32>(at);
  key.hash = load<u16>(at, MARK);
  key.length = isLong ? load<u32>(at, STRING_HEAD_BYTES) : load<u16>(at, LENGTH);
  key.start = at + STRING_HEAD_BYTES + (isLong ? LONG_BYTES : 0);
  return key.start + key.length;
}

/** For the image at `start`: how many leading bytes of its first string bound all that it has from below. */
export function imageBoundLength(start: usize): u32 {
  const key = changetype<Key>(ThreadLocal.work(0, KEY_BYTES));
  readString(start + BUCKET_HEAD_BYTES, key);
  return min(load<u32>(start) + 1, key.length);
}

export function imageBoundStart(start: usize): usize {
  const key = changetype<Key>(ThreadLocal.work(0, KEY_BYTES));
  readString(start + BUCKET_HEAD_BYTES, key);
  return key.start;
}

/** The node at `depth` on the key's path, which is made if need be. A new one has no sample yet. */
function nodeAt(segment: Segment, key: Key, depth: u32): Node {
  let holder = segment.rootHolder;
  while (true) {
    const link = load<Link>(holder);
    if (!isNode(link)) {
      if (link !== NO_LINK) refuse(Problem.MalformedChunk, NONE, 0);
      const fresh = newNode(depth, NO_RECORD);
      publish(holder, fresh.link);
      segment.adopt(NODE_BYTES);
      return fresh;
    }
    let node = Node.at(link);
    const common = node.sample.commonWithKey(key, 0, min(node.depth, depth));
    if (common < node.depth) node = splitAt(segment, holder, node, common);
    if (node.depth === depth) return node;
    holder = node.holderOf(key);
  }
}

function loadBucket(segment: Segment, start: usize): usize {
  const key = changetype<Key>(ThreadLocal.work(0, KEY_BYTES));
  const depth = load<u32>(start);
  const firstId = segment.firstId;
  const ids = segment.endId - firstId;
  let end = start + BUCKET_HEAD_BYTES;
  let count: u32 = 0;
  for (let left = load<u32>(start, COUNT); left > 0; left--) {
    end = readString(end, key);
    count += <u32>(key.id - firstId < ids);
  }
  if (count === 0) return end;
  if (count > MAX_BUCKET_COUNT) refuse(Problem.MalformedChunk, NONE, 0);

  const parent = depth === NO_DEPTH ? NO_NODE : nodeAt(segment, key, depth);
  const holder = parent === NO_NODE ? segment.rootHolder : parent.holderOf(key);
  if (load<Link>(holder) !== NO_LINK) refuse(Problem.MalformedChunk, NONE, 0);
  const rank = Bucket.rankFor(count);
  const bucket = Bucket.init(allocOrRefuse(Bucket.bytesOf(rank)), rank);
  publish(holder, bucket.link);
  segment.adopt(bucket.sizeBytes);

  // Address 0 holds 0, so no node has a depth of 0, and no anchor.
  let anchor = count < ANCHOR_FROM_COUNT ? parent.anchor : NO_RECORD;
  for (let at = start + BUCKET_HEAD_BYTES; at < end;) {
    at = readString(at, key);
    if (key.id - firstId >= ids) continue;
    const common =
      anchor === NO_RECORD
        ? 0
        : Vector.commonBytes(anchor.ownBytes, key.start, min(anchor.ownLength, key.length));
    const shared = Record.worthSharing(common);
    const record = Chunks.take(segment, Record.sizeFor(key.length, shared));
    record.init(key, anchor, shared);
    record.id = key.id;
    Work.entry(bucket.header.count).record = record;
    bucket.add(key.hash, record, false);
    bucket.header.weight += key.length - parent.depth;
    segment.stringBytes += key.length;
    if (anchor !== NO_RECORD) continue;
    anchor = bucket.header.anchor = record;
    if (parent === NO_NODE) continue;
    if (parent.anchor === NO_RECORD) parent.anchor = record;
    if (parent.sample === NO_RECORD) parent.sample = record;
  }
  // These stores miss the cache. Among the others they would wait for each other; here they overlap.
  for (let index: u32 = 0; index < count; index++) {
    const record = Work.entry(index).record;
    store<Record>(IdIndex.entryOf(segment, record.id, true), record);
  }
  segment.strings += count;
  return end;
}

/** Adds those of the image's strings whose ids are the segment's. Nobody else may use the segment. */
export function loadImage(segment: Segment, start: usize, end: usize): void {
  for (let at = start; at < end;) at = loadBucket(segment, at);
}
