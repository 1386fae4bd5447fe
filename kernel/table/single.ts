/* One key or id at a time, for a host that calls synchronously and can't afford the lists. */
import { SINGLE_BYTES } from '../../src/table/wasm/contract';
import { Key, KEY_BYTES, MISSING, NO_ID } from '../base/key';
import { ThreadLocal } from '../base/thread-local';
import { STEP } from '../base/vector';
import { Bucket } from './bucket';
import { pin, unpin } from './epochs';
import { hashKey } from './hash';
import { IdIndex } from './id-index';
import { isNode, Link } from './link';
import { Node } from './node';
import { NO_RECORD } from './record';
import { Segment } from './segment';

/** Where the string is, on its way in or out. */
export function singleText(): usize {
  return ThreadLocal.work(KEY_BYTES, SINGLE_BYTES + STEP);
}

/** The id of the string, staged or not, or NO_ID. */
export function findSingle(segment: Segment, secret: usize, length: u32): u32 {
  const key = changetype<Key>(ThreadLocal.work(0, KEY_BYTES));
  key.start = singleText();
  key.length = length;
  hashKey(key, secret);
  pin();
  let link = atomic.load<Link>(segment.rootHolder);
  while (isNode(link)) link = load<Link>(Node.at(link).holderOf(key));
  const record = Bucket.at(link).find(key);
  unpin();
  return record === NO_RECORD ? NO_ID : record.id;
}

/** The length of a durable id's string, or MISSING. The string is copied out if it fits. */
export function fetchSingle(segment: Segment, id: u32): u32 {
  const record = IdIndex.get(segment, id);
  if (record === NO_RECORD || record.id !== id) return MISSING;
  if (record.length <= <u32>SINGLE_BYTES) record.copyTo(singleText());
  return record.length;
}
