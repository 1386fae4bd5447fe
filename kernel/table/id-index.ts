/*
 * From ids to records, a page of them at a time. Counting pages from 1, directory k lists pages
 * 2^k up to 2^(k+1), so the index grows without moving anything, and readers need no protection.
 * Where all the ids were retired before they came here, there is no page. A directory of more than
 * 1,024 pages lists pages of them instead, so that a skip of many ids does not make a large one.
 *
 * An entry outlives its id's deletion: the id is live only while the record still says so.
 */
import { Check } from '../base/check';
import { freeTable } from '../base/host';
import { NO_RECORD, Record } from './record';
import { allocOrRefuse, DIRECTORY_COUNT, Segment } from './segment';

const PAGE_SHIFT: u32 = 10;
const PAGE_IDS: u32 = 1 << PAGE_SHIFT;
const WORD_BYTES = <u32>sizeof<usize>();
const PAGE_BYTES = PAGE_IDS * WORD_BYTES;

function ensure(segment: Segment, holder: usize, sizeBytes: u32): usize {
  if (load<usize>(holder) === 0) {
    atomic.store<usize>(holder, allocOrRefuse(sizeBytes));
    segment.adopt(sizeBytes);
  }
  return load<usize>(holder);
}

function directoryBytes(level: u32): u32 {
  return WORD_BYTES << (level > PAGE_SHIFT ? level - PAGE_SHIFT : level);
}

/** Frees a list of pages, or of such lists, and all that is below it. */
function freeList(list: usize, sizeBytes: u32, isNested: bool): void {
  for (let at = list; at < list + sizeBytes; at += WORD_BYTES) {
    const page = load<usize>(at);
    if (page === 0) continue;
    if (isNested) freeList(page, PAGE_BYTES, false);
    else freeTable(page, PAGE_BYTES);
  }
  freeTable(list, sizeBytes);
}

export class IdIndex {
  /** The word for an id of the segment, or 0 if there is none and none is to be made. */
  @inline static entryOf(segment: Segment, id: u32, makes: bool = false): usize {
    Check.that(id >= segment.firstId);
    const offset = id - segment.firstId;
    const number = (offset >> PAGE_SHIFT) + 1;
    const level: u32 = 31 - clz(number);
    let directory = load<usize>(segment.directoryHolder(level));
    if (directory === 0) {
      if (!makes) return 0;
      directory = ensure(segment, segment.directoryHolder(level), directoryBytes(level));
    }
    let slot = number - (1 << level);
    if (level > PAGE_SHIFT) {
      const listHolder = directory + (slot >> PAGE_SHIFT) * WORD_BYTES;
      if (!makes && load<usize>(listHolder) === 0) return 0;
      directory = ensure(segment, listHolder, PAGE_BYTES);
      slot &= PAGE_IDS - 1;
    }
    const holder = directory + slot * WORD_BYTES;
    let page = load<usize>(holder);
    if (page === 0) {
      if (!makes) return 0;
      page = ensure(segment, holder, PAGE_BYTES);
    }
    return page + (offset & (PAGE_IDS - 1)) * WORD_BYTES;
  }

  /** The record that has or had the id; or none, also for an id of another segment. */
  @inline static get(segment: Segment, id: u32): Record {
    if (id < segment.firstId || id >= segment.endId) return NO_RECORD;
    // Address 0 holds 0.
    return load<Record>(IdIndex.entryOf(segment, id));
  }

  static deinit(segment: Segment): void {
    for (let level: u32 = 0; level < DIRECTORY_COUNT; level++) {
      const directory = load<usize>(segment.directoryHolder(level));
      if (directory !== 0) freeList(directory, directoryBytes(level), level > PAGE_SHIFT);
    }
  }
}

/** The first id from `firstId` on that stands for a string in the segment, or else `endId`. */
export function nextLiveId(segment: Segment, firstId: u32, endId: u32): u32 {
  const stop = <u64>min(endId, segment.endId);
  for (let id = <u64>max(firstId, segment.firstId); id < stop;) {
    const entry = IdIndex.entryOf(segment, <u32>id);
    const record = load<Record>(entry);
    if (record !== NO_RECORD && record.id === <u32>id) return <u32>id;
    id += entry === 0 ? <u64>(PAGE_IDS - ((<u32>id - segment.firstId) & (PAGE_IDS - 1))) : 1;
  }
  return endId;
}
