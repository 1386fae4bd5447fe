/*
 * A leaf of the trie: a hash table of the indexes of strings, in groups of one cache line. A key is
 * in its home group or, if that is full, in the next with room. The size is in the link's tag, so a
 * lookup touches one line.
 *
 *   group:  0 eleven marks of 16 bits | 22 slots used | 23 overflow bits | 24 eleven indexes of 28 bits
 *
 * A mark is EMPTY, TAKEN, or the top of the hash of the whole key. It picks the home group too, so a
 * leaf grows without reading any string. A key that passes a full group sets one of that group's
 * overflow bits, picked by its mark, so most misses end at the home group.
 *
 * A slot is filled once. When its string is taken out it becomes TAKEN, until the leaf is rebuilt.
 * The first group starts with four TAKEN slots, and keeps the leaf's header in place of their indexes.
 */
import { Check } from '../base/check';
import { Vector } from '../base/vector';
import { BlobRef } from './blobs';
import { Link, TAG_MASK } from './link';
import { DEFERRED_OFFSET } from './reclaim';
import { INDEX_BITS } from './segment';

const GROUP_BYTES: u32 = 64;
const SLOTS: u32 = 11;
export const ALL_SLOTS: u32 = (1 << SLOTS) - 1;
const USED: u32 = 22;
const OVERFLOW: u32 = 23;
const INDEXES: u32 = 24;
const HEADER_SLOTS: u32 = 4;

const EMPTY: u32 = 0;
const TAKEN: u32 = 1;
const MARK_BITS: u32 = 16;
const MARK_BYTES = <u32>sizeof<u16>();

/**
 * By rank. Each is a size class or a whole number of pages, so the allocator adds no waste. Twenty
 * is left out: nodes have that class, and being never freed would keep the leaves' slabs in use.
 */
const GROUP_COUNTS = memory.data<u16>([
  0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192,
  256,
]);
export const MAX_RANK: u32 = 25;

/** A leaf is full at 29 slots in 32. */
const LOAD_32NDS: u32 = 29;
export const MAX_LEAF_COUNT: u32 = (256 * SLOTS * LOAD_32NDS) / 32 - HEADER_SLOTS;

@unmanaged
export class Group {
  @inline static markOf(hash: u32): u32 {
    return max(hash >> MARK_BITS, TAKEN + 1);
  }

  @inline matching(mark: u32): u32 {
    return Vector.matchSlots(changetype<usize>(this), mark) & ALL_SLOTS;
  }

  @inline get filled(): u32 {
    return ALL_SLOTS & ~(this.matching(EMPTY) | this.matching(TAKEN));
  }

  @inline get isFull(): bool {
    return this.used === SLOTS;
  }

  /** 1 if a key with that mark may be in a later group, or else 0. */
  @inline overflowOf(mark: u32): u32 {
    return ((<u32>load<u8>(changetype<usize>(this), OVERFLOW)) >> (mark & 7)) & 1;
  }

  @inline noteOverflow(mark: u32): void {
    const at = changetype<usize>(this) + OVERFLOW;
    store<u8>(at, (<u32>load<u8>(at)) | ((<u32>1) << (mark & 7)));
  }

  @inline markAt(slot: u32): u32 {
    return load<u16>(changetype<usize>(this) + slot * MARK_BYTES);
  }

  @inline indexAt(slot: u32): u32 {
    return (load<u32>(this.wordOf(slot)) >> Group.shiftOf(slot)) & ((1 << INDEX_BITS) - 1);
  }

  /** The first of `slots`, or the last slot if there is none, with no branch. */
  @inline static firstOf(slots: u32): u32 {
    return ctz(slots | (1 << (SLOTS - 1)));
  }

  /** If readers can see the group, the store of the mark publishes the index and its cell. */
  @inline add(mark: u32, index: u32, isShared: bool): void {
    const slot = this.used;
    store<u8>(changetype<usize>(this), slot + 1, USED);
    // An odd slot starts in the middle of a byte, after the top of the slot before.
    const word = this.wordOf(slot);
    store<u32>(word, (index << Group.shiftOf(slot)) | load<u8>(word));
    const markAt = changetype<usize>(this) + slot * MARK_BYTES;
    if (isShared) atomic.store<u16>(markAt, <u16>mark);
    else store<u16>(markAt, mark);
  }

  @inline remove(slot: u32): void {
    store<u16>(changetype<usize>(this) + slot * MARK_BYTES, TAKEN);
  }

