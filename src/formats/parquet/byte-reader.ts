/* Reads numbers and runs of bytes from untrusted input, and never past its end. */

const MAX_VARINT_BYTES = 10;

export class CutShortError extends Error {}

export class ByteReader {
  offset = 0;

  constructor(
    readonly bytes: Uint8Array,
    /** Names the input in errors, such as "a page". */
    readonly subject: string,
  ) {}

  get leftBytes(): number {
    return this.bytes.length - this.offset;
  }

  /** Throws unless that many bytes are left. */
  expect(length: number): void {
    if (length < 0) throw new Error(`${this.subject} states a negative length`);
    if (length > this.leftBytes)
      throw new CutShortError(`${this.subject} is shorter than what it states`);
  }

  take(length: number): Uint8Array {
    this.expect(length);
    return this.bytes.subarray(this.offset, (this.offset += length));
  }

  /** A reader of the next `length` bytes, which this one skips. */
  split(length: number): ByteReader {
    return new ByteReader(this.take(length), this.subject);
  }

  byte(): number {
    this.expect(1);
    return this.bytes[this.offset++];
  }

  littleEndian(length: number): number {
    let value = 0;
    for (let at = 0; at < length; at++) value += this.byte() * 256 ** at;
    return value;
  }

  /** An unsigned LEB128 number. It is exact up to 2^53, which is over every limit. */
  varint(): number {
    for (let at = 0, value = 0, scale = 1; at < MAX_VARINT_BYTES; at++, scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new Error(`${this.subject} has a number of more than 64 bits`);
  }

  /** A signed 64-bit number, in the zigzag encoding. */
  zigzag(): bigint {
    const start = this.offset;
    let folded = BigInt(this.varint());
    if (folded > Number.MAX_SAFE_INTEGER)
      folded = this.bytes
        .subarray(start, this.offset)
        .reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n);
    return BigInt.asIntN(64, (folded >> 1n) ^ -(folded & 1n));
  }
}
