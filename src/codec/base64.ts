const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const PADDING = 0x3d;
const INVALID = -1;

/** The URL-safe alphabet is read too. */
const VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  ALPHABET.indexOf(String.fromCharCode(byte).replace('-', '+').replace('_', '/')),
);

export function base64Length(lengthBytes: number): number {
  return Math.ceil(lengthBytes / 3) * 4;
}

/**
 * Decodes `length` characters at `start` over themselves, and returns how many bytes they made, or
 * -1 if they are not base64. Node's own decoder skips what it does not know, merging strings.
 */
export function decodeBase64InPlace(bytes: Uint8Array, start: number, length: number): number {
  let end = start + length;
  if (length > 0 && length % 4 === 0) {
    if (bytes[end - 1] === PADDING) end--;
    if (bytes[end - 1] === PADDING) end--;
  }
  if ((end - start) % 4 === 1) return INVALID;
  let target = start;
  for (let at = start, pending = 0, bits = 0; at < end; at++) {
    const value = VALUES[bytes[at]];
    if (value === INVALID) return INVALID;
    pending = ((pending << 6) | value) & 0xffff;
    bits += 6;
    if (bits >= 8) bytes[target++] = pending >> (bits -= 8);
  }
  return target - start;
}
