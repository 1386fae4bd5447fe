/* A line ends with LF, CRLF or CR, or with the input. */
import { bufferOf, CR, LF } from '../bytes.js';

const WORD_BYTES = 4;

/** One byte's value in each byte of a word. */
const ONES = 0x01010101;
const LOW_BITS = 0x7f7f7f7f;
const LINE_FEEDS = LF * ONES;

function countByteByByte(bytes: Uint8Array): number {
  let count = 0;
  for (let at = 0, { length } = bytes; at < length; at++) {
    const byte = bytes[at];
    if (byte <= CR && (byte === LF || (byte === CR && bytes[at + 1] !== LF))) count++;
  }
  return count;
}

/** Text with no CR, as most is, is counted a word at a time. */
export function countLineEnds(bytes: Uint8Array): number {
  if (bufferOf(bytes).includes(CR)) return countByteByByte(bytes);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const wholeBytes = bytes.length - (bytes.length % WORD_BYTES);
  let count = countByteByByte(bytes.subarray(wholeBytes));
  for (let at = 0; at < wholeBytes; at += WORD_BYTES) {
    const difference = view.getInt32(at, true) ^ LINE_FEEDS;
    // The top bit of each byte that is zero. The product then adds them up in its highest byte.
    const matches = ~(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
    count += Math.imul(matches >>> 7, ONES) >>> 24;
  }
  return count;
}

/** The length of the lines that are surely complete: a CR at the very end may get its LF yet. */
export function completeLinesBytes(bytes: Uint8Array): number {
  const afterLf = bytes.lastIndexOf(LF) + 1;
  const tail = bytes.subarray(afterLf, bytes.length - 1);
  return afterLf + tail.lastIndexOf(CR) + 1;
}
