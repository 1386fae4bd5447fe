import { isUtf8 } from 'node:buffer';
import type { ByteList } from '../allocators/byte-list.js';
import { NULL, WORD_BYTES } from '../memory/heap.js';
import {
  BACKSLASH,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COMMA,
  jsonSpecials,
  lowBytes,
  QUOTE,
} from './ascii.js';
import { MAX_ID_DIGITS, writeId } from './decimal.js';
import type { Shape } from './json-reader.js';
import { type KeyList, nextKey } from './key-list.js';
import { bytesOf, DATA, ID, LENGTH, NO_ID, type Packed } from './packed.js';
import type { WordList } from './word-list.js';
import { isWtf8, SURROGATE_BYTES, surrogateAt } from './wtf8.js';

const IDS_ENVELOPE_BYTES = '{"ids":[],"created":}'.length + MAX_ID_DIGITS;
const NULL_WORD = Buffer.from('null').readInt32LE();
const LETTERS = Buffer.from('aaaa').readInt32LE();
const ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, byte) =>
  JSON.stringify(String.fromCharCode(byte)).slice(1, -1),
);

/** Copies a string that needs no escapes. Writes nothing if it returns false. */
function writePlain(out: ByteList, text: Packed): boolean {
  const { words } = out.heap;
  const length = words[text + LENGTH];
  out.reserve(length + 2 * WORD_BYTES);
  const { view } = out;
  const start = out.length + 1;
  const whole = length >> 2;
  let specials = 0;
  for (let index = 0; index < whole; index++) {
    const word = words[text + DATA + index];
    specials |= jsonSpecials(word);
    view.setInt32(start + index * WORD_BYTES, word, true);
  }
  if ((length & 3) !== 0) {
    const word = words[text + DATA + whole];
    specials |= jsonSpecials(word | (LETTERS & ~lowBytes(length & 3)));
    view.setInt32(start + whole * WORD_BYTES, word, true);
  }
  if (specials !== 0) return false;
  view.setUint8(start - 1, QUOTE);
  view.setUint8(start + length, QUOTE);
  out.length = start + length + 1;
  return true;
}

function writeChecked(out: ByteList, text: Packed): void {
  const bytes = bytesOf(out.heap, text);
  if (!isWtf8(bytes)) return out.pushAscii(`{"base64":"${bytes.toString('base64')}"}`);
  out.push(QUOTE);
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    const surrogate = surrogateAt(bytes, at);
    if (surrogate !== 0) {
      out.pushAscii(`\\u${surrogate.toString(16)}`);
      at += SURROGATE_BYTES - 1;
    } else if (byte <= BACKSLASH) {
      out.pushAscii(ESCAPES[byte]);
    } else {
      out.push(byte);
    }
  }
  out.push(QUOTE);
}

function writeValue(out: ByteList, text: Packed, checked: boolean): void {
  if (text === NULL) out.pushWord(NULL_WORD);
  else if (checked || !writePlain(out, text)) writeChecked(out, text);
}

/**
 * Nearly all strings are UTF-8, and one check of a whole answer is far cheaper than one for each
 * string. So an answer is written on trust, and written again with checks if that was misplaced.
 */
function writeOnTrust(out: ByteList, write: (checked: boolean) => void): void {
  const start = out.length;
  write(false);
  if (isUtf8(out.bytes.subarray(start, out.length))) return;
  out.length = start;
  write(true);
}

/** `created` is left out of a lookup's answer. */
export function writeJsonIds(
  out: ByteList,
  keys: KeyList,
  shape: Shape,
  created: number | undefined,
): void {
  const { words, first, end } = keys;
  out.reserve(keys.count * (MAX_ID_DIGITS + 1) + IDS_ENVELOPE_BYTES);
  out.pushAscii(shape === 'single' ? '{"id":' : '{"ids":[');
  const { bytes } = out;
  let at = out.length;
  for (let key = first; key < end; key = nextKey(words, key)) {
    if (key !== first) bytes[at++] = COMMA;
    const id = words[key + ID];
    if (id === NO_ID) {
      out.view.setInt32(at, NULL_WORD, true);
      at += WORD_BYTES;
    } else {
      at = writeId(bytes, at, id);
    }
  }
  out.length = at;
  if (shape === 'array') out.push(CLOSE_BRACKET);
  if (created !== undefined) {
    out.pushAscii(',"created":');
    out.length = writeId(bytes, out.length, created);
  }
  out.push(CLOSE_BRACE);
}

export function writeJsonStrings(out: ByteList, records: WordList, shape: Shape): void {
  out.pushAscii(shape === 'single' ? '{"string":' : '{"strings":[');
  writeOnTrust(out, (checked) => {
    for (let index = 0; index < records.count; index++) {
      if (index > 0) out.push(COMMA);
      writeValue(out, records.at(index) as Packed, checked);
    }
  });
  out.pushAscii(shape === 'single' ? '}' : ']}');
}

/** Writes `{"id", "string"}` for each record, with `separator` between them. */
export function writeEntries(out: ByteList, records: WordList, separator: string): void {
  writeOnTrust(out, (checked) => {
    for (let index = 0; index < records.count; index++) {
      const record = records.at(index) as Packed;
      if (index > 0) out.pushAscii(separator);
      out.pushAscii('{"id":');
      out.reserve(MAX_ID_DIGITS);
      out.length = writeId(out.bytes, out.length, records.words[record + ID]);
      out.pushAscii(',"string":');
      writeValue(out, record, checked);
      out.pushAscii('}');
    }
  });
}
