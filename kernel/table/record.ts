/*
 * A stored string. Its first bytes may be those of an anchor: a record nearby in the trie, which
 * is stored whole. A record never moves, and lives as long as its segment. Only its id changes.
 *
 *   0 id, or NO_ID once revoked or deleted | 4 own length, and in the top bit "has an anchor"
 *   with an anchor:  6 bytes shared | 8 where they are
 *   then, if the own length is LONG, the real one in a word; then the own bytes
 */
import { byteAt } from '../base/ascii';
import { Check } from '../base/check';
import { Key } from '../base/key';
import { Vector } from '../base/vector';

const HAS_ANCHOR: u32 = 0x8000;
const LONG: u32 = 0x7fff;
const PLAIN_HEAD_BYTES: u32 = 6;
const ANCHOR_BYTES: u32 = 6;
const LONG_LENGTH_BYTES: u32 = 4;
const MAX_SHARED_BYTES: u32 = 0xffff;

/** So that an id is read and written in one piece. */
const ALIGN_BYTES: u32 = 4;

@unmanaged
export class Record {
  id: u32;
  private head: u16;
  private sharedCount: u16;
  private sharedAt: usize;

  /** How many of the bytes that a key has in common with an anchor are worth sharing. */
  @inline static worthSharing(commonBytes: u32): u32 {
    return commonBytes > ANCHOR_BYTES ? min(commonBytes, MAX_SHARED_BYTES) : 0;
  }

  @inline static sizeFor(length: u32, shared: u32): u32 {
    const own = length - shared;
    const extraBytes = (shared > 0 ? ANCHOR_BYTES : 0) + (own >= LONG ? LONG_LENGTH_BYTES : 0);
    return (PLAIN_HEAD_BYTES + extraBytes + own + ALIGN_BYTES - 1) & ~(ALIGN_BYTES - 1);
  }

  /** Writes up to a step past the record's size. */
  @inline init(key: Key, anchor: Record, shared: u32): void {
    const own = key.length - shared;
    this.head = <u16>(min(own, LONG) | (shared > 0 ? HAS_ANCHOR : 0));
    if (shared > 0) {
      Check.that(anchor.sharedLength === 0 && shared <= anchor.ownLength);
      this.sharedCount = <u16>shared;
      this.sharedAt = anchor.ownBytes;
    }
    if (own >= LONG) store<u32>(this.afterAnchor, own);
    Vector.copyOver(this.ownBytes, key.start + shared, own);
  }

  @inline get sharedLength(): u32 {
    return select<u32>(this.sharedCount, 0, this.head & HAS_ANCHOR);
  }

  /** Valid only if `sharedLength` is not 0. */
  @inline get sharedBytes(): usize {
    return this.sharedAt;
  }

  @inline get ownLength(): u32 {
    const short = this.head & LONG;
    return short === LONG ? load<u32>(this.afterAnchor) : short;
  }

  @inline get ownBytes(): usize {
    return this.afterAnchor + select<u32>(LONG_LENGTH_BYTES, 0, (this.head & LONG) === LONG);
  }

  @inline get length(): u32 {
    return this.sharedLength + this.ownLength;
  }

  @inline holds(key: Key): bool {
    const shared = this.sharedLength;
    const own = this.ownLength;
    return (
      shared + own === key.length &&
      Vector.commonBytes(this.ownBytes, key.start + shared, own) === own &&
      Vector.commonBytes(this.sharedAt, key.start, shared) === shared
    );
  }

  /** The byte at `position` plus one, or 0 past the end: the edge that a node there sends it down. */
  @inline edgeAt(position: u32): u32 {
    return position < this.length ? byteAt(this.addressOf(position)) + 1 : 0;
  }

  /** How many leading bytes, up to `limit`, it has in common with a key. They share `from`. */
  commonWithKey(key: Key, from: u32, limit: u32): u32 {
    const end = min(limit, min(this.length, key.length));
    let done = min(from, end);
    while (done < end) {
      const wanted = min(this.partEnd(done), end) - done;
      const common = Vector.commonBytes(this.addressOf(done), key.start + done, wanted);
      done += common;
      if (common < wanted) break;
    }
    return done;
  }

  commonWith(other: Record, from: u32, limit: u32): u32 {
    const end = min(limit, min(this.length, other.length));
    let done = min(from, end);
    while (done < end) {
      const wanted = min(min(this.partEnd(done), other.partEnd(done)), end) - done;
      const own = this.addressOf(done);
      const theirs = other.addressOf(done);
      const common = own === theirs ? wanted : Vector.commonBytes(own, theirs, wanted);
      done += common;
      if (common < wanted) break;
    }
    return done;
  }

  /** To a place that no other thread uses. */
  @inline copyTo(target: usize): void {
    const shared = this.sharedLength;
    if (shared > 0) Vector.copyExact(target, this.sharedAt, shared);
    Vector.copyExact(target + shared, this.ownBytes, this.ownLength);
  }

  @inline private get afterAnchor(): usize {
    const anchorBytes = select<u32>(ANCHOR_BYTES, 0, this.head & HAS_ANCHOR);
    return changetype<usize>(this) + PLAIN_HEAD_BYTES + anchorBytes;
  }

  @inline private addressOf(position: u32): usize {
    const shared = this.sharedLength;
    return select<usize>(this.sharedAt, this.ownBytes - shared, position < shared) + position;
  }

  /** The end of the shared or the own bytes, whichever `position` is in. */
  @inline private partEnd(position: u32): u32 {
    return position < this.sharedLength ? this.sharedLength : this.length;
  }
}

export const NO_RECORD = changetype<Record>(0);
