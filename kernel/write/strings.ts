/* The strings of a run of keys, in each format. */
import { Problem } from '../../src/table/wasm/contract';
import { CLOSE_BRACE, COMMA, LF } from '../base/ascii';
import { refuse } from '../base/host';
import { Elements, Key } from '../base/key';
import { List } from '../base/list';
import { sequenceBytes } from '../base/utf8';
import { STEP, Vector } from '../base/vector';
import { Decimal, MAX_ID_DIGITS } from './decimal';
import { writeJsonValue } from './json-value';

/** Each is followed by a comma. */
export function writeJsonStrings(out: List, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) {
    writeJsonValue(out, keys.at(index));
    out.pushByte(COMMA);
  }
}

/** `{"id", "string"}` for each: as lines, retired ids too; or each with a comma, and without them. */
export function writeEntries(out: List, keys: Elements, first: u32, end: u32, asLines: bool): void {
  for (let index = first; index < end; index++) {
    if (!asLines && keys.at(index).isMissing) continue;
    out.pushAscii('{"id":');
    out.reserve(MAX_ID_DIGITS);
    out.endAt(Decimal.write(out.end, keys.at(index).id));
    out.pushAscii(',"string":');
    writeJsonValue(out, keys.at(index));
    out.pushByte(CLOSE_BRACE);
    out.pushByte(asLines ? LF : COMMA);
  }
}

export function pushBytes(out: List, start: usize, length: u32): void {
  out.reserve(length);
  Vector.copyOver(out.end, start, length);
  out.endAt(out.end + length);
}

export function isUtf8(start: usize, end: usize): bool {
  for (let at = start; at < end;) {
    const asciiBytes = ctz(Vector.notAscii(at) | (1 << STEP));
    const length = asciiBytes > 0 ? asciiBytes : sequenceBytes(at, end);
    if (length === 0) return false;
    at += length;
  }
  return true;
}

function isOneLine(key: Key): bool {
  for (let done: u32 = 0; done < key.length; done += STEP) {
    const ends = Vector.lineEnds(key.start + done);
    if (ends !== 0) return done + ctz(ends) >= key.length;
  }
  return key.length > 0;
}

/** `firstIndex` is the place in the request of the list's first key. */
export function writeLineStrings(
  out: List,
  keys: Elements,
  first: u32,
  end: u32,
  firstIndex: u32,
): void {
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    if (!key.isMissing) {
      if (!isOneLine(key)) refuse(Problem.NotOneLine, firstIndex + index, 0);
      if (!isUtf8(key.start, key.end)) refuse(Problem.NotUtf8, firstIndex + index, 0);
      pushBytes(out, key.start, key.length);
    }
    out.pushByte(LF);
  }
}

export function writeFrameStrings(out: List, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) {
    const key = keys.at(index);
    out.pushWord(key.length);
    if (!key.isMissing) pushBytes(out, key.start, key.length);
  }
}
