/*
 * The tokens of JSON, read from bytes that are known to be UTF-8. Strings go straight into a key
 * list, a word at a time, and never become JavaScript strings. There is no general value reader:
 * the callers know the one shape that they accept, so nothing nests and nothing recurses.
 */
import { WORD_BYTES } from '../memory/heap.js';
import {
  BACKSLASH,
  bufferOf,
  CLOSE_BRACE,
  COLON,
  CR,
  firstMarked,
  isDigit,
  jsonSpecials,
  LF,
  lowBytes,
  OPEN_BRACE,
  QUOTE,
  SPACE,
  TAB,
  viewOf,
  ZERO,
} from './ascii.js';
import { base64Length, decodeBase64InPlace } from './base64.js';
import { InterndError } from './errors.js';
import type { KeyList } from './key-list.js';
import { stringTooLong } from './limits.js';
import { MAX_ID } from './wire.js';
import {
  HIGH_SURROGATES,
  isHighSurrogate,
  isLowSurrogate,
  LOW_SURROGATES,
  writeCodePoint,
} from './wtf8.js';

export const END = -1;

const UNICODE_ESCAPE = 0x75;
const UNICODE_ESCAPE_BYTES = 6;
const MAX_TOKEN_BYTES = 64;
const BASE64_FIELD = ['base64'] as const;

const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/;
const NUMBER_GOES_ON = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number('.eE'.includes(String.fromCharCode(byte))),
);
const HEX_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);
const ESCAPED = Uint8Array.from({ length: 256 }, (_, byte) =>
  '"\\/\b\f\n\r\t'.charCodeAt('"\\/bfnrt'.indexOf(String.fromCharCode(byte))),
);

export class JsonScanner {
  private at = 0;
  private readonly end: number;
  private readonly view: DataView;

  constructor(private readonly bytes: Uint8Array) {
    this.view = viewOf(bytes);
    this.end = bytes.length;
  }

  /** Skips white space, and returns the next byte without taking it. */
  peek(): number {
    for (const { bytes, end } = this; this.at < end; this.at++) {
      const byte = bytes[this.at];
      if (byte > SPACE || (byte !== SPACE && byte !== LF && byte !== CR && byte !== TAB)) {
        return byte;
      }
    }
    return END;
  }

  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  expect(byte: number, expected: string, index?: number): void {
    if (!this.take(byte)) throw this.unexpected(expected, index);
  }

  takeNull(): boolean {
    this.peek();
    if (!this.hasAt(this.at, 'null')) return false;
    this.at += 'null'.length;
    return true;
  }

  /** Reads a field's name, which must be one of `names`, and its colon. */
  field<Name extends string>(names: readonly Name[], index?: number): Name {
    const name = this.peek() === QUOTE ? this.takeName(names) : undefined;
    if (name === undefined) {
      throw this.unexpected(`the field ${names.map((each) => `"${each}"`).join(' or ')}`, index);
    }
    this.expect(COLON, '":"', index);
    return name;
  }

  /** Reads a string, or its base64 form, into `keys`. */
  value(keys: KeyList): void {
    if (this.take(QUOTE)) {
      if (!this.plainString(keys))
        keys.finishBytes(this.unescape(keys, keys.limits.maxStringBytes));
    } else if (this.take(OPEN_BRACE)) {
      this.base64Object(keys);
    } else {
      throw this.unexpected('a string in quotes, or {"base64": "..."}', keys.count);
    }
  }

  id(index: number): number {
    const { bytes, end } = this;
    const first = this.peek();
    let at = this.at;
    let id = 0;
    for (; at < end && isDigit(bytes[at]) && id <= MAX_ID; at++) id = id * 10 + bytes[at] - ZERO;
    const isPlain = first === ZERO ? at === this.at + 1 : at > this.at;
    if (!isPlain || id > MAX_ID || (at < end && NUMBER_GOES_ON[bytes[at]] === 1)) {
      return this.spelledId(index);
    }
    this.at = at;
    return id;
  }

  unexpected(expected: string, index?: number): InterndError {
    const where = this.at < this.end ? `at byte ${this.at}` : 'but it ends';
    return new InterndError('INVALID_REQUEST', `The JSON needs ${expected} ${where}.`, index);
  }

  /** The common case: no escapes, and not at the very end. Takes nothing if it returns false. */
  private plainString(keys: KeyList): boolean {
    const { view, at: start } = this;
    const { words } = keys;
    const last = Math.min(this.end - WORD_BYTES, start + keys.limits.maxStringBytes);
    let target = keys.begin(last - start + WORD_BYTES);
    for (let at = start; at <= last; at += WORD_BYTES) {
      const word = view.getInt32(at, true);
      const specials = jsonSpecials(word);
      if (specials === 0) {
        words[target++] = word;
        continue;
      }
      const before = firstMarked(specials);
      if (((word >> (before << 3)) & 0xff) !== QUOTE) return false;
      words[target] = word & lowBytes(before);
      keys.finish(at + before - start);
      this.at = at + before + 1;
      return true;
    }
    return false;
  }

