/*
 * All the vector code. A mask has bit N set where byte N, or slot N, matches.
 *
 * Loads pass the end of what they are given by up to 15 bytes. Those bytes are never used, and a
 * heap ends with a spare page. A store that does so says so, and its block must have the slack.
 */
import { BACKSLASH, CR, LF, QUOTE, SPACE, ZERO } from './ascii';

export const STEP: u32 = 16;

/** 24 bytes of ones and 24 of zeroes. A load from the right place keeps the first N of 24 bytes. */
const SIZE_COUNT: u32 = 24;
const SIZE_MASKS = memory.data<i64>([-1, -1, -1, 0, 0, 0, 0]);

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
      const differs = ~Vector.equalBytes(left + done, right + done);
      if ((differs & 0xffff) !== 0) {
        done += ctz(differs);
        break;
      }
    }
    return min(done, limit);
  }

  @inline static equalBytes(left: usize, right: usize): u32 {
    return i8x16.bitmask(i8x16.eq(v128.load(left), v128.load(right)));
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

  /** The sum of the first `count` of 24 sizes of 7 bits. One whose top bit is set counts fourfold. */
  @inline static sumSizes(at: usize, count: u32): u32 {
    const masks = SIZE_MASKS + SIZE_COUNT - count;
    const first = v128.and(v128.load(at), v128.load(masks));
    const second = v128.and(v128.load64_zero(at, STEP), v128.load(masks, STEP));
    const topBits = i8x16.splat(i8.MIN_VALUE);
    const all = i8x16.add(v128.andnot(first, topBits), v128.andnot(second, topBits));
    const marked = i8x16.add(i8x16.sub_sat_u(first, topBits), i8x16.sub_sat_u(second, topBits));
    const extra = i16x8.extadd_pairwise_i8x16_u(marked);
    const threefold = i16x8.add(extra, i16x8.shl(extra, 1));
    return Vector.sumLanes(i16x8.add(i16x8.extadd_pairwise_i8x16_u(all), threefold));
  }

  /** Writes 16 bytes as 32 hex digits, in lower case. */
  @inline static writeHex(to: usize, from: usize): void {
    const bytes = v128.load(from);
    const high = i8x16.shr_u(bytes, 4);
    const low = v128.and(bytes, i8x16.splat(15));
    const first = i8x16.shuffle(high, low, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    // prettier-ignore
    const second = i8x16.shuffle(high, low, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
    v128.store(to, Vector.hexDigits(first));
    v128.store(to, Vector.hexDigits(second), STEP);
  }

  /** Reads 32 hex digits as 16 bytes. Returns whether all were hex digits in lower case. */
  @inline static readHex(to: usize, from: usize): bool {
    const first = v128.load(from);
    const second = v128.load(from, STEP);
    const firstValues = Vector.hexValues(first);
    const secondValues = Vector.hexValues(second);
    v128.store(
      to,
      i8x16.narrow_i16x8_u(Vector.joinNibbles(firstValues), Vector.joinNibbles(secondValues)),
    );
    const isFirstHex = i8x16.eq(Vector.hexDigits(firstValues), first);
    return i8x16.all_true(v128.and(isFirstHex, i8x16.eq(Vector.hexDigits(secondValues), second)));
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

  /** Of eight 16-bit lanes, whose sum fits in one. The product gathers four of them in its top. */
  @inline private static sumLanes(lanes: v128): u32 {
    const four = <u64>(i64x2.extract_lane(lanes, 0) + i64x2.extract_lane(lanes, 1));
    return <u32>((four * 0x0001_0001_0001_0001) >> 48);
  }

  @inline private static hexDigits(values: v128): v128 {
    const digits = i8x16(48, 49, 50, 51, 52, 53, 54, 55, 56, 57, 97, 98, 99, 100, 101, 102);
    return i8x16.swizzle(digits, values);
  }

  /** A letter's low four bits are nine short of its value. */
  @inline private static hexValues(digits: v128): v128 {
    const isLetter = i8x16.gt_s(digits, i8x16.splat(<i8>(ZERO + 9)));
    return v128.and(i8x16.add(digits, v128.and(isLetter, i8x16.splat(9))), i8x16.splat(15));
  }

  /** Makes each pair of 4-bit values one byte, in a 16-bit lane. */
  @inline private static joinNibbles(values: v128): v128 {
    return v128.and(v128.or(i16x8.shl(values, 4), i16x8.shr_u(values, 8)), i16x8.splat(255));
  }

  @inline private static firstBytes(count: u32): v128 {
    const positions = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    return i8x16.lt_s(positions, i8x16.splat(<i8>count));
  }
}
