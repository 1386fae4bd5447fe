export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const ZERO = 0x30;
export const COLON = 0x3a;
export const OPEN_BRACKET = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_BRACKET = 0x5d;
export const OPEN_BRACE = 0x7b;
export const CLOSE_BRACE = 0x7d;

export function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}

/*
 * Tests on four bytes at once. Each returns a word with the top bit set in the bytes that match.
 * A borrow can mark bytes after a match, so only the first mark is exact.
 */
const ONES = 0x01010101;
const TOP_BITS = 0x80808080 | 0;

function bytesBelow(word: number, limit: number): number {
  return (word - limit * ONES) & ~word & TOP_BITS;
}

function bytesEqual(word: number, byte: number): number {
  return bytesBelow(word ^ (byte * ONES), 1);
}

/** Quotes, backslashes and controls. Flipping one bit puts the quote right after the controls. */
export function jsonSpecials(word: number): number {
  return bytesBelow(word ^ ((QUOTE ^ SPACE) * ONES), SPACE + 1) | bytesEqual(word, BACKSLASH);
}

export function lineEnds(word: number): number {
  return bytesEqual(word, LF) | bytesEqual(word, CR);
}

/** The position, 0 to 3, of the first byte of a little-endian word that is not zero. */
export function firstMarked(marks: number): number {
  return (31 - Math.clz32(marks & -marks)) >> 3;
}

/** A mask for the first `count` bytes, 0 to 3, of a little-endian word. */
export function lowBytes(count: number): number {
  return (1 << (count << 3)) - 1;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
