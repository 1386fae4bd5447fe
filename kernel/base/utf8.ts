/* UTF-8, and WTF-8, which may also hold lone surrogates. */
import { byteAt, NOT_ASCII } from './ascii';

export const HIGH_SURROGATES: u32 = 0xd800;
export const LOW_SURROGATES: u32 = 0xdc00;
export const SURROGATE_BYTES: u32 = 3;
const SURROGATE_COUNT: u32 = 0x400;
const SURROGATE_LEAD: u32 = 0xed;

export function isHighSurrogate(unit: u32): bool {
  return unit - HIGH_SURROGATES < SURROGATE_COUNT;
}

export function isLowSurrogate(unit: u32): bool {
  return unit - LOW_SURROGATES < SURROGATE_COUNT;
}

export function joinSurrogates(high: u32, low: u32): u32 {
  return 0x10000 + (high - HIGH_SURROGATES) * SURROGATE_COUNT + (low - LOW_SURROGATES);
}

function isContinuation(at: usize): bool {
  return (byteAt(at) & 0xc0) === 0x80;
}

/** Returns the new position. */
export function writeCodePoint(at: usize, point: u32): usize {
  if (point < NOT_ASCII) {
    store<u8>(at, point);
    return at + 1;
  }
  const following: u32 = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  store<u8>(at, (0xff80 >> following) | (point >> (6 * following)));
  for (let next: u32 = 1; next <= following; next++) {
    store<u8>(at + next, 0x80 | ((point >> (6 * (following - next))) & 0x3f));
  }
  return at + following + 1;
}

/** The length of the well-formed UTF-8 sequence at `at`, or 0 if there is none. */
export function sequenceBytes(at: usize, end: usize): u32 {
  const lead = byteAt(at);
  if (lead < NOT_ASCII) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length: u32 = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (length > end - at) return 0;
  const lowest: u32 = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  const highest: u32 = lead === SURROGATE_LEAD ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  if (byteAt(at + 1) < lowest || byteAt(at + 1) > highest) return 0;
  for (let next: u32 = 2; next < length; next++) if (!isContinuation(at + next)) return 0;
  return length;
}

/** The surrogate encoded at `at`, or 0 if there is none. */
export function surrogateAt(at: usize, end: usize): u32 {
  if (SURROGATE_BYTES > end - at || byteAt(at) !== SURROGATE_LEAD) return 0;
  if ((byteAt(at + 1) & 0xe0) !== 0xa0 || !isContinuation(at + 2)) return 0;
  return 0xd000 | ((byteAt(at + 1) & 0x3f) << 6) | (byteAt(at + 2) & 0x3f);
}
