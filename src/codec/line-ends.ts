/* A line ends with LF, CRLF or CR, or with the input. */
import { CR, LF } from './ascii.js';

export function lineEnd(bytes: Uint8Array, start: number): number {
  let at = start;
  while (at < bytes.length && bytes[at] !== LF && bytes[at] !== CR) at++;
  return at;
}

/** The start of the line after the one that ends at `end`. */
export function nextLine(bytes: Uint8Array, end: number): number {
  return end + 1 < bytes.length && bytes[end] === CR && bytes[end + 1] === LF ? end + 2 : end + 1;
}

export function countLineEnds(bytes: Uint8Array): number {
  let count = 0;
  for (
    let end = lineEnd(bytes, 0);
    end < bytes.length;
    end = lineEnd(bytes, nextLine(bytes, end))
  ) {
    count++;
  }
  return count;
}

/** The length of the lines that are surely complete: a CR at the very end may get its LF yet. */
export function completeLinesBytes(bytes: Uint8Array): number {
  const afterLf = bytes.lastIndexOf(LF) + 1;
  const tail = bytes.subarray(afterLf, bytes.length - 1);
  return afterLf + tail.lastIndexOf(CR) + 1;
}
