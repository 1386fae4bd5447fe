/* From ids to strings, in two steps, so that the caller can make room in between. */
import { ThreadLocal } from '../base/thread-local';
import { Elements } from '../base/key';
import { IdIndex } from './id-index';
import { NO_RECORD, Record } from './record';
import { Segment } from './segment';

/** Gives each key whose id is live in the segment, and below `visibleIds`, its length. */
export function measureKeys(
  segment: Segment,
  keys: Elements,
  first: u32,
  end: u32,
  visibleIds: u32,
): void {
  let touched: u32 = 0;
  for (let index = first; index < end; index++) {
    const id = keys.at(index).id;
    if (id < visibleIds) touched ^= IdIndex.get(segment, id).id;
  }
  ThreadLocal.sink(touched);
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    const record = key.id < visibleIds ? IdIndex.get(segment, key.id) : NO_RECORD;
    if (record === NO_RECORD || record.id !== key.id) continue;
    key.hash = changetype<u32>(record);
    key.length = record.length;
  }
}

/** Writes the bytes of each key that this segment measured. */
export function fillKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    if (key.isMissing || key.id < segment.firstId || key.id >= segment.endId) continue;
    changetype<Record>(key.hash).copyTo(key.start);
  }
}

export function totalLength(keys: Elements, first: u32, end: u32): f64 {
  let total: u64 = 0;
  for (let index = first; index < end; index++) {
    if (!keys.at(index).isMissing) total += keys.at(index).length;
  }
  return <f64>total;
}

/* One record, for a host that copies it out in place. It is 0 if the id never had one here. */

export function recordOf(segment: Segment, id: u32): Record {
  return IdIndex.get(segment, id);
}

export function recordId(record: Record): u32 {
  return record.id;
}

export function recordPart(record: Record, isOwn: bool): usize {
  return isOwn || record.sharedLength === 0 ? record.ownBytes : record.sharedBytes;
}

export function recordPartLength(record: Record, isOwn: bool): u32 {
  return isOwn ? record.ownLength : record.sharedLength;
}
