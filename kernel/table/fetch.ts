/*
 * From ids to strings, in two steps, so that the caller can make room in between. A page may be
 * replaced between the steps, so each finds the cells anew. A cell outlives its id's deletion.
 */
import { Elements, Key, MISSING } from '../base/key';
import { fetchCells } from './ahead';
import { pin, unpin } from './epochs';
import { nextLiveIndex } from './page';
import { Segment } from './segment';
import { WINDOW_KEYS, Work } from './work';

/**
 * Finds the cells of a window of keys from `first`, for those among the segment's first
 * `visibleCount` ids, and lists the keys as candidates. Returns how many there are.
 */
function fetchWindow(
  segment: Segment,
  keys: Elements,
  first: u32,
  end: u32,
  visibleCount: u32,
): u32 {
  let count: u32 = 0;
  for (let number = first, last = min(end, first + WINDOW_KEYS); number < last; number++) {
    const index = keys.at(number).id - segment.firstId;
    Work.cell(count).index = index;
    store<Key>(Work.candidate(count), keys.at(number));
    count += <u32>(index < visibleCount);
  }
  for (let number: u32 = 0; number < count; number++) Work.cell(number).findRow(segment);
  fetchCells(count);
  return count;
}

/** Gives each key whose id is live in the segment, and below `visibleIds`, its length. */
export function measureKeys(
  segment: Segment,
  keys: Elements,
  first: u32,
  end: u32,
  visibleIds: u32,
): void {
  for (let next = first; next < end; next += WINDOW_KEYS) {
    pin();
    const count = fetchWindow(segment, keys, next, end, segment.countBelow(visibleIds));
    for (let number: u32 = 0; number < count; number++) {
      const cell = Work.cell(number);
      const length = Work.reader.textOf(segment, cell).length;
      load<Key>(Work.candidate(number)).length = select<u32>(length, MISSING, cell.isLive);
    }
    unpin();
  }
}

/** Writes the bytes of each key that this segment measured, and so has in the cache. */
export function fillKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  const count = segment.countBelow(u32.MAX_VALUE);
  const reader = Work.reader;
  const cell = reader.cell;
  pin();
  for (let number = first; number < end; number++) {
    const key = keys.at(number);
    cell.index = key.id - segment.firstId;
    if (key.isMissing || cell.index >= count) continue;
    cell.takeRow(segment);
    cell.readRow();
    reader.textOf(segment, cell).copyTo(key.start, key.length);
  }
  unpin();
}

export function totalLength(keys: Elements, first: u32, end: u32): f64 {
  let total: u64 = 0;
  for (let index = first; index < end; index++) {
    if (!keys.at(index).isMissing) total += keys.at(index).length;
  }
  return <f64>total;
}

/** The first id from `firstId` on that stands for a string in the segment, or else `endId`. */
export function nextLiveId(segment: Segment, firstId: u32, endId: u32): u32 {
  const end = segment.countBelow(endId);
  pin();
  const index = nextLiveIndex(segment, segment.countBelow(firstId), end);
  unpin();
  return index < end ? segment.firstId + index : endId;
}

/*
 * One string, for a host that copies it out in place. The host keeps the epoch pinned from
 * `openString` until it has copied both parts.
 */

/** Returns whether the id stands for a string. A deleted string is there too, until it is erased. */
export function openString(segment: Segment, id: u32): bool {
  Work.reader.read(segment, id - segment.firstId);
  return Work.reader.cell.isLive;
}

export function stringPart(isOwn: bool): usize {
  return isOwn ? Work.reader.text.own : Work.reader.text.shared;
}

export function stringPartLength(isOwn: bool): u32 {
  return isOwn ? Work.reader.text.ownLength : Work.reader.text.sharedLength;
}
