/*
 * The strings of one request, end to end in scratch memory. Each is a packed string with one more
 * word in front; the table fills in the hash and the id.
 *
 *   -2 hash | -1 id | 0 length, or -1 for a missing cell | 1.. bytes
 */
import type { Allocator } from '../allocators/allocator.js';
import { ByteList } from '../allocators/byte-list.js';
import { type Heap, WORD_BYTES } from '../memory/heap.js';
import { lowBytes } from './ascii.js';
import { batchTooLarge, emptyString, type Limits, stringTooLong } from './limits.js';
import { DATA, dataWords, ID, LENGTH, NO_ID, type Packed } from './packed.js';

export const HASH = -2;
export const MISSING_CELL = -1;

const HEADER_WORDS = DATA - HASH;
const HEADER_BYTES = HEADER_WORDS * WORD_BYTES;

/** Room for a header, and for the padding word that a scanner may write past the last byte. */
const OVERHEAD_BYTES = HEADER_BYTES + 2 * WORD_BYTES;

export function nextKey(words: Int32Array, key: Packed): Packed {
  return (key + HEADER_WORDS + dataWords(words[key + LENGTH])) as Packed;
}

export function needsId(words: Int32Array, key: Packed): boolean {
  return words[key + ID] === NO_ID && words[key + LENGTH] !== MISSING_CELL;
}

export class KeyList {
  count = 0;
  readonly words: Int32Array;
  private readonly list: ByteList;

  constructor(
    heap: Heap,
    allocator: Allocator,
    readonly limits: Limits,
  ) {
    this.words = heap.words;
    this.list = new ByteList(heap, allocator);
  }

  get first(): Packed {
    return (this.list.address - HASH) as Packed;
  }

  /** Where the next key will be. */
  get end(): Packed {
    return (this.first + (this.list.length >> 2)) as Packed;
  }

  /** Makes room for what a body of this size usually holds, so that the list seldom moves. */
  expect(bodyBytes: number): void {
    this.list.reserve(2 * bodyBytes + 2 * OVERHEAD_BYTES);
  }

  /** Makes room for a key of up to `maxBytes`, and returns the address for its first word. */
  begin(maxBytes: number): number {
    this.list.reserve(maxBytes + OVERHEAD_BYTES);
    return this.end + DATA;
  }

  /** Like `begin`, for a decoder that writes byte by byte and then calls `finishBytes`. */
  beginBytes(maxBytes: number): number {
    this.begin(maxBytes);
    return this.list.length + HEADER_BYTES;
  }

  /** What `beginBytes` returns an offset into. */
  get bytes(): Buffer {
    return this.list.bytes;
  }

  /** Completes a key whose last word is already padded. */
  finish(lengthBytes: number): void {
    const { limits } = this;
    if (lengthBytes > limits.maxStringBytes) throw stringTooLong(limits, this.count);
    if (lengthBytes === 0 && !limits.allowEmpty) throw emptyString(this.count);
    this.add(lengthBytes);
  }

  finishBytes(lengthBytes: number): void {
    this.words[this.end + DATA + (lengthBytes >> 2)] &= lowBytes(lengthBytes & 3);
    this.finish(lengthBytes);
  }

  pushMissing(): void {
    this.begin(0);
    this.add(MISSING_CELL);
  }

  push(source: DataView, start: number, lengthBytes: number): void {
    if (lengthBytes > this.limits.maxStringBytes) throw stringTooLong(this.limits, this.count);
    const { words } = this;
    const end = start + lengthBytes;
    let target = this.begin(lengthBytes);
    let at = start;
    for (; at + WORD_BYTES <= end; at += WORD_BYTES) words[target++] = source.getInt32(at, true);
    let tail = 0;
    if (at + WORD_BYTES <= source.byteLength) tail = source.getInt32(at, true) & lowBytes(end - at);
    else for (let last = end - 1; last >= at; last--) tail = (tail << 8) | source.getUint8(last);
    words[target] = tail;
    this.finish(lengthBytes);
  }

  /** Keeps the memory. */
  clear(): void {
    this.list.length = 0;
    this.count = 0;
  }

  deinit(): void {
    this.list.deinit();
    this.count = 0;
  }

  private add(length: number): void {
    if (this.count === this.limits.maxBatch) throw batchTooLarge(this.limits);
    const key = this.end;
    this.words[key + ID] = NO_ID;
    this.words[key + LENGTH] = length;
    this.list.length += HEADER_BYTES + dataWords(length) * WORD_BYTES;
    this.count++;
  }
}
