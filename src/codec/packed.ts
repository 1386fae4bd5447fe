/*
 * A string in the heap, laid out to be hashed, compared and copied a word at a time. Keys in a
 * request and records in a table share the layout. Its address is that of the length.
 *
 *   -1 id | 0 length in bytes | 1.. the bytes, little-endian, padded with zeroes to a whole word
 */
import { type Address, type Heap, offset, WORD_BYTES } from '../memory/heap.js';
import { firstMarked } from './ascii.js';

export type Packed = Address & { readonly __packed: true };

export const ID = -1;
export const LENGTH = 0;
export const DATA = 1;

/** As a signed word, the one value that is never an id. */
export const NO_ID = -1;

export function dataWords(lengthBytes: number): number {
  return (lengthBytes + WORD_BYTES - 1) >> 2;
}

export function byteAt(words: Int32Array, text: Packed, index: number): number {
  return (words[text + DATA + (index >> 2)] >>> ((index & 3) << 3)) & 0xff;
}

export function bytesOf(heap: Heap, text: Packed): Buffer {
  return heap.bytes(offset(text, DATA), heap.words[text + LENGTH]);
}

/** Compares from the end, where keys with a long shared prefix differ. */
export function isEqual(words: Int32Array, left: Packed, right: Packed): boolean {
  const length = words[left + LENGTH];
  if (length !== words[right + LENGTH]) return false;
  for (let at = dataWords(length); at >= DATA; at--) {
    if (words[left + at] !== words[right + at]) return false;
  }
  return true;
}

/** How many leading bytes, up to `limit`, two strings share. They are known to share `from`. */
export function sharedBytes(
  words: Int32Array,
  left: Packed,
  right: Packed,
  from: number,
  limit: number,
): number {
  const end = Math.min(limit, words[left + LENGTH], words[right + LENGTH]);
  for (let at = from >> 2; at < dataWords(end); at++) {
    const difference = words[left + DATA + at] ^ words[right + DATA + at];
    if (difference !== 0) return Math.min(end, at * WORD_BYTES + firstMarked(difference));
  }
  return end;
}

/** Byte order. The strings are known to share their first `from` bytes. */
export function compare(words: Int32Array, left: Packed, right: Packed, from: number): number {
  const end = Math.min(words[left + LENGTH], words[right + LENGTH]);
  const at = sharedBytes(words, left, right, from, end);
  return at < end
    ? byteAt(words, left, at) - byteAt(words, right, at)
    : words[left + LENGTH] - words[right + LENGTH];
}

/** Copies whole words, so `target` needs up to three bytes of slack. Returns the new position. */
export function copyOut(words: Int32Array, text: Packed, target: DataView, at: number): number {
  const length = words[text + LENGTH];
  for (let done = 0, from = text + DATA; done < length; done += WORD_BYTES) {
    target.setInt32(at + done, words[from++], true);
  }
  return at + length;
}
