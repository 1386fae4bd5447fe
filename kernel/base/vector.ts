/*
 * All the vector code. A mask has bit N set where byte N, or slot N, matches.
 *
 * Loads pass the end of what they are given by up to 15 bytes. Those bytes are never used, and a
 * heap ends with a spare page. A store that does so says so, and its block must have the slack.
 */
import { BACKSLASH, CR, LF, QUOTE, SPACE } from './ascii';

export const STEP: u32 = 16;

export class Vector {
  @inline static copyStep(to: usize, from: usize): void {
    v128.store(to, v128.load(from));
  }

  @inline static clearStep(at: usize): void {
    v128.store(at, i8x16.splat(0));
  }

  /** Writes up to 15 bytes past the end. */
  @inline static copyOver(to: usize, from: usize, length: u32): void {
    for (let done: u32 = 0; done < length; done += STEP) Vector.copyStep(to + done, from + done);
  }

  /** Rewrites up to 16 bytes past the end as they were, so no other thread may be using them. */
  @inline static copyExact(to: usize, from: usize, length: u32): void {
    const whole = length & ~(STEP - 1);
    Vector.copyOver(to, from, whole);
    const wanted = Vector.firstBytes(length - whole);
    v128.store(to + whole, v128.bitselect(v128.load(from + whole), v128.load(to + whole), wanted));
  }

  /** How many leading bytes agree, up to `limit`. */
  @inline static commonBytes(left: usize, right: usize, limit: u32): u32 {
    let done: u32 = 0;
    for (; done < limit; done += STEP) {
      const differs = ~i8x16.bitmask(i8x16.eq(v128.load(left + done), v128.load(right + done)));
      if ((differs & 0xffff) !== 0) {
        done += ctz(differs);
        break;
      }
    }
    return min(done, limit);
  }

  @inline static matchByte(at: usize, byte: u32): u32 {
    return i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(<i8>byte)));
  }

  @inline static lineEnds(at: usize): u32 {
    return Vector.matchByte(at, LF) | Vector.matchByte(at, CR);
  }

  @inline static notAscii(at: usize): u32 {
    return i8x16.bitmask(v128.load(at));
  }

  /** Quotes, backslashes and control characters. */
  @inline static jsonSpecials(at: usize): u32 {
    const bytes = v128.load(at);
    const quotes = i8x16.eq(bytes, i8x16.splat(<i8>QUOTE));
    const backslashes = i8x16.eq(bytes, i8x16.splat(<i8>BACKSLASH));
    const controls = i8x16.eq(i8x16.min_u(bytes, i8x16.splat(<i8>(SPACE - 1))), bytes);
    return i8x16.bitmask(v128.or(v128.or(quotes, backslashes), controls));
  }

  /** Among sixteen 16-bit slots. */
  @inline static matchSlots(at: usize, value: u32): u32 {
    const wanted = i16x8.splat(<i16>value);
    const low = i16x8.eq(v128.load(at), wanted);
    return i8x16.bitmask(i8x16.narrow_i16x8_s(low, i16x8.eq(v128.load(at, STEP), wanted)));
  }

  /** The NH sum of `length` bytes, padded with zeroes, under as many bytes of `secret`. */
  @inline static keyedSum(start: usize, length: u32, secret: usize): u64 {
    let sums = i64x2.splat(0);
    let done: u32 = 0;
    for (; done + STEP < length; done += STEP) {
      sums = i64x2.add(sums, Vector.keyedProducts(v128.load(start + done), secret + done));
    }
    const last = v128.and(v128.load(start + done), Vector.firstBytes(length - done));
    sums = i64x2.add(sums, Vector.keyedProducts(last, secret + done));
    return i64x2.extract_lane(sums, 0) + i64x2.extract_lane(sums, 1);
  }

  @inline private static keyedProducts(bytes: v128, secret: usize): v128 {
    const words = i32x4.add(bytes, v128.load(secret));
    return i64x2.extmul_low_i32x4_u(words, i64x2.shuffle(words, words, 1, 0));
  }

  @inline private static firstBytes(count: u32): v128 {
    const positions = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    return i8x16.lt_s(positions, i8x16.splat(<i8>count));
  }
}
