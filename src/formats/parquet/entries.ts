/* A list of strings or ids, held flat, with no object for each. */
import { KIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MISSING } from '../../wire/wire.js';
import type { ByteReader } from './byte-reader.js';

/** In the binary format, which is also how Parquet writes plain strings and 32-bit numbers. */
export class Entries {
  /** It has a word to spare, since values are copied a word at a time. */
  bytes: Buffer = Buffer.allocUnsafeSlow(KIB);
  view: DataView = new DataView(this.bytes.buffer);
  /** Where each starts, and where the last one ends. */
  offsets = new Uint32Array(16);
  count = 0;

  static ofIds(ids: Uint32Array): Entries {
    const entries = new Entries();
    entries.reserve(ids.byteLength, ids.length);
    entries.bytes.set(new Uint8Array(ids.buffer, ids.byteOffset, ids.byteLength));
    for (let at = 1; at <= ids.length; at++) entries.offsets[at] = at * WORD_BYTES;
    entries.count = ids.length;
    return entries;
  }

  /** The next `count` strings of a page. */
  static ofPlain(input: ByteReader, count: number): Entries {
    input.expect(count * WORD_BYTES);
    const entries = new Entries();
    entries.reserve(0, count);
    const { bytes, offset: start, leftBytes } = input;
    const view = new DataView(bytes.buffer, bytes.byteOffset + start, leftBytes);
    let at = 0;
    for (let index = 1; index <= count; index++) {
      if (at + WORD_BYTES > leftBytes) input.expect(at + WORD_BYTES);
      entries.offsets[index] = at += WORD_BYTES + view.getUint32(at, true);
    }
    return entries.filled(input.take(at), count);
  }

  /** The strings that the store gave. One whose length is MISSING has no bytes. */
  static ofAnswer(answer: Buffer): Entries {
    const entries = new Entries();
    const view = new DataView(answer.buffer, answer.byteOffset, answer.length);
    const offsets = [0];
    for (let at = 0; at < answer.length;) {
      const length = view.getUint32(at, true);
      offsets.push((at += WORD_BYTES + (length === MISSING ? 0 : length)));
    }
    entries.offsets = new Uint32Array(offsets);
    return entries.filled(answer, offsets.length - 1);
  }

  get sizeBytes(): number {
    return this.offsets[this.count];
  }

  /** All of them, in the binary format. */
  get all(): Buffer {
    return this.bytes.subarray(0, this.sizeBytes);
  }

  /** The first word of an entry: an id, or the length of a string. */
  wordAt(index: number): number {
    return this.view.getUint32(this.offsets[index], true);
  }

  stringAt(index: number): Buffer {
    return this.bytes.subarray(this.offsets[index] + WORD_BYTES, this.offsets[index + 1]);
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

  /** Adds a string, or a missing one for MISSING, and returns where the caller is to write it. */
  pushBlank(length: number): number {
    const sizeBytes = WORD_BYTES + (length === MISSING ? 0 : length);
    const to = this.sizeBytes;
    this.reserve(sizeBytes, 1);
    this.view.setUint32(to, length, true);
    this.offsets[++this.count] = to + sizeBytes;
    return to + WORD_BYTES;
  }

  pushBytes(string: Uint8Array): void {
    const at = this.pushBlank(string.length);
    this.bytes.set(string, at);
  }

  pushAscii(text: string): void {
    const start = this.pushBlank(text.length);
    for (let at = 0; at < text.length; at++) this.bytes[start + at] = text.charCodeAt(at);
  }

  reserve(extraBytes: number, extraCount: number): void {
    const { bytes, offsets, sizeBytes } = this;
    const neededBytes = sizeBytes + extraBytes + WORD_BYTES;
    if (neededBytes > bytes.length) {
      this.bytes = Buffer.allocUnsafeSlow(sizeBytes + neededBytes);
      this.view = new DataView(this.bytes.buffer);
      bytes.copy(this.bytes, 0, 0, sizeBytes);
    }
    if (this.count + extraCount >= offsets.length)
      (this.offsets = new Uint32Array(2 * this.count + extraCount + 1)).set(
        offsets.subarray(0, this.count + 1),
      );
  }

  /** Takes the bytes of `count` entries whose offsets are already set. */
  private filled(bytes: Uint8Array, count: number): this {
    this.reserve(bytes.length, 0);
    this.bytes.set(bytes);
    this.count = count;
    return this;
  }
}
