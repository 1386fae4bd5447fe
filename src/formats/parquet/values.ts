/* A column's distinct or plain values, held flat, with no object for each. */
import { deltaBinaryUnpack, deltaByteArray, deltaLengthByteArray } from 'hyparquet/src/delta.js';
import { encodeValues } from '../../client/interner/framing.js';
import { KIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MAX_ID, MISSING } from '../../wire/wire.js';
import { ELEMENT, Encoding, need, readerOf, type Struct, Type } from './thrift.js';

/** In the binary format, which is also how Parquet writes plain strings and 32-bit numbers. */
export class Entries {
  /** It has a word to spare, since values are copied a word at a time. */
  bytes: Buffer = Buffer.allocUnsafeSlow(KIB);
  view: DataView = new DataView(this.bytes.buffer);
  /** Where each starts, and where the last one ends. */
  offsets = new Uint32Array(KIB);
  count = 0;

  constructor(readonly holds: 'strings' | 'ids') {}

  get sizeBytes(): number {
    return this.offsets[this.count];
  }

  at(index: number): Buffer {
    return this.bytes.subarray(this.offsets[index], this.offsets[index + 1]);
  }

  /** Adds `count` values from the start of `bytes`. A string whose length is MISSING has no bytes. */
  append(bytes: Uint8Array, count: number): void {
    this.reserve(bytes.length, count);
    const { offsets, sizeBytes: start } = this;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const hasLengths = this.holds === 'strings';
    let at = 0;
    for (let index = this.count + 1, end = index + count; index < end; index++) {
      const word = view.getUint32(at, true);
      at += WORD_BYTES + (hasLengths && word !== MISSING ? word : 0);
      offsets[index] = start + at;
    }
    if (at > bytes.length) throw new Error('a value runs past the end of its page');
    this.bytes.set(bytes.subarray(0, at), start);
    this.count += count;
  }

  /** Adds a copy of one of another's. */
  push(from: Entries, index: number): void {
    const start = from.offsets[index];
    const length = from.offsets[index + 1] - start;
    const to = this.offsets[this.count];
    if (to + length + WORD_BYTES > this.bytes.length || this.count + 2 > this.offsets.length)
      this.reserve(length, 1);
    const source = from.view;
    const target = this.view;
    // A call into the runtime costs more than this loop does for a short string.
    if (length > 256) from.bytes.copy(this.bytes, to, start, start + length);
    else
      for (let done = 0; done < length; done += WORD_BYTES)
        target.setInt32(to + done, source.getInt32(start + done, true), true);
    this.offsets[++this.count] = to + length;
  }

  reserve(extraBytes: number, extraCount: number): void {
    const { bytes, offsets, sizeBytes } = this;
    const neededBytes = sizeBytes + extraBytes + WORD_BYTES;
    if (neededBytes > MISSING) throw new Error('it holds more than 4 GiB in one row group');
    if (neededBytes > bytes.length) {
      this.bytes = Buffer.allocUnsafeSlow(Math.min(MISSING, sizeBytes + neededBytes));
      this.view = new DataView(this.bytes.buffer);
      bytes.copy(this.bytes, 0, 0, sizeBytes);
    }
    if (this.count + extraCount >= offsets.length)
      (this.offsets = new Uint32Array(2 * this.count + extraCount + 1)).set(
        offsets.subarray(0, this.count + 1),
      );
  }
}

/** What is no id becomes MISSING, which is none either, and is refused with its row. */
function idsOf(numbers: ArrayLike<number | bigint>): Uint8Array {
  const isId = (value: number): boolean => Number.isInteger(value) && value >= 0 && value <= MAX_ID;
  return new Uint8Array(
    Uint32Array.from(numbers, (value) => (isId(Number(value)) ? Number(value) : MISSING)).buffer,
  );
}

/** BYTE_STREAM_SPLIT has all the first bytes, then all the second ones. */
function interleaved(bytes: Uint8Array, count: number): Uint8Array {
  const width = bytes.length / count;
  return bytes.map((_, at) => bytes[(at % width) * count + Math.floor(at / width)]);
}

function plainValues(bytes: Uint8Array, count: number, element: Struct): Uint8Array {
  const type = need(element, ELEMENT.type);
  if (type === Type.Int64 || type === Type.Double)
    return idsOf(
      new (type === Type.Int64 ? BigInt64Array : Float64Array)(
        new Uint8Array(bytes).buffer,
        0,
        count,
      ),
    );
  if (type !== Type.Fixed) return bytes;
  const length = need(element, ELEMENT.length);
  return encodeValues(
    Array.from({ length: count }, (_, at) => bytes.subarray(at * length, (at + 1) * length)),
  );
}

/** The values of a page that has no dictionary, as `Entries.append` takes them. */
export function decodeValues(
  bytes: Uint8Array,
  count: number,
  encoding: number,
  element: Struct,
): Uint8Array {
  if (count === 0) return bytes.subarray(0, 0);
  if (encoding === Encoding.Plain) return plainValues(bytes, count, element);
  if (encoding === Encoding.StreamSplit)
    return plainValues(interleaved(bytes, count), count, element);
  if (encoding === Encoding.DeltaPacked) {
    const isWide = need(element, ELEMENT.type) === Type.Int64;
    const numbers = isWide ? new BigInt64Array(count) : new Int32Array(count);
    deltaBinaryUnpack(readerOf(bytes), count, numbers);
    return isWide ? idsOf(numbers) : new Uint8Array(numbers.buffer);
  }
  if (encoding !== Encoding.DeltaLength && encoding !== Encoding.DeltaBytes)
    throw new Error(`a page has encoding ${encoding}, which is not read`);
  const strings = new Array<Uint8Array>(count);
  (encoding === Encoding.DeltaLength ? deltaLengthByteArray : deltaByteArray)(
    readerOf(bytes),
    count,
    strings,
  );
  return encodeValues(strings);
}
