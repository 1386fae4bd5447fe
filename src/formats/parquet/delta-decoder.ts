/*
 * DELTA_BINARY_PACKED, which holds integers, and the lengths in the two delta encodings of strings.
 * It is decoded only as far as the caller asks. Numbers are held as two 32-bit words, low one first.
 *
 *   header: values in a block, miniblocks in a block, values in all, the first value
 *   block:  the least delta, each miniblock's width in bits, each miniblock's bit-packed deltas
 */
import { ByteReader } from './byte-reader.js';

function wordsOf(value: bigint): [number, number] {
  return [Number(BigInt.asUintN(32, value)), Number(value >> 32n)];
}

export class DeltaDecoder {
  /** The values that it states, and has not given yet. */
  left: number;
  private readonly miniblocks: number;
  private readonly miniblockValues: number;
  private last: [number, number];
  private leastDelta: [number, number] = [0, 0];
  /** The widths of the block's miniblocks that have not been started. */
  private widths: Uint8Array = new Uint8Array(0);
  /** The first value is in the header, and is given as a miniblock of one delta of 0. */
  private leftInMiniblock = 1;
  private width = 0;
  private packed: Uint8Array = new Uint8Array(0);
  private bitOffset = 0;

  constructor(private readonly input: ByteReader) {
    const blockValues = input.varint();
    this.miniblocks = input.varint();
    this.miniblockValues = blockValues / this.miniblocks;
    if (!(this.miniblockValues > 0 && this.miniblockValues % 8 === 0))
      throw new Error('a page states an impossible size for its blocks of deltas');
    this.left = input.varint();
    this.last = wordsOf(input.zigzag());
  }

  /** Moves `input` past a whole sequence of deltas, and returns its bytes. */
  static skip(input: ByteReader): Uint8Array {
    const start = input.offset;
    const decoder = new DeltaDecoder(input);
    while ((decoder.left -= decoder.leftInMiniblock) > 0) decoder.startMiniblock();
    return input.bytes.subarray(start, input.offset);
  }

  static of(bytes: Uint8Array): DeltaDecoder {
    return new DeltaDecoder(new ByteReader(bytes, 'a page'));
  }

  /** The next `count` values, each of one word or two. */
  read(count: number, words = 1): Int32Array {
    if (count > this.left) throw new Error('a page has fewer values than it states');
    const output = new Int32Array(count * words);
    let [low, high] = this.last;
    for (let at = 0; at < output.length; at += words, this.leftInMiniblock--) {
      if (this.leftInMiniblock === 0) this.startMiniblock();
      const sum = low + this.leastDelta[0] + this.bits(Math.min(this.width, 32));
      high =
        (high + this.leastDelta[1] + this.bits(this.width - 32) + Math.floor(sum / 2 ** 32)) | 0;
      output[at] = low = sum >>> 0;
      if (words === 2) output[at + 1] = high;
    }
    this.last = [low, high];
    this.left -= count;
    return output;
  }

  private startMiniblock(): void {
    const { input } = this;
    if (this.widths.length === 0) {
      this.leastDelta = wordsOf(input.zigzag());
      this.widths = input.take(this.miniblocks);
    }
    this.width = this.widths[0];
    this.widths = this.widths.subarray(1);
    if (this.width > 64) throw new Error(`a page has deltas of ${this.width} bits`);
    // Some writers do not pad the last miniblock.
    this.packed = input.take(Math.min(input.leftBytes, (this.miniblockValues * this.width) / 8));
    this.bitOffset = 0;
    this.leftInMiniblock = this.miniblockValues;
  }

  /** The next `count` bits of the miniblock, up to 32. */
  private bits(count: number): number {
    if (count <= 0) return 0;
    const { packed, bitOffset } = this;
    if (bitOffset + count > 8 * packed.length) throw new Error('a page ends inside its deltas');
    let at = Math.floor(bitOffset / 8);
    let value = packed[at++] >> (bitOffset % 8);
    for (let got = 8 - (bitOffset % 8); got < count; got += 8) value |= packed[at++] << got;
    this.bitOffset += count;
    return (value << (32 - count)) >>> (32 - count);
  }
}
