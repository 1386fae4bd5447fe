export const MAX_ID_DIGITS: u32 = 10;

const EIGHT_DIGITS: u32 = 100_000_000;
const ASCII_ZEROES: u64 = 0x3030_3030_3030_3030;

export class Decimal {
  /** Writes up to 7 bytes past the digits. Returns the new position. */
  @inline static write(at: usize, value: u32): usize {
    if (value < EIGHT_DIGITS) return Decimal.writeShort(at, value);
    const low = Decimal.writeShort(at, value / EIGHT_DIGITS);
    store<u64>(low, Decimal.digitsOf(value % EIGHT_DIGITS) | ASCII_ZEROES);
    return low + sizeof<u64>();
  }

  @inline private static writeShort(at: usize, value: u32): usize {
    const digits = Decimal.digitsOf(value);
    const leadingZeroBits = min<u64>(ctz(digits), 56) & ~7;
    store<u64>(at, (digits | ASCII_ZEROES) >> leadingZeroBits);
    return at + sizeof<u64>() - <usize>(leadingZeroBits >> 3);
  }

  /**
   * Eight digits, a byte each, the first in the low byte. The value is cut in two, four and eight
   * lanes; a multiplication and a shift divide all the lanes at once.
   */
  @inline private static digitsOf(value: u32): u64 {
    const upper = value / 10_000;
    const fours = (<u64>upper) | ((<u64>(value - upper * 10_000)) << 32);
    const upperTwos = ((fours * 5243) >> 19) & 0x0000_007f_0000_007f;
    const twos = upperTwos | ((fours - upperTwos * 100) << 16);
    const upperOnes = ((twos * 205) >> 11) & 0x000f_000f_000f_000f;
    return upperOnes | ((twos - upperOnes * 10) << 8);
  }
}
