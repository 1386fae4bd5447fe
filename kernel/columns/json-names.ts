/*
 * The fields of JSON lines that were chosen, as the host lays them out.
 *
 *   names:  a `Name` for each, sorted by their bytes | the bytes
 *
 * Since they are sorted, the names that go on from any prefix are one run of them.
 */
import { byteAt, POINT } from '../base/ascii';
import { List } from '../base/list';

/** The host writes these words, and reads the last two back. */
@unmanaged
export class Name {
  offset: u32;
  length: u32;
  /** NONE for the name that a result is to get, which no row may have already. */
  group: i32;
  /** The number, from 1 in each block, of the last object that had it. */
  seenIn: u32;
  /** Whether it has held an array. A null in place of an array is not a missing string. */
  isList: u32;

  @inline static at(names: List, index: u32): Name {
    return changetype<Name>(names.data + index * offsetof<Name>());
  }

  /** The bytes up to its last dot, and that dot. */
  parentBytes(names: List): u32 {
    let length = this.length;
    while (length > 0 && byteAt(names.data + this.offset + length - 1) !== POINT) length--;
    return length;
  }
}
