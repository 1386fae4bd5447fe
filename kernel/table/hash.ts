/*
 * A keyed hash, with a random secret for each table.
 *
 * Each block of 256 bytes is summed with NH, for which no two inputs collide under more than one
 * secret in 2^32. The sums are chained through a keyed mix that is not linear, so blocks can't be
 * swapped or made to cancel.
 *
 *   secret:  0 NH's | 256 the length's multiplier | 264 the mix's multiplier
 */
import { Elements, Key } from '../base/key';
import { Vector } from '../base/vector';

const BLOCK_BYTES: u32 = 256;
const LENGTH_MULTIPLIER = BLOCK_BYTES;
const MIX_MULTIPLIER = BLOCK_BYTES + 8;

class Hash {
  @inline static of(key: Key, secret: usize): u32 {
    const byLength = load<u64>(secret + LENGTH_MULTIPLIER) | 1;
    const byMix = load<u64>(secret + MIX_MULTIPLIER) | 1;
    let state = byLength * key.length;
    for (let done: u32 = 0; done < key.length; done += BLOCK_BYTES) {
      state += Vector.keyedSum(key.start + done, min(key.length - done, BLOCK_BYTES), secret);
      state = (state ^ (state >> 32)) * byMix;
    }
    // One round leaves keys that differ by a counter in a pattern, which some secrets bunch up.
    return <u32>(((state ^ (state >> 32)) * byLength) >> 32);
  }
}

export function hashKey(key: Key, secret: usize): void {
  key.hash = Hash.of(key, secret);
}

export function hashKeys(secret: usize, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    if (!key.isMissing) key.hash = Hash.of(key, secret);
  }
}
