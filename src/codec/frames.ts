/* The binary format: a string is a little-endian u32 length and its bytes; an id is a u32. */
import type { ByteList } from '../allocators/byte-list.js';
import { NULL, WORD_BYTES } from '../memory/heap.js';
import { viewOf } from './ascii.js';
import { InterndError } from './errors.js';
import { type KeyList, nextKey } from './key-list.js';
import { copyOut, ID, LENGTH, type Packed } from './packed.js';
import { MISSING } from './wire.js';
import type { WordList } from './word-list.js';

function cutShort(index: number): InterndError {
  const message =
    'The body ends inside a string. Send each as a little-endian u32 length, then its bytes; send lines as text/plain.';
  return new InterndError('INVALID_REQUEST', message, index);
}

export function readFrameKeys(body: Uint8Array, keys: KeyList): void {
  const view = viewOf(body);
  for (let at = 0; at < body.length;) {
    if (at + WORD_BYTES > body.length) throw cutShort(keys.count);
    const length = view.getUint32(at, true);
    at += WORD_BYTES;
    if (length === MISSING) {
      keys.pushMissing();
      continue;
    }
    if (at + length > body.length) throw cutShort(keys.count);
    keys.push(view, at, length);
    at += length;
  }
}

export function readFrameIds(body: Uint8Array, ids: WordList): void {
  if (body.length % WORD_BYTES !== 0) {
    const message = `The body has ${body.length} bytes. Send each id as a little-endian u32, of 4.`;
    throw new InterndError('INVALID_REQUEST', message);
  }
  const view = viewOf(body);
  for (let at = 0; at < body.length; at += WORD_BYTES) ids.push(view.getInt32(at, true));
}

export function writeFrameIds(out: ByteList, keys: KeyList): void {
  const { words, end } = keys;
  out.reserve(keys.count * WORD_BYTES);
  for (let key = keys.first; key < end; key = nextKey(words, key)) out.pushWord(words[key + ID]);
}

export function writeFrameStrings(out: ByteList, records: WordList): void {
  const { words } = records;
  for (let index = 0; index < records.count; index++) {
    const text = records.at(index) as Packed;
    out.pushWord(text === NULL ? MISSING : words[text + LENGTH]);
    if (text === NULL) continue;
    out.reserve(words[text + LENGTH] + WORD_BYTES);
    out.length = copyOut(words, text, out.view, out.length);
  }
}