  /** Writes the rest of a string where the next key goes, and returns its length. */
  private unescape(keys: KeyList, maxBytes: number): number {
    const { bytes, end } = this;
    const start = keys.beginBytes(Math.min(end - this.at, maxBytes + WORD_BYTES));
    const target = keys.bytes;
    for (let to = start; to - start <= maxBytes;) {
      const byte = this.at < end ? bytes[this.at] : END;
      if (byte === BACKSLASH) {
        to = writeCodePoint(target, to, this.escape(keys.count));
        continue;
      }
      if (byte < SPACE) {
        const expected = byte === END ? 'a closing quote' : 'an escape for the control character';
        throw this.unexpected(expected, keys.count);
      }
      this.at++;
      if (byte === QUOTE) return to - start;
      target[to++] = byte;
    }
    throw stringTooLong(keys.limits, keys.count);
  }

  private escape(index: number): number {
    const simple = this.at + 1 < this.end ? ESCAPED[this.bytes[this.at + 1]] : 0;
    if (simple !== 0) {
      this.at += 2;
      return simple;
    }
    const unit = this.escapedUnit();
    if (unit < 0) throw this.unexpected('a valid escape (a backslash is written \\\\)', index);
    this.at += UNICODE_ESCAPE_BYTES;
    const low = isHighSurrogate(unit) ? this.escapedUnit() : -1;
    if (!isLowSurrogate(low)) return unit;
    this.at += UNICODE_ESCAPE_BYTES;
    return 0x10000 + ((unit - HIGH_SURROGATES) << 10) + (low - LOW_SURROGATES);
  }

  /** The value of the \uXXXX that comes next, or a negative number. */
  private escapedUnit(): number {
    const { bytes, at } = this;
    if (at + UNICODE_ESCAPE_BYTES > this.end) return -1;
    if (bytes[at] !== BACKSLASH || bytes[at + 1] !== UNICODE_ESCAPE) return -1;
    let unit = 0;
    for (let digit = 2; digit < UNICODE_ESCAPE_BYTES; digit++) {
      unit = (unit << 4) | HEX_VALUES[bytes[at + digit]];
    }
    return unit;
  }

  private base64Object(keys: KeyList): void {
    const index = keys.count;
    this.field(BASE64_FIELD, index);
    this.expect(QUOTE, 'base64 in quotes', index);
    const characters = this.unescape(keys, base64Length(keys.limits.maxStringBytes));
    const start = keys.beginBytes(characters);
    const length = decodeBase64InPlace(keys.bytes, start, characters);
    if (length < 0) {
      const message = 'The value is not base64: use A-Z, a-z, 0-9, + and /, padded with =.';
      throw new InterndError('INVALID_ENCODING', message, index);
    }
    this.expect(CLOSE_BRACE, '"}"', index);
    keys.finishBytes(length);
  }

  private takeName<Name extends string>(names: readonly Name[]): Name | undefined {
    for (const name of names) {
      const close = this.at + 1 + name.length;
      if (close >= this.end || this.bytes[close] !== QUOTE) continue;
      if (!this.hasAt(this.at + 1, name)) continue;
      this.at = close + 1;
      return name;
    }
    const token = /^"(?:\w|\\u[\da-fA-F]{4})*"/.exec(this.ahead())?.[0];
    const name = token && names.find((each) => each === JSON.parse(token));
    if (!name) return undefined;
    this.at += token.length;
    return name;
  }

  /** An id written with a fraction or an exponent, as tools that hold ids in floats write them. */
  private spelledId(index: number): number {
    const token = NUMBER.exec(this.ahead())?.[0] ?? '';
    const id = token === '' || token.length === MAX_TOKEN_BYTES ? NaN : Number(token);
    if (!Number.isInteger(id) || id < 0 || id > MAX_ID) {
      throw this.unexpected(`an id (a whole number from 0 to ${MAX_ID}, without quotes)`, index);
    }
    this.at += token.length;
    return Math.abs(id);
  }

  private ahead(): string {
    const end = Math.min(this.end, this.at + MAX_TOKEN_BYTES);
    return bufferOf(this.bytes).toString('latin1', this.at, end);
  }

  private hasAt(at: number, text: string): boolean {
    if (at + text.length > this.end) return false;
    for (let index = 0; index < text.length; index++) {
      if (this.bytes[at + index] !== text.charCodeAt(index)) return false;
    }
    return true;
  }
}
