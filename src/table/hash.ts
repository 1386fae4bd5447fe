import { DATA, dataWords, LENGTH, type Packed } from '../codec/packed.js';

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/** Mixing rounds after the last word: one takes in the length, and one spreads it. */
const FINAL_ROUNDS = 2;

/**
 * A keyed add-rotate-xor hash with 64 bits of state and the round of Marvin32. The multiplicative
 * hashes (Murmur, xxHash) have inputs that collide under every seed, which would let a client slow
 * a bucket down at will.
 */
export function hashKey(words: Int32Array, key: Packed, seed0: number, seed1: number): number {
  const length = words[key + LENGTH];
  const end = key + DATA + dataWords(length);
  let low = seed0;
  let high = seed1;
  for (let at = key + DATA; at < end + FINAL_ROUNDS; at++) {
    low = (low + (at < end ? words[at] : length)) | 0;
    high ^= low;
    low = (rotate(low, 20) + high) | 0;
    high = rotate(high, 9) ^ low;
    low = (rotate(low, 27) + high) | 0;
    high = rotate(high, 19);
  }
  return low ^ high;
}
