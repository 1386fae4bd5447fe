/* A line ends with LF, CRLF or CR, or with the input. */
import { bufferOf, CR, LF } from '../bytes.js';

const WORD_BYTES = 4;

function countByteByByte(bytes: Uint8Array): number {
  let count = 0;
  for (let at = 0, { length } = bytes; at < length; at++) {
    const byte = bytes[at];
    if (byte <= CR && (byte === LF || (byte === CR && bytes[at + 1] !== LF))) count++;
  }
  return count;
}

function countLineFeeds(words: Int32Array): number {
  // Each mask repeats one byte. They are local, since V8 folds no constant of a bundled module.
  const ones = 0x01010101;
  const lowBits = 0x7f7f7f7f;
  const lineFeeds = 0x0a0a0a0a;
  let count = 0;
  for (let at = 0; at < words.length; at++) {
    const difference = words[at] ^ lineFeeds;
    // The top bit of each byte that is zero. The product then adds them up in its highest byte.
    const matches = ~(((difference & lowBits) + lowBits) | difference | lowBits);
    count += Math.imul(matches >>> 7, ones) >>> 24;
  }
  return count;
}

/** Text with no CR, as most is, is counted a word at a time. */
export function countLineEnds(bytes: Uint8Array): number {
  if (bytes.length < 2 * WORD_BYTES || bufferOf(bytes).includes(CR)) return countByteByByte(bytes);
  const leadBytes = -bytes.byteOffset & (WORD_BYTES - 1);
  const wordCount = Math.floor((bytes.length - leadBytes) / WORD_BYTES);
  return (
    countByteByByte(bytes.subarray(0, leadBytes)) +
    countLineFeeds(new Int32Array(bytes.buffer, bytes.byteOffset + leadBytes, wordCount)) +
    countByteByByte(bytes.subarray(leadBytes + wordCount * WORD_BYTES))
  );
}

/** The length of the lines that are surely complete: a CR at the very end may get its LF yet. */
export function completeLinesBytes(bytes: Uint8Array): number {
  const afterLf = bytes.lastIndexOf(LF) + 1;
  const tail = bytes.subarray(afterLf, bytes.length - 1);
  return afterLf + tail.lastIndexOf(CR) + 1;
}
