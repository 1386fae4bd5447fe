/*
 * From ids to records, a page of them at a time. Counting pages from 1, directory k lists pages
 * 2^k up to 2^(k+1), so the index grows without moving anything, and readers need no protection.
 * Where all the ids were retired before they came here, there is no page.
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

export class IdIndex {
  /** The word for an id of the segment, or 0 if there is none and none is to be made. */
  @inline static entryOf(segment: Segment, id: u32, makes: bool = false): usize {
    Check.that(id >= segment.firstId);
    const offset = id - segment.firstId;
    const number = (offset >> PAGE_SHIFT) + 1;
    const level = 31 - clz(number);
    let directory = load<usize>(segment.directoryHolder(level));
    if (directory === 0) {
      if (!makes) return 0;
      directory = ensure(segment, segment.directoryHolder(level), WORD_BYTES << level);
    }
    const holder = directory + (number - (1 << level)) * WORD_BYTES;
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
      if (directory === 0) continue;
      for (let index: u32 = 0; index < (<u32>1) << level; index++) {
        const page = load<usize>(directory + index * WORD_BYTES);
        if (page !== 0) freeTable(page, PAGE_BYTES);
      }
      freeTable(directory, WORD_BYTES << level);
    }
  }
}
