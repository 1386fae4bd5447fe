/*
 * Lookups. A lookup is a chain of cache misses (nodes, group, record), so keys go through in
 * windows, a stage at a time: each stage's loads are independent, and overlap.
 *
 * The descent does not check compressed paths; comparing the whole key at the end covers them.
 *
 * A reader takes no lock, and loads only the root atomically. A writer fills a block before the
 * atomic store that links it, and a reader's loads from the block depend on the link for their
 * address, which orders them on every processor that Node runs on.
 */
import { Elements, NO_ID } from '../base/key';
import { Ahead } from './ahead';
import { Bucket, Group } from './bucket';
import { pin, unpin } from './epochs';
import { isNode, Link, NODE_TAG } from './link';
import { NO_NODE, Node } from './node';
import { NO_RECORD } from './record';
import { Segment } from './segment';
import { WINDOW_KEYS, Probe, Work } from './work';

/** A record's second line is fetched ahead too: a comparison reads a step past the key's end. */
const PAST_KEY_BYTES: u32 = 16;
const MAX_AHEAD_BYTES: u32 = 60;

/** Makes a probe for each key from `first` that has no id, within a window. Returns how many. */
export function makeProbes(keys: Elements, first: u32, end: u32): u32 {
  let count: u32 = 0;
  for (let index = first, last = min(end, first + WINDOW_KEYS); index < last; index++) {
    Work.probe(count).key = keys.at(index);
    count += <u32>keys.at(index).needsId;
  }
  return count;
}

/** A level at a time, with no branch on who goes further down, which would mispredict. */
function descend(segment: Segment, count: u32): void {
  const top = atomic.load<Link>(segment.rootHolder);
  for (let index: u32 = 0; index < count; index++) {
    const probe = Work.probe(index);
    probe.parent = NO_NODE;
    probe.holder = segment.rootHolder;
    probe.link = top;
    store<Probe>(Work.descending(index), probe);
  }
  for (let left = isNode(top) ? count : 0; left > 0;) {
    let kept: u32 = 0;
    for (let at = Work.descending(0), to = at, end = at + left * 4; at < end; at += 4) {
      const probe = load<Probe>(at);
      const node = Node.at(probe.link);
      const holder = node.holderOf(probe.key);
      const link = load<Link>(holder);
      probe.parent = node;
      probe.holder = holder;
      probe.link = link;
      store<Probe>(to + kept * 4, probe);
      kept += link & NODE_TAG;
    }
    left = kept;
  }
}

/** Takes each probe to its bucket, and fetches its home group there. A writer needs the header too. */
function reachHomes(segment: Segment, count: u32, isWriter: bool): void {
  descend(segment, count);
  for (let index: u32 = 0; index < count; index++) {
    const probe = Work.probe(index);
    const bucket = Bucket.at(probe.link);
    probe.home = bucket.homeOf(Group.markOf(probe.key.hash));
    Ahead.want(index, changetype<usize>(probe.home));
    if (isWriter) Ahead.want(count + index, bucket.block);
  }
  Ahead.fetch(isWriter ? 2 * count : count);
}

/**
 * Takes each probe to its bucket, and to the first record there that has its mark. Fetches what
 * comes next: for a reader that record, or else the following group; for a writer, whose keys are
 * mostly new, the bucket's anchor, and the following group if the home is full.
 */
export function locate(segment: Segment, count: u32, isWriter: bool): void {
  reachHomes(segment, count, isWriter);
  let wanted: u32 = 0;
  for (let index: u32 = 0; index < count; index++) {
    const probe = Work.probe(index);
    const bucket = Bucket.at(probe.link);
    const home = probe.home;
    probe.candidate = home.firstOf(home.matching(Group.markOf(probe.key.hash)));
    const record = changetype<usize>(probe.candidate);
    const following = changetype<usize>(bucket.after(home));
    if (isWriter) {
      Ahead.want(wanted++, changetype<usize>(bucket.header.anchor));
      Ahead.want(wanted, following);
      wanted += <u32>(home.empty === 0);
    } else {
      Ahead.want(wanted++, select<usize>(record, following, probe.candidate !== NO_RECORD));
      Ahead.want(wanted++, record + min(probe.key.length + PAST_KEY_BYTES, MAX_AHEAD_BYTES));
    }
  }
  Ahead.fetch(wanted);
}

/**
 * Sets the id of each hashed key that has none, if the segment has one below `visibleIds`.
 * Returns how many are left without.
 */
export function findKeys(
  segment: Segment,
  keys: Elements,
  first: u32,
  end: u32,
  visibleIds: u32,
): u32 {
  let misses: u32 = 0;
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const count = makeProbes(keys, next, end);
    pin();
    locate(segment, count, false);
    for (let index: u32 = 0; index < count; index++) {
      const probe = Work.probe(index);
      const key = probe.key;
      let record = probe.candidate;
      if (record === NO_RECORD || !record.holds(key)) record = Bucket.at(probe.link).find(key);
      const id = record === NO_RECORD ? NO_ID : record.id;
      key.id = select<u32>(id, NO_ID, id < visibleIds);
      misses += <u32>(id >= visibleIds);
    }
    unpin();
  }
  return misses;
}
