/*
 * The tokens of JSON, read from bytes that are known to be UTF-8. Each string is decoded to the
 * front of the text as it is scanned. There is no general value reader: the callers know the one
 * shape that they accept, so nothing nests and nothing recurses.
 */
import { Field, NONE, Problem } from '../../src/table/wasm/contract';
import {
  BACKSLASH,
  byteAt,
  CLOSE_BRACE,
  COLON,
  COMMA,
  CR,
  ESCAPE_LETTERS,
  ESCAPED_BYTES,
  HEX_DIGITS,
  LETTER_U,
  isDigit,
  LF,
  NULL_WORD,
  OPEN_BRACE,
  positionIn,
  QUOTE,
  SPACE,
  TAB,
  ZERO,
} from '../base/ascii';
import { ThreadLocal } from '../base/thread-local';
import { Check } from '../base/check';
import { parseNumber, refuse } from '../base/host';
import { Elements, MAX_ID } from '../base/key';
import { List } from '../base/list';
import { isHighSurrogate, isLowSurrogate, joinSurrogates, writeCodePoint } from '../base/utf8';
import { STEP, Vector } from '../base/vector';
import { decodeBase64 } from './base64';
import { bodyOf } from './text';

export const END = <u32>NONE;
export const LOWER_CASE: u32 = 0x20;

const UNICODE_ESCAPE_BYTES: u32 = 6;
const MAX_NUMBER_BYTES: u32 = 63;

/** `","`, which ends one string of an array and starts the next, in the low bytes of a word. */
const NEXT_STRING = QUOTE | (COMMA << 8) | (QUOTE << 16);
const NEXT_STRING_BYTES: u32 = 3;

export function spells(start: usize, length: u32, name: string): bool {
  if (length !== <u32>name.length) return false;
  for (let at = 0; at < name.length; at++) {
    if (byteAt(start + at) !== <u32>name.charCodeAt(at)) return false;
  }
  return true;
}

function fieldNamed(start: usize, length: u32): i32 {
  if (spells(start, length, 'id')) return Field.Id;
  if (spells(start, length, 'string')) return Field.String;
  if (spells(start, length, 'strings')) return Field.Strings;
  if (spells(start, length, 'ids')) return Field.Ids;
  return spells(start, length, 'base64') ? Field.Base64 : 0;
}

function goesOnANumber(byte: u32): bool {
  return isDigit(byte) || (byte !== COMMA && positionIn('.eE+-', byte) >= 0);
}

@unmanaged
export class JsonScanner {
  text: List;
  /** The document: the whole body, or one line of it. */
  start: usize;
  end: usize;
  at: usize;
  /** Where the next decoded byte goes. */
  to: usize;

  static over(text: List): JsonScanner {
    const json = changetype<JsonScanner>(ThreadLocal.work(0, offsetof<JsonScanner>()));
    json.text = text;
    json.to = text.data;
    json.open(bodyOf(text), text.end);
    return json;
  }

  /** The byte at `end` must be a control character. */
  open(start: usize, end: usize): void {
    Check.that(byteAt(end) < SPACE);
    this.start = this.at = start;
    this.end = end;
  }

  /** Skips white space, and returns the next byte without taking it. */
  peek(): u32 {
    for (; this.at < this.end; this.at++) {
      const byte = byteAt(this.at);
      if (byte > SPACE || (byte !== SPACE && byte !== LF && byte !== CR && byte !== TAB)) {
        return byte;
      }
    }
    return END;
  }

