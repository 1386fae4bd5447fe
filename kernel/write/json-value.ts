/* One string as JSON: in quotes if its bytes are WTF-8, and otherwise as {"base64": "..."}. */
import {
  BACKSLASH,
  BASE64_DIGITS,
  BASE64_PADDING,
  byteAt,
  ESCAPE_LETTERS,
  ESCAPED_BYTES,
  HEX_DIGITS,
  LETTER_U,
  NOT_ASCII,
  NULL_WORD,
  positionIn,
  QUOTE,
} from '../base/ascii';
import { Key } from '../base/key';
import { List } from '../base/list';
import {
  isHighSurrogate,
  isLowSurrogate,
  sequenceBytes,
  SURROGATE_BYTES,
  surrogateAt,
} from '../base/utf8';
import { STEP, Vector } from '../base/vector';

const MAX_ESCAPE_BYTES: u32 = 6;

/** Returns the new position. */
function writeEscape(to: usize, unit: u32): usize {
  const simple = positionIn(ESCAPED_BYTES, unit);
  store<u8>(to, BACKSLASH);
  store<u8>(to + 1, simple < 0 ? LETTER_U : ESCAPE_LETTERS.charCodeAt(simple));
  if (simple >= 0) return to + 2;
  for (let digit: u32 = 0; digit < 4; digit++) {
    store<u8>(to + 2 + digit, HEX_DIGITS.charCodeAt((unit >> (12 - 4 * digit)) & 0xf));
  }
  return to + MAX_ESCAPE_BYTES;
}

/** The lone surrogate at `at`, or 0. A pair would come back as another, four-byte, string. */
function loneSurrogateAt(at: usize, end: usize): u32 {
  const unit = surrogateAt(at, end);
  return isHighSurrogate(unit) && isLowSurrogate(surrogateAt(at + SURROGATE_BYTES, end)) ? 0 : unit;
}

/** Returns false, part way, if the bytes are not WTF-8. */
export function writeText(out: List, start: usize, end: usize): bool {
  out.pushByte(QUOTE);
  out.reserve(end - start);
  let to = out.end;
  for (let at = start; at < end;) {
    out.checkStep(to);
    Vector.copyStep(to, at);
    const stops = Vector.jsonSpecials(at) | Vector.notAscii(at);
    const plainBytes = min<usize>(ctz(stops | (1 << STEP)), end - at);
    at += plainBytes;
    to += plainBytes;
    if (stops === 0 || at === end) continue;

    const isAscii = byteAt(at) < NOT_ASCII;
    const length = isAscii ? 0 : sequenceBytes(at, end);
    if (length > 0) {
      store<u32>(to, load<u32>(at));
      at += length;
      to += length;
      continue;
    }
    const unit = isAscii ? byteAt(at) : loneSurrogateAt(at, end);
    if (!isAscii && unit === 0) return false;
    out.endAt(to);
    out.reserve(end - at + MAX_ESCAPE_BYTES);
    to = writeEscape(out.end, unit);
    at += isAscii ? 1 : SURROGATE_BYTES;
  }
  out.endAt(to);
  out.pushByte(QUOTE);
  return true;
}

function writeBase64(out: List, start: usize, end: usize): void {
  out.pushAscii('{"base64":"');
  for (let at = start; at < end; at += 3) {
    const count = <u32>min<usize>(end - at, 3);
    const bits = bswap(load<u32>(at)) & ~((<u32>0xffffffff) >> (8 * count));
    for (let digit: u32 = 0; digit < 4; digit++) {
      const value = (bits >> (26 - 6 * digit)) & 0x3f;
      out.pushByte(digit <= count ? BASE64_DIGITS.charCodeAt(value) : BASE64_PADDING);
    }
  }
  out.pushAscii('"}');
}

export function writeJsonValue(out: List, key: Key): void {
  const before = out.length;
  if (key.isMissing) {
    out.pushWord(NULL_WORD);
  } else if (!writeText(out, key.start, key.end)) {
    out.length = before;
    writeBase64(out, key.start, key.end);
  }
}
