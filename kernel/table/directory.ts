/*
 * A list of a segment's blocks, by number. It is why pages and leaves hold no address, and can be
 * saved and loaded as they are. It grows by being replaced, so a reader must have the epoch pinned.
 *
 *   0 capacity | 24 for `deferFree` | 64 the address of each block, or 0
 *
 * Address 0 holds zeroes, so a directory that does not exist yet reads as an empty one.
 */
import { Check } from '../base/check';
import { freeTable } from '../base/host';
import { deferFree } from './reclaim';
import { allocOrRefuse, Segment, usableBytes } from './segment';

const ENTRIES: u32 = 64;
const ENTRY_BYTES = <u32>sizeof<usize>();

@unmanaged
export class Directory {
  capacity: u32;

  @inline static at(address: usize): Directory {
    return changetype<Directory>(address);
  }

  /** Makes sure that the directory in `holder` has an entry of that number, and returns it. */
  static reserve(segment: Segment, holder: usize, number: u32): Directory {
    const old = load<Directory>(holder);
    if (number < old.capacity) return old;
    const sizeBytes = usableBytes(ENTRIES + (number + 1) * ENTRY_BYTES);
    const larger = Directory.at(allocOrRefuse(sizeBytes));
    larger.capacity = (sizeBytes - ENTRIES) / ENTRY_BYTES;
    memory.copy(larger.entry(0), old.entry(0), old.capacity * ENTRY_BYTES);
    atomic.store<usize>(holder, changetype<usize>(larger));
    segment.adopt(sizeBytes);
    if (old.capacity > 0) deferFree(segment, changetype<usize>(old), old.sizeBytes);
    return larger;
  }

  /** The block of that number, or 0. */
  @inline find(number: u32): usize {
    return number < this.capacity ? this.get(number) : 0;
  }

  /** The block of a number that is known to have an entry. */
  @inline get(number: u32): usize {
    if (Check.isOn) Check.that(number < this.capacity);
    return load<usize>(this.entry(number));
  }

  /** The one store that makes a block, complete by then, visible to readers. */
  @inline publish(number: u32, block: usize): void {
    Check.that(number < this.capacity);
    atomic.store<usize>(this.entry(number), block);
  }

  /** Frees the directory itself, and not its blocks. */
  deinit(): void {
    if (this.capacity > 0) freeTable(changetype<usize>(this), this.sizeBytes);
  }

  @inline private get sizeBytes(): u32 {
    return ENTRIES + this.capacity * ENTRY_BYTES;
  }

  @inline private entry(number: u32): usize {
    return changetype<usize>(this) + ENTRIES + number * ENTRY_BYTES;
  }
}