  take(byte: u32): bool {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  expect(byte: u32, expected: Problem, index: i32 = NONE): void {
    if (!this.take(byte)) this.unexpected(expected, index);
  }

  unexpected(expected: Problem, index: i32): void {
    refuse(expected, index, this.at < this.end ? <u32>(this.at - this.start) : END);
  }

  takeNull(): bool {
    if (this.peek() === END || load<u32>(this.at) !== NULL_WORD) return false;
    this.at += sizeof<u32>();
    return true;
  }

  /** Reads a field's name, which must be in the set `allowed`, and its colon. */
  field(allowed: i32, expected: Problem, index: i32 = NONE): Field {
    this.expect(QUOTE, expected, index);
    const opening = this.at - 1;
    const name = this.to;
    const field = fieldNamed(name, this.restOfString(index)) & allowed;
    this.to = name;
    if (field === 0) {
      this.at = opening;
      this.unexpected(expected, index);
    }
    this.expect(COLON, Problem.Colon, index);
    return field;
  }

  /** Reads a string, or its base64 form. */
  value(keys: Elements): void {
    const start = this.to;
    if (this.take(QUOTE)) keys.pushKey(start, this.restOfString(keys.count));
    else if (this.take(OPEN_BRACE)) keys.pushKey(start, this.restOfBase64(keys.count));
    else this.unexpected(Problem.Value, keys.count);
  }

  /** Reads a value, and as many more strings as follow it with only a comma between. */
  values(keys: Elements): void {
    this.value(keys);
    while ((load<u32>(this.at - 1) & 0xffffff) === NEXT_STRING) {
      const start = this.to;
      this.at += NEXT_STRING_BYTES - 1;
      keys.pushKey(start, this.restOfString(keys.count));
    }
  }

  id(index: i32): u32 {
    const first = this.peek();
    let at = this.at;
    let id: u64 = 0;
    for (; isDigit(byteAt(at)) && id <= MAX_ID; at++) id = id * 10 + (byteAt(at) - ZERO);
    const isPlain = first === ZERO ? at === this.at + 1 : at > this.at;
    if (!isPlain || id > MAX_ID || goesOnANumber(byteAt(at))) return this.spelledId(index);
    this.at = at;
    return <u32>id;
  }

  /** Decodes up to the closing quote, and returns the length. */
  @inline private restOfString(index: i32): u32 {
    const start = this.to;
    let at = this.at;
    let to = start;
    while (true) {
      this.text.checkStep(at);
      Check.that(to + STEP <= at);
      const specials = Vector.jsonSpecials(at);
      Vector.copyStep(to, at);
      const plainBytes = ctz(specials | (1 << STEP));
      at += plainBytes;
      to += plainBytes;
      if (specials === 0) continue;
      if (byteAt(at) === QUOTE) break;
      if (load<u16>(at) === (BACKSLASH | (QUOTE << 8))) {
        store<u8>(to++, QUOTE);
        at += 2;
        continue;
      }
      this.at = at;
      to = writeCodePoint(to, this.escape(index));
      at = this.at;
    }
    this.at = at + 1;
    this.to = to;
    return <u32>(to - start);
  }

  /** Reads the escape that comes next, and returns its code point. */
  escape(index: i32): u32 {
    if (byteAt(this.at) !== BACKSLASH) {
      this.unexpected(this.at < this.end ? Problem.ControlEscape : Problem.ClosingQuote, index);
    }
    const simple = positionIn(ESCAPE_LETTERS, byteAt(this.at + 1));
    if (simple >= 0) {
      this.at += 2;
      return ESCAPED_BYTES.charCodeAt(simple);
    }
    const unit = this.escapedUnit();
    if (unit < 0) this.unexpected(Problem.ValidEscape, index);
    this.at += UNICODE_ESCAPE_BYTES;
    const low = isHighSurrogate(unit) ? this.escapedUnit() : NONE;
    if (!isLowSurrogate(low)) return unit;
    this.at += UNICODE_ESCAPE_BYTES;
    return joinSurrogates(unit, low);
  }

  /** The value of the \uXXXX that comes next, or a negative number. */
  private escapedUnit(): i32 {
    if (byteAt(this.at) !== BACKSLASH || byteAt(this.at + 1) !== LETTER_U) return NONE;
    let unit = 0;
    for (let digit: u32 = 2; digit < UNICODE_ESCAPE_BYTES; digit++) {
      const byte = byteAt(this.at + digit);
      if (byte < ZERO) return NONE;
      unit =
        (unit << 4) | (isDigit(byte) ? byte - ZERO : positionIn(HEX_DIGITS, byte | LOWER_CASE));
    }
    return unit;
  }

  private restOfBase64(index: i32): u32 {
    this.field(Field.Base64, Problem.Base64Field, index);
    this.expect(QUOTE, Problem.Base64Text, index);
    const start = this.to;
    const length = decodeBase64(start, this.restOfString(index));
    if (length < 0) refuse(Problem.NotBase64, index, 0);
    this.expect(CLOSE_BRACE, Problem.Brace, index);
    this.to = start + length;
    return length;
  }

  /** An id written with a fraction or an exponent, as tools that hold ids in floats write them. */
  private spelledId(index: i32): u32 {
    let length: u32 = 0;
    while (length <= MAX_NUMBER_BYTES && goesOnANumber(byteAt(this.at + length))) length++;
    const id = length > MAX_NUMBER_BYTES ? NaN : parseNumber(this.at, length);
    if (!(id >= 0 && id <= <f64>MAX_ID && id === floor(id))) this.unexpected(Problem.Id, index);
    this.at += length;
    return <u32>id;
  }
}
