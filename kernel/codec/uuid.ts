/*
 * A UUID in lower case is stored as its 16 bytes, which no symbol table could match. No number of
 * 12-bit codes takes 16 bytes, so the size alone says that a string is packed in this way.
 *
 *   0        9    14   19   24
 *   xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx
 */
import { byteAt } from '../base/ascii';
import { STEP, Vector } from '../base/vector';

export const PACKED_UUID_BYTES: u32 = 16;
const UUID_LENGTH: u32 = 36;
const HYPHEN: u32 = 0x2d;

/** Where each group of digits after the first starts. A hyphen comes before each. */
const SECOND: u32 = 9;
const THIRD: u32 = 14;
const FOURTH: u32 = 19;
const FIFTH: u32 = 24;

export class Uuid {
  /** Returns whether the string is a UUID. It may write two steps at `out` either way. */
  @inline static pack(start: usize, length: u32, out: usize): bool {
    return length === UUID_LENGTH && Uuid.hasHyphens(start) && Uuid.packDigits(start, out);
  }

  /** Returns the length. */
  @inline static unpack(start: usize, out: usize): u32 {
    Vector.writeHex(out, start);
    const middle = load<u64>(out, 8);
    const fourth = load<u32>(out, STEP);
    // The last group moves first, since the others move to where it was.
    Vector.copyStep(out + FIFTH - 4, out + STEP);
    store<u32>(out, <u32>middle, SECOND);
    store<u32>(out, <u32>(middle >> 32), THIRD);
    store<u32>(out, fourth, FOURTH);
    store<u8>(out, HYPHEN, SECOND - 1);
    store<u8>(out, HYPHEN, THIRD - 1);
    store<u8>(out, HYPHEN, FOURTH - 1);
    store<u8>(out, HYPHEN, FIFTH - 1);
    return UUID_LENGTH;
  }

  @inline private static hasHyphens(start: usize): bool {
    return (
      byteAt(start + SECOND - 1) === HYPHEN &&
      byteAt(start + THIRD - 1) === HYPHEN &&
      byteAt(start + FOURTH - 1) === HYPHEN &&
      byteAt(start + FIFTH - 1) === HYPHEN
    );
  }

  /** Puts the 32 digits side by side at `out`, and packs them there. */
  @inline private static packDigits(start: usize, out: usize): bool {
    store<u64>(out, load<u64>(start));
    store<u32>(out, load<u32>(start, SECOND), 8);
    store<u32>(out, load<u32>(start, THIRD), 12);
    Vector.copyStep(out + STEP, start + FIFTH - 4);
    store<u32>(out, load<u32>(start, FOURTH), STEP);
    return Vector.readHex(out, out);
  }
}
