export type Brand<T, Name extends string> = T & { readonly __brand: Name };

/** The index of a 32-bit word in a heap. Counting words keeps every address a small integer. */
export type Address = Brand<number, 'Address'>;

/** A Buffer. It is spelt so that a program compiles without Node's types too. */
type Bytes = typeof globalThis extends { Buffer: { isBuffer(value: unknown): value is infer B } }
  ? B
  : Uint8Array;

export const NULL = 0 as Address;

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

export const WORD_BYTES = 4;
export const CACHE_LINE_BYTES = 64;
export const CACHE_LINE_WORDS = CACHE_LINE_BYTES / WORD_BYTES;
export const PAGE_BYTES = 4 * KIB;
export const PAGE_WORDS = PAGE_BYTES / WORD_BYTES;
export const PAGE_SHIFT = Math.log2(PAGE_WORDS);
const MAX_HEAP_BYTES = 4 * GIB;

export function offset(address: Address, words: number): Address {
  return (address + words) as Address;
}

export function wordsFor(sizeBytes: number): number {
  return Math.ceil(sizeBytes / WORD_BYTES);
}

export function alignUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** The index in `Heap.floats` of the 64-bit counter at an even address. */
export function floatIndex(address: Address): number {
  return address >> 1;
}

/**
 * One thread's view of a shared heap. The buffer has a fixed size, because loads from a growable
 * one are far slower; its pages become resident only when they are touched.
 */
export class Heap {
  readonly words: Int32Array;
  /** Counters that outgrow 32 bits. Each has one writer at a time, so none needs atomics. */
  readonly floats: Float64Array;

  /** Threads must exchange the buffer: on Node 20 a view of 4 GiB or more arrives empty. */
  constructor(readonly buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
    this.floats = new Float64Array(buffer);
  }

  static create(sizeBytes: number): Heap {
    if (!(sizeBytes >= PAGE_BYTES && sizeBytes <= MAX_HEAP_BYTES)) {
      throw new RangeError(`A heap holds between one page and 4 GiB, not ${sizeBytes} bytes.`);
    }
    return new Heap(new SharedArrayBuffer(sizeBytes - (sizeBytes % PAGE_BYTES)));
  }

  get sizeBytes(): number {
    return this.buffer.byteLength;
  }

  bytes(address: Address, lengthBytes: number): Bytes {
    return Buffer.from(this.buffer, address * WORD_BYTES, lengthBytes);
  }

  fill(address: Address, sizeBytes: number, word: number): void {
    this.words.fill(word, address, address + wordsFor(sizeBytes));
  }
}