  /** The marks tell this too, but a vector load of a mark that was just stored stalls. */
  @inline private get used(): u32 {
    return load<u8>(changetype<usize>(this), USED);
  }

  @inline private wordOf(slot: u32): usize {
    Check.that(slot < SLOTS);
    return changetype<usize>(this) + INDEXES + ((slot * INDEX_BITS) >> 3);
  }

  @inline private static shiftOf(slot: u32): u32 {
    return (slot * INDEX_BITS) & 7;
  }
}

/** Only the writer uses it, so `deferFree` may take its place. */
@unmanaged
export class Header {
  /** The bytes of its keys below its node: what putting them in order may have to compare. */
  weight: u32;
  /** Leading bytes that new keys are likely to share, or none. */
  prefix: BlobRef;
  /** The string that new keys are compared with, to find a prefix. It is as a rule one of the leaf's. */
  neighbourIndex: u32;
  /** The slots that have been filled, even if they are TAKEN now. */
  count: u16;
}

/** A leaf is its link. That of no leaf reads as one empty group, at address 0. */
@unmanaged
export class Leaf {
  @inline static at(link: Link): Leaf {
    return changetype<Leaf>(link);
  }

  @inline static inBlock(block: usize, rank: u32): Leaf {
    return changetype<Leaf>(block | (rank << 1));
  }

  @inline static bytesOf(rank: u32): u32 {
    return Leaf.groupsOf(rank) * GROUP_BYTES;
  }

  /** The smallest rank with room for `count` keys, or the largest. */
  static rankFor(count: u32): u32 {
    let rank: u32 = 1;
    while (rank < MAX_RANK && Leaf.capacityOf(rank) < count) rank++;
    return rank;
  }

  static init(zeroedBlock: usize, rank: u32): Leaf {
    Check.that(INDEXES === DEFERRED_OFFSET && offsetof<Header>() * 8 <= HEADER_SLOTS * INDEX_BITS);
    for (let slot: u32 = 0; slot < HEADER_SLOTS; slot++)
      changetype<Group>(zeroedBlock).remove(slot);
    store<u8>(zeroedBlock, HEADER_SLOTS, USED);
    return Leaf.inBlock(zeroedBlock, rank);
  }

  @inline private static groupsOf(rank: u32): u32 {
    Check.that(rank <= MAX_RANK);
    return load<u16>(GROUP_COUNTS + rank * sizeof<u16>());
  }

  @inline private static capacityOf(rank: u32): u32 {
    return (Leaf.groupsOf(rank) * SLOTS * LOAD_32NDS) / 32 - HEADER_SLOTS;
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
    return Leaf.bytesOf(this.rank);
  }

  @inline get groups(): u32 {
    return Leaf.groupsOf(this.rank);
  }

  @inline get header(): Header {
    return changetype<Header>(this.block + INDEXES);
  }

  @inline get isFull(): bool {
    return <u32>this.header.count >= Leaf.capacityOf(this.rank);
  }

  @inline groupAt(number: u32): Group {
    if (Check.isOn) Check.that(number < max(this.groups, 1));
    return changetype<Group>(this.block + number * GROUP_BYTES);
  }

  /** Scales the mark to the groups, so that growing reads and writes them in order. */
  @inline homeOf(mark: u32): Group {
    return this.groupAt((mark * this.groups) >> MARK_BITS);
  }

  /** Adds a key that it does not hold. A leaf is never all full. */
  @inline add(mark: u32, index: u32, isShared: bool): void {
    let group = this.homeOf(mark);
    for (; group.isFull; group = this.after(group)) group.noteOverflow(mark);
    group.add(mark, index, isShared);
    this.header.count++;
  }

  @inline after(group: Group): Group {
    const next = changetype<usize>(group) + GROUP_BYTES;
    return changetype<Group>(select<usize>(this.block, next, next === this.block + this.sizeBytes));
  }
}

/** Takes the indexes from `firstIndex` on out of the groups of a leaf, or of a copy of one. */
export function removeFrom(block: usize, sizeBytes: u32, firstIndex: u32): void {
  for (let at = block; at < block + sizeBytes; at += GROUP_BYTES) {
    const group = changetype<Group>(at);
    for (let slots = group.filled; slots !== 0; slots &= slots - 1) {
      if (group.indexAt(ctz(slots)) >= firstIndex) group.remove(ctz(slots));
    }
  }
}
