import { NONE } from '../../src/table/wasm/contract';
import { BASE64_PADDING, byteAt, isDigit, positionIn, ZERO } from '../base/ascii';

const UPPER_A: u32 = 0x41;
const LOWER_A: u32 = 0x61;
const LETTERS: u32 = 26;

/** The URL-safe alphabet is read too. */
function valueOf(digit: u32): i32 {
  if (digit - UPPER_A < LETTERS) return digit - UPPER_A;
  if (digit - LOWER_A < LETTERS) return digit - LOWER_A + LETTERS;
  if (isDigit(digit)) return digit - ZERO + 2 * LETTERS;
  const other = positionIn('+/-_', digit);
  return other < 0 ? NONE : 62 + (other & 1);
}

/** Decodes over the digits themselves. Returns the new length, or NONE if they are not base64. */
export function decodeBase64(start: usize, length: u32): i32 {
  let end = start + length;
  if (length > 0 && length % 4 === 0) {
    if (byteAt(end - 1) === BASE64_PADDING) end--;
    if (byteAt(end - 1) === BASE64_PADDING) end--;
  }
  if ((end - start) % 4 === 1) return NONE;
  let to = start;
  for (let at = start, pending = 0, bits = 0; at < end; at++) {
    const value = valueOf(byteAt(at));
    if (value < 0) return NONE;
    pending = (pending << 6) | value;
    bits += 6;
    if (bits >= 8) store<u8>(to++, pending >> (bits -= 8));
  }
  return <i32>(to - start);
}
