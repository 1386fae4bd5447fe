/*
 * Decompresses LZ4 blocks, alone or in Hadoop's framing. Node has no LZ4, and the packages either
 * are native or write past the size that they are given.
 */
import { ByteReader } from './byte-reader.js';

const MIN_MATCH_BYTES = 4;
const HADOOP_LENGTH_BYTES = 4;

/** A length of 15 in a token goes on in the next bytes, up to one that is not 255. */
function lengthOf(nibble: number, input: ByteReader): number {
  let length = nibble;
  for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = input.byte();
  return length;
}

/** Decompresses one block into the start of `output`, and returns how many bytes it gave. */
export function unlz4Block(block: Uint8Array, output: Uint8Array): number {
  const input = new ByteReader(block, 'a block');
  const tooLong = (): Error => new Error('it gives more bytes than the page states');
  for (let at = 0; ;) {
    const token = input.byte();
    const literalBytes = lengthOf(token >> 4, input);
    input.expect(literalBytes);
    if (at + literalBytes > output.length) throw tooLong();
    for (const end = at + literalBytes; at < end;) output[at++] = block[input.offset++];
    if (input.leftBytes === 0) return at;

    const distance = input.byte() | (input.byte() << 8);
    const end = at + MIN_MATCH_BYTES + lengthOf(token & 15, input);
    if (distance === 0 || distance > at) throw new Error('a match starts outside its block');
    if (end > output.length) throw tooLong();
    // A match may overlap its own output, so it is copied byte by byte.
    for (; at < end; at++) output[at] = output[at - distance];
  }
}

/** Each frame states its plain size, and then has blocks that each state their stored size. */
function unlz4Frames(frames: Uint8Array, output: Uint8Array): number {
  const input = new ByteReader(frames, 'a frame');
  const length = (): number => Buffer.from(input.take(HADOOP_LENGTH_BYTES)).readUInt32BE();
  let at = 0;
  while (input.leftBytes > 0)
    for (const end = at + length(); at < end;)
      at += unlz4Block(input.take(length()), output.subarray(at, end));
  return at;
}

/** Parquet's older LZ4 codec: Java frames its blocks as Hadoop does, and other writers do not. */
export function unlz4Hadoop(stored: Uint8Array, output: Uint8Array): number {
  try {
    if (unlz4Frames(stored, output) === output.length) return output.length;
  } catch {
    // Only a failure tells the two forms apart.
  }
  return unlz4Block(stored, output);
}
