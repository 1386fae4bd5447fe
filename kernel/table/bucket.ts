/*
 * A leaf of the trie: a hash table of records, in groups of one cache line. A key is in its home
 * group or, if that is full, in the next with room. The hash is of the whole key, so it stays valid
 * when the bucket grows or bursts. The size is in the link's tag, so a lookup touches one line.
 *
 *   group:  0 ten marks of 16 bits | 20 spare | 22 slots used, for the writer | 24 ten records
 *
 * A mark is EMPTY, or the top of a key's hash. The first group has its first two slots marked
 * TAKEN, and keeps the bucket's header in their place:
 *
 *   20 count; once retired, a stamp of 32 bits | 24 anchor; once retired, the next | 28 weight
 */
import { Check } from '../base/check';
import { Key } from '../base/key';
import { Vector } from '../base/vector';
import { Link, TAG_MASK } from './link';
import { NO_RECORD, Record } from './record';

const GROUP_BYTES: u32 = 64;
const SLOTS: u32 = 10;
const ALL_SLOTS: u32 = (1 << SLOTS) - 1;
const HEADER = SLOTS * <u32>sizeof<u16>();
const USED: u32 = 22;
const RECORDS: u32 = 24;
const HEADER_SLOTS: u32 = 2;

const EMPTY: u32 = 0;
const TAKEN: u32 = 1;
const MARK_BITS: u32 = 16;

/** By rank. Each is a size class or a whole number of pages, so the allocator adds no waste. */
const GROUP_COUNTS = memory.data<u16>([
  0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160,
  192, 256, 320, 384,
]);
export const MAX_RANK: u32 = 28;

/** Seven slots in eight. */
export const MAX_BUCKET_COUNT: u32 = (384 * SLOTS * 7) / 8 - HEADER_SLOTS;

@unmanaged
export class Group {
  @inline static markOf(hash: u32): u32 {
    return max(hash >> MARK_BITS, TAKEN + 1);
  }

  @inline matching(mark: u32): u32 {
    return Vector.matchSlots(changetype<usize>(this), mark) & ALL_SLOTS;
  }

  @inline get empty(): u32 {
    return this.matching(EMPTY);
  }

  /** The marks tell this too, but a vector load of a mark that was just stored stalls. */
  @inline get used(): u32 {
    return load<u16>(changetype<usize>(this), USED);
  }

  @inline get filled(): u32 {
    return ALL_SLOTS & ~(this.empty | this.matching(TAKEN));
  }

  @inline markAt(slot: u32): u32 {
    return load<u16>(changetype<usize>(this) + slot * sizeof<u16>());
  }

  @inline recordAt(slot: u32): Record {
    Check.that(slot < SLOTS);
    return load<Record>(changetype<usize>(this) + slot * sizeof<usize>(), RECORDS);
  }

  /** The record in the first of `slots`, or none, with no branch. */
  @inline firstOf(slots: u32): Record {
    const record = this.recordAt(ctz(slots | (1 << (SLOTS - 1))));
    return changetype<Record>(select<usize>(changetype<usize>(record), 0, slots));
  }

  /** If readers can see the group, the store of the mark publishes the record. */
  @inline add(mark: u32, record: Record, isShared: bool): void {
    const slot = this.used;
    store<u16>(changetype<usize>(this), slot + 1, USED);
    Check.that(slot < SLOTS);
    store<Record>(changetype<usize>(this) + slot * sizeof<usize>(), record, RECORDS);
    const markAt = changetype<usize>(this) + slot * sizeof<u16>();
    if (isShared) atomic.store<u16>(markAt, <u16>mark);
    else store<u16>(markAt, mark);
  }
}

/** Only the writer uses it. */
@unmanaged
export class Header {
  count: u16;
  /** A whole record in the bucket, or none. */
  anchor: Record;
  /** The bytes of its keys below its node: what putting them in order may have to compare. */
  weight: u32;
}

/** A bucket is its link. That of no bucket reads as one empty group, at address 0. */
@unmanaged
export class Bucket {
  @inline static at(link: Link): Bucket {
    return changetype<Bucket>(link);
  }

  @inline static bytesOf(rank: u32): u32 {
    return Bucket.groupsOf(rank) * GROUP_BYTES;
  }

  /** The smallest rank with room for `count` records, or the largest. */
  static rankFor(count: u32): u32 {
    let rank: u32 = 1;
    while (rank < MAX_RANK && Bucket.capacityOf(rank) < count) rank++;
    return rank;
  }

  static init(zeroedBlock: usize, rank: u32): Bucket {
    for (let slot: u32 = 0; slot < HEADER_SLOTS; slot++) {
      store<u16>(zeroedBlock + slot * sizeof<u16>(), TAKEN);
    }
    store<u16>(zeroedBlock, HEADER_SLOTS, USED);
    return changetype<Bucket>(zeroedBlock | (rank << 1));
  }

  @inline private static groupsOf(rank: u32): u32 {
    Check.that(rank <= MAX_RANK);
    return load<u16>(GROUP_COUNTS + rank * sizeof<u16>());
  }

  @inline private static capacityOf(rank: u32): u32 {
    return (Bucket.groupsOf(rank) * SLOTS * 7) / 8 - HEADER_SLOTS;
  }

  @inline get link(): Link {
    return changetype<Link>(this);
  }

  @inline get rank(): u32 {
    return (this.link & TAG_MASK) >> 1;
  }

  @inline get block(): usize {
    return this.link & ~TAG_MASK;
  }

  @inline get sizeBytes(): u32 {
    return Bucket.bytesOf(this.rank);
  }

  @inline get groups(): u32 {
    return Bucket.groupsOf(this.rank);
  }

  @inline get header(): Header {
    return changetype<Header>(this.block + HEADER);
  }

  @inline get isFull(): bool {
    return this.header.count >= Bucket.capacityOf(this.rank);
  }

  @inline groupAt(index: u32): Group {
    Check.that(index < max(this.groups, 1));
    return changetype<Group>(this.block + index * GROUP_BYTES);
  }

  /** Scales the mark to the groups, so that growing reads and writes them in order. */
  @inline homeOf(mark: u32): Group {
    return this.groupAt((mark * this.groups) >> MARK_BITS);
  }

  /** The key's record, or none. A bucket is never all full. */
  @inline find(key: Key): Record {
    const mark = Group.markOf(key.hash);
    let found = NO_RECORD;
    for (let group = this.homeOf(mark); ; group = this.after(group)) {
      for (let slots = group.matching(mark); slots !== 0; slots &= slots - 1) {
        const record = group.recordAt(ctz(slots));
        if (record !== NO_RECORD && record.holds(key)) found = record;
      }
      if (found !== NO_RECORD || group.empty !== 0) break;
    }
    return found;
  }

  /** Adds a record that it does not hold. */
  @inline add(mark: u32, record: Record, isShared: bool): void {
    let group = this.homeOf(mark);
    while (group.used === SLOTS) group = this.after(group);
    group.add(mark, record, isShared);
    this.header.count++;
  }

  @inline after(group: Group): Group {
    const next = changetype<usize>(group) + GROUP_BYTES;
    return changetype<Group>(next === this.block + this.sizeBytes ? this.block : next);
  }
}
