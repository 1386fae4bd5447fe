/* One key or id at a time, for a host that calls synchronously and can't afford the lists. */
import { SINGLE_BYTES } from '../../src/table/wasm/contract';
import { Key, MISSING, NO_ID } from '../base/key';
import { pin, unpin } from './epochs';
import { hashKey } from './hash';
import { Group, Leaf } from './leaf';
import { isNode, Link } from './link';
import { Node } from './node';
import { Segment } from './segment';
import { Work } from './work';

/** Where the string is, on its way in or out. */
export function singleText(): usize {
  return Work.singleText;
}

function findInLeaf(segment: Segment, leaf: Leaf, key: Key, visibleCount: u32): u32 {
  const mark = Group.markOf(key.hash);
  const reader = Work.reader;
  const cell = reader.cell;
  for (let group = leaf.homeOf(mark); ; group = leaf.after(group)) {
    for (let slots = group.matching(mark); slots !== 0; slots &= slots - 1) {
      cell.index = group.indexAt(ctz(slots));
      if (cell.index >= visibleCount) continue;
      cell.takeRow(segment);
      cell.readRow();
      if (cell.isLive && reader.textOf(segment, cell).equals(key))
        return segment.firstId + cell.index;
    }
    if (group.overflowOf(mark) === 0) break;
  }
  return NO_ID;
}

/** The id of the string if it is below `durableIds`, or else NO_ID. */
export function findSingle(segment: Segment, secret: usize, length: u32, durableIds: u32): u32 {
  const key = Work.singleKey;
  key.start = singleText();
  key.length = length;
  hashKey(key, secret);
  pin();
  let link = atomic.load<Link>(segment.rootHolder);
  while (isNode(link)) link = load<Link>(Node.at(link).holderOf(key));
  // `endId` changes with each insert, so it is not loaded here.
  const visibleCount = max(durableIds, segment.firstId) - segment.firstId;
  const id = findInLeaf(segment, Leaf.at(link), key, visibleCount);
  unpin();
  return id;
}

/** The length of a durable id's string, or MISSING. The string is copied out if it fits. */
export function fetchSingle(segment: Segment, id: u32): u32 {
  if (id < segment.firstId) return MISSING;
  pin();
  const text = Work.reader.read(segment, id - segment.firstId);
  const length = Work.reader.cell.isLive ? text.length : MISSING;
  if (length <= <u32>SINGLE_BYTES) text.copyTo(singleText(), length);
  unpin();
  return length;
}
