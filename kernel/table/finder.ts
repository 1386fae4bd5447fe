/*
 * Lookups. A lookup is a chain of cache misses (nodes, group, row, cell), so keys go through in
 * windows, a stage at a time: each stage's loads are independent, and overlap. No stage branches on
 * which keys go further, which would mispredict. It lists every key, and counts only those that do.
 *
 * The descent does not check compressed paths; comparing the whole key at the end covers them.
 *
 * A reader takes no lock, and loads only the root atomically. A writer fills a block before the
 * atomic store that links it, and a reader's loads from the block depend on the link for their
 * address, which orders them on every processor that Node runs on.
 */
import { Elements } from '../base/key';
import { ThreadLocal } from '../base/thread-local';
import { Ahead, fetchCells } from './ahead';
import { pin, unpin } from './epochs';
import { ALL_SLOTS, Group, Leaf } from './leaf';
import { isNode, Link, NODE_TAG } from './link';
import { NO_NODE, Node } from './node';
import { Segment } from './segment';
import { NO_INDEX, Probe, WINDOW_KEYS, Work } from './work';

/** How many probes are in the list of those that have further to go. */
let pendingCount: u32 = 0;

/** Makes a probe for each key from `first` that has no id, within a window. Returns how many. */
export function makeProbes(keys: Elements, first: u32, end: u32): u32 {
  let count: u32 = 0;
  for (let index = first, last = min(end, first + WINDOW_KEYS); index < last; index++) {
    Work.probe(count).key = keys.at(index);
    count += <u32>keys.at(index).needsId;
  }
  return count;
}

/** Takes each probe to its leaf, a level at a time. */
function descend(segment: Segment, count: u32): void {
  const top = atomic.load<Link>(segment.rootHolder);
  for (let number: u32 = 0; number < count; number++) {
    const probe = Work.probe(number);
    probe.parent = NO_NODE;
    probe.holder = segment.rootHolder;
    probe.link = top;
    store<Probe>(Work.pending(number), probe);
  }
  for (let left = isNode(top) ? count : 0; left > 0;) {
    let kept: u32 = 0;
    for (let at = Work.pending(0), to = at, end = at + left * 4; at < end; at += 4) {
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

/** Makes every probe pending at its home group, and fetches that. A writer needs the header too. */
function reachHomes(count: u32, isWriter: bool): void {
  for (let number: u32 = 0; number < count; number++) {
    const probe = Work.probe(number);
    const leaf = Leaf.at(probe.link);
    probe.mark = Group.markOf(probe.key.hash);
    probe.group = leaf.homeOf(probe.mark);
    probe.untried = ALL_SLOTS;
    probe.deletedIndex = NO_INDEX;
    store<Probe>(Work.pending(number), probe);
    Ahead.want(number, changetype<usize>(probe.group));
    if (isWriter) Ahead.want(count + number, leaf.block);
  }
  Ahead.fetch(isWriter ? 2 * count : count);
  pendingCount = count;
}

/**
 * Moves each pending probe on by one step. One that meets its mark beside a visible index becomes a
 * candidate, and one that can be in no later group is dropped. Returns how many are candidates.
 */
function pickCandidates(visibleCount: u32): u32 {
  let candidates: u32 = 0;
  let kept: u32 = 0;
  for (let number: u32 = 0, count = pendingCount; number < count; number++) {
    const probe = load<Probe>(Work.pending(number));
    const group = probe.group;
    const slots = group.matching(probe.mark) & probe.untried;
    const slot = Group.firstOf(slots);
    const index = group.indexAt(slot);
    const hasMatch = <u32>(slots !== 0);
    const isCandidate = hasMatch & (<u32>(index < visibleCount));
    probe.untried = select<u32>((<u32>-2) << slot, ALL_SLOTS, hasMatch);
    probe.group = select<Group>(group, Leaf.at(probe.link).after(group), hasMatch);
    Work.cell(candidates).index = index;
    store<Probe>(Work.candidate(candidates), probe);
    candidates += isCandidate;
    store<Probe>(Work.pending(kept), probe);
    Ahead.want(kept, changetype<usize>(probe.group));
    kept += (hasMatch | group.overflowOf(probe.mark)) & ~isCandidate;
  }
  Ahead.fetch(kept);
  pendingCount = kept;
  return candidates;
}

/** Gives each candidate its id, or makes it pending again. Returns how many it gave. */
function compareCandidates(segment: Segment, count: u32): u32 {
  // The page of a string that is only staged must not be loaded before its slot was.
  ThreadLocal.fence();
  for (let number: u32 = 0; number < count; number++) Work.cell(number).takeRow(segment);
  fetchCells(count);
  let found: u32 = 0;
  for (let number: u32 = 0; number < count; number++) {
    const probe = load<Probe>(Work.candidate(number));
    const cell = Work.cell(number);
    if (!cell.isLive) {
      probe.deletedIndex = cell.index;
    } else if (Work.reader.textOf(segment, cell).equals(probe.key)) {
      probe.key.id = segment.firstId + cell.index;
      found++;
      continue;
    }
    store<Probe>(Work.pending(pendingCount++), probe);
  }
  return found;
}

/**
 * Takes the window's probes to their leaves, and sets the id of each key that is among the first
 * `visibleCount` strings of the segment. Returns how many it set.
 */
export function findWindow(segment: Segment, count: u32, visibleCount: u32, isWriter: bool): u32 {
  descend(segment, count);
  reachHomes(count, isWriter);
  let found: u32 = 0;
  while (pendingCount > 0) {
    const candidates = pickCandidates(visibleCount);
    if (candidates > 0) found += compareCandidates(segment, candidates);
  }
  return found;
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
  const visibleCount = segment.countBelow(visibleIds);
  let misses: u32 = 0;
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const count = makeProbes(keys, next, end);
    pin();
    misses += count - findWindow(segment, count, visibleCount, false);
    unpin();
  }
  return misses;
}
