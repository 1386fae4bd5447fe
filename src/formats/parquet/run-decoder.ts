/*
 * Parquet's hybrid of repeated and bit-packed runs, which holds levels and dictionary indexes. A run
 * may state billions of values, so it is decoded only as far as the caller asks.
 */
import type { ByteReader } from './byte-reader.js';

/** Unpacking holds a value, and up to 7 more bits, in 32 bits. Whole words need no more. */
const MAX_UNALIGNED_BITS = 25;

export function bitsFor(max: number): number {
  return 32 - Math.clz32(max);
}

export class RunDecoder {
  private leftInRun = 0;
  /** The value of a repeated run. Undefined in a bit-packed one. */
  private repeated: number | undefined;
  /** The bits that were read from the input, and belong to the next values. */
  private held = 0;
  private heldBits = 0;

  constructor(
    private readonly input: ByteReader,
    private readonly bits: number,
  ) {
    if (bits > MAX_UNALIGNED_BITS && bits !== 32)
      throw new Error(`a page has indexes of ${bits} bits, which no dictionary needs`);
  }

  /** Fills `output` with the next values, and returns the greatest of them. */
  read(output: Uint8Array | Uint32Array): number {
    let greatest = 0;
    for (let at = 0; at < output.length;) {
      while (this.leftInRun === 0) this.startRun();
      const end = Math.min(output.length, at + this.leftInRun);
      if (this.repeated !== undefined) output.fill(this.repeated, at, end);
      greatest = Math.max(greatest, this.repeated ?? this.unpack(output, at, end));
      this.leftInRun -= end - at;
      at = end;
    }
    return greatest;
  }

  private startRun(): void {
    const header = this.input.varint();
    const isPacked = header % 2 === 1;
    this.leftInRun = Math.floor(header / 2) * (isPacked ? 8 : 1);
    this.repeated = isPacked ? undefined : this.input.littleEndian(Math.ceil(this.bits / 8));
  }

  private unpack(output: Uint8Array | Uint32Array, start: number, end: number): number {
    const { input, bits } = this;
    const { bytes } = input;
    const mask = (2 ** bits - 1) | 0;
    let { held, heldBits } = this;
    let { offset } = input;
    let greatest = 0;
    input.expect(Math.max(0, Math.ceil(((end - start) * bits - heldBits) / 8)));
    for (let at = start; at < end; at++) {
      for (; heldBits < bits; heldBits += 8) held |= bytes[offset++] << heldBits;
      const value = (held & mask) >>> 0;
      if (value > greatest) greatest = value;
      output[at] = value;
      heldBits -= bits;
      held = heldBits === 0 ? 0 : held >>> bits;
    }
    input.offset = offset;
    this.held = held;
    this.heldBits = heldBits;
    return greatest;
  }
}
