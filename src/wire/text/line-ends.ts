/* A line ends with LF, CRLF or CR, or with the input. */
import { CR, LF } from '../bytes.js';

export function countLineEnds(bytes: Uint8Array): number {
  let count = 0;
  for (let at = 0, { length } = bytes; at < length; at++) {
    const byte = bytes[at];
    if (byte <= CR && (byte === LF || (byte === CR && bytes[at + 1] !== LF))) count++;
  }
  return count;
}

/** The length of the lines that are surely complete: a CR at the very end may get its LF yet. */
export function completeLinesBytes(bytes: Uint8Array): number {
  const afterLf = bytes.lastIndexOf(LF) + 1;
  const tail = bytes.subarray(afterLf, bytes.length - 1);
  return afterLf + tail.lastIndexOf(CR) + 1;
}
