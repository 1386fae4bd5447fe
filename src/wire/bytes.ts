export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const OPEN_BRACE = 0x7b;

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Into or out of shared memory V8 copies a byte at a time, where Node's `fill` calls memcpy. */
export function copyBytes(source: Uint8Array, target: Buffer, at = 0): void {
  if (source.length > 0) target.fill(source, at, at + source.length);
}

/** By its tag, as a test runner's sandbox has a Uint8Array of its own. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}
