/* WTF-8 is UTF-8 that may also hold lone surrogates, so it can carry every JavaScript string. */
import { isUtf8 } from 'node:buffer';
import { bufferOf } from './bytes.js';
import type { WireValue } from './wire.js';

const HIGH_SURROGATES = 0xd800;
const LOW_SURROGATES = 0xdc00;
const SURROGATE_BYTES = 3;
const SURROGATES_END = 0xe000;
const SURROGATE_LEAD = 0xed;

export function isHighSurrogate(unit: number): boolean {
  return unit >= HIGH_SURROGATES && unit < LOW_SURROGATES;
}

function isLowSurrogate(unit: number): boolean {
  return unit >= LOW_SURROGATES && unit < SURROGATES_END;
}

function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

/** Writes a code point, or a lone surrogate. Returns the new position. */
function writeCodePoint(target: Uint8Array, position: number, point: number): number {
  let at = position;
  if (point < 0x80) {
    target[at++] = point;
    return at;
  }
  const following = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  target[at++] = (0xff80 >> following) | (point >> (6 * following));
  for (let shift = 6 * (following - 1); shift >= 0; shift -= 6) {
    target[at++] = 0x80 | ((point >> shift) & 0x3f);
  }
  return at;
}

/** The length of the well-formed UTF-8 sequence at `at`, or 0 if there is none. */
export function sequenceBytes(bytes: Uint8Array, at: number): number {
  const lead = bytes[at];
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (at + length > bytes.length) return 0;
  const lowest = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  const highest = lead === SURROGATE_LEAD ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  if (bytes[at + 1] < lowest || bytes[at + 1] > highest) return 0;
  for (let next = 2; next < length; next++) if (!isContinuation(bytes[at + next])) return 0;
  return length;
}

/** The surrogate encoded at `at`, or 0 if there is none. */
function surrogateAt(bytes: Uint8Array, at: number): number {
  if (at + SURROGATE_BYTES > bytes.length || bytes[at] !== SURROGATE_LEAD) return 0;
  if ((bytes[at + 1] & 0xe0) !== 0xa0 || !isContinuation(bytes[at + 2])) return 0;
  return 0xd000 | ((bytes[at + 1] & 0x3f) << 6) | (bytes[at + 2] & 0x3f);
}

/** The offset of the first byte that is not well-formed UTF-8, or -1. */
export function firstInvalidByte(bytes: Uint8Array): number {
  if (isUtf8(bytes)) return -1;
  let at = 0;
  for (let length; (length = sequenceBytes(bytes, at)) > 0;) at += length;
  return at;
}

/** A pair of encoded surrogates is not: it would come back as the other, four-byte, string. */
function isWtf8(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length;) {
    const length = sequenceBytes(bytes, at);
    if (length === 0) {
      const unit = surrogateAt(bytes, at);
      if (unit === 0) return false;
      if (isHighSurrogate(unit) && isLowSurrogate(surrogateAt(bytes, at + SURROGATE_BYTES))) {
        return false;
      }
    }
    at += length || SURROGATE_BYTES;
  }
  return true;
}

export function encodeWtf8(text: string): Buffer {
  // A lone surrogate is as long as the U+FFFD that Node counts for it.
  const bytes = Buffer.from(text);
  if (text.isWellFormed()) return bytes;
  let at = 0;
  for (const character of text) at = writeCodePoint(bytes, at, character.codePointAt(0) ?? 0);
  return bytes;
}

/** The most bytes that one UTF-16 unit takes. */
export const MAX_UNIT_BYTES = 3;

/** Up to this length a loop beats a call into Node. */
const MAX_LOOPED_UNITS = 40;

/** Writes the text where there is room for MAX_UNIT_BYTES a unit. Returns the new position. */
export function writeWtf8(text: string, target: Buffer, position: number): number {
  const { length } = text;
  if (length > MAX_LOOPED_UNITS && text.isWellFormed())
    return position + target.write(text, position, length * MAX_UNIT_BYTES);
  let at = position;
  for (let index = 0; index < length; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) {
      target[at++] = unit;
      continue;
    }
    const point = isHighSurrogate(unit) ? (text.codePointAt(index) ?? unit) : unit;
    if (point !== unit) index++;
    at = writeCodePoint(target, at, point);
  }
  return at;
}

const decoded = new Uint16Array(MAX_LOOPED_UNITS);

/** One of each length, since `String.fromCharCode` is fast only with a plain array. */
const ARGUMENTS = Array.from({ length: MAX_LOOPED_UNITS + 1 }, (_, length) =>
  Array.from({ length }, () => 0),
);

/** Undefined unless each character takes one byte or two. */
function decodeShort(bytes: Uint8Array, length: number): string | undefined {
  let count = 0;
  for (let at = 0; at < length; count++) {
    const lead = bytes[at++];
    if (lead < 0x80) decoded[count] = lead;
    else if (lead < 0xc2 || lead >= 0xe0 || at === length || !isContinuation(bytes[at]))
      return undefined;
    else decoded[count] = ((lead & 0x1f) << 6) | (bytes[at++] & 0x3f);
  }
  const units = ARGUMENTS[count];
  for (let index = 0; index < count; index++) units[index] = decoded[index];
  return String.fromCharCode.apply(null, units);
}

/** Of the first `length` bytes. Undefined where they are not well-formed WTF-8. */
export function decodeWtf8(bytes: Uint8Array, length = bytes.length): string | undefined {
  const short = length <= MAX_LOOPED_UNITS ? decodeShort(bytes, length) : undefined;
  if (short !== undefined) return short;
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, length);
  if (isUtf8(buffer)) return buffer.toString();
  if (!isWtf8(buffer)) return undefined;
  let text = '';
  let start = 0;
  for (let at = 0; at < buffer.length; at++) {
    const unit = surrogateAt(buffer, at);
    if (unit === 0) continue;
    text += buffer.toString('utf8', start, at) + String.fromCharCode(unit);
    start = at + SURROGATE_BYTES;
  }
  return text + buffer.toString('utf8', start);
}

export function toWireValue(bytes: Uint8Array): WireValue {
  return decodeWtf8(bytes) ?? { base64: bufferOf(bytes).toString('base64') };
}
