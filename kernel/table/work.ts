/* How the table's operations divide a thread's room for work. */
import { ThreadLocal } from '../base/thread-local';
import { Check } from '../base/check';
import { Key } from '../base/key';
import { Bucket, Group, MAX_BUCKET_COUNT } from './bucket';
import { Holder, Link } from './link';
import { EDGE_COUNT, Node } from './node';
import { Record } from './record';

/** Keys go through a lookup this many at a time. */
export const WINDOW_KEYS: u32 = 128;

/** One key on its way down. */
@unmanaged
export class Probe {
  key: Key;
  /** The last node on its path, or none; the word there that it went through; and what that held. */
  parent: Node;
  holder: Holder;
  link: Link;
  /** Where it is looked for first, and the first record there that has its mark. */
  home: Group;
  candidate: Record;
}

/** One record of a bucket that is being moved or sorted. */
@unmanaged
export class Entry {
  record: Record;
  mark: u16;
  edge: u16;
}

const PROBE_BYTES = <u32>offsetof<Probe>();
const ENTRY_BYTES = <u32>offsetof<Entry>();
const WORD_BYTES = <u32>sizeof<u32>();

/** Two lines for each key of a window, and padding. */
const MAX_WANTED: u32 = 2 * WINDOW_KEYS + 8;

const PROBES: u32 = 0;
const DESCENDING = PROBES + WINDOW_KEYS * PROBE_BYTES;
const WANTED = DESCENDING + WINDOW_KEYS * WORD_BYTES;
const EDGE_COUNTS = WANTED + MAX_WANTED * WORD_BYTES;
const ENTRIES = EDGE_COUNTS + EDGE_COUNT * WORD_BYTES;

export class Work {
  @inline static probe(index: u32): Probe {
    Check.that(index < WINDOW_KEYS);
    return changetype<Probe>(ThreadLocal.work(PROBES + index * PROBE_BYTES, PROBE_BYTES));
  }

  /** A list of the probes that are still at a node. */
  @inline static descending(index: u32): usize {
    Check.that(index < WINDOW_KEYS);
    return ThreadLocal.work(DESCENDING + index * WORD_BYTES, WORD_BYTES);
  }

  /** A list of the addresses that are to be fetched ahead. */
  @inline static wanted(index: u32): usize {
    Check.that(index < MAX_WANTED);
    return ThreadLocal.work(WANTED + index * WORD_BYTES, WORD_BYTES);
  }

  @inline static edgeCount(edge: u32): usize {
    Check.that(edge < EDGE_COUNT);
    return ThreadLocal.work(EDGE_COUNTS + edge * WORD_BYTES, WORD_BYTES);
  }

  @inline static entry(index: u32): Entry {
    Check.that(index < MAX_BUCKET_COUNT);
    return changetype<Entry>(ThreadLocal.work(ENTRIES + index * ENTRY_BYTES, ENTRY_BYTES));
  }

  /** Lists the bucket's records as entries, and returns how many. */
  static gather(bucket: Bucket): u32 {
    let count: u32 = 0;
    for (let index: u32 = 0, groups = bucket.groups; index < groups; index++) {
      const group: Group = bucket.groupAt(index);
      for (let slots = group.filled; slots !== 0; slots &= slots - 1) {
        const entry = Work.entry(count++);
        entry.record = group.recordAt(ctz(slots));
        entry.mark = <u16>group.markAt(ctz(slots));
      }
    }
    return count;
  }

  /** Fetches the entries' records into the cache, with loads that overlap. */
  static touchEntries(count: u32): void {
    let touched: u32 = 0;
    for (let index: u32 = 0; index < count; index++) touched ^= Work.entry(index).record.id;
    ThreadLocal.sink(touched);
  }
}
