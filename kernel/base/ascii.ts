export const TAB: u32 = 0x09;
export const LF: u32 = 0x0a;
export const CR: u32 = 0x0d;
export const SPACE: u32 = 0x20;
export const QUOTE: u32 = 0x22;
export const HASH: u32 = 0x23;
export const APOSTROPHE: u32 = 0x27;
export const COMMA: u32 = 0x2c;
export const POINT: u32 = 0x2e;
export const ZERO: u32 = 0x30;
export const COLON: u32 = 0x3a;
export const OPEN_BRACKET: u32 = 0x5b;
export const BACKSLASH: u32 = 0x5c;
export const CLOSE_BRACKET: u32 = 0x5d;
export const LETTER_U: u32 = 0x75;
export const OPEN_BRACE: u32 = 0x7b;
export const CLOSE_BRACE: u32 = 0x7d;
export const NOT_ASCII: u32 = 0x80;

/** "null", as a little-endian word. */
export const NULL_WORD: u32 = 0x6c6c756e;

export function byteAt(at: usize): u32 {
  return <u32>load<u8>(at);
}

export function isDigit(byte: u32): bool {
  return byte - ZERO < 10;
}

/** The position of a byte in an ASCII text, or -1. */
export function positionIn(text: string, byte: u32): i32 {
  for (let at = 0; at < text.length; at++) if (<u32>text.charCodeAt(at) === byte) return at;
  return -1;
}

/** The bytes that JSON escapes with one letter, and those letters. */
export const ESCAPED_BYTES = '"\\\n\t\r\b\f/';
export const ESCAPE_LETTERS = '"\\ntrbf/';
export const HEX_DIGITS = '0123456789abcdef';
export const BASE64_DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
export const BASE64_PADDING: u32 = 0x3d;
