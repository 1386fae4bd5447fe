import type { ByteList } from '../allocators/byte-list.js';
import { CHARSET_REMEDY, checkUtf8Json, checkUtf8Lines, toUtf8 } from './encoding.js';
import { readFrameIds, readFrameKeys, writeFrameIds, writeFrameStrings } from './frames.js';
import { readJsonIds, readJsonKeys, type Shape } from './json-reader.js';
import { writeJsonIds, writeJsonStrings } from './json-writer.js';
import type { KeyList } from './key-list.js';
import { readLineIds, readLineKeys, writeLineIds, writeLineStrings } from './lines.js';
import type { Format } from './wire.js';
import type { WordList } from './word-list.js';

/** One body format, in both directions. */
interface Codec {
  readKeys(body: Uint8Array, charset: string | undefined, keys: KeyList): Shape;
  readIds(body: Uint8Array, charset: string | undefined, ids: WordList): Shape;
  writeIds(out: ByteList, keys: KeyList, shape: Shape, created: number | undefined): void;
  writeStrings(out: ByteList, records: WordList, shape: Shape): void;
}

function jsonText(body: Uint8Array, charset: string | undefined): Uint8Array {
  const text = toUtf8(body, charset);
  checkUtf8Json(text);
  return text;
}

export const CODECS: Record<Format, Codec> = {
  json: {
    readKeys: (body, charset, keys) => readJsonKeys(jsonText(body, charset), keys),
    readIds: (body, charset, ids) => readJsonIds(jsonText(body, charset), ids),
    writeIds: writeJsonIds,
    writeStrings: writeJsonStrings,
  },
  lines: {
    readKeys(body, charset, keys) {
      const text = toUtf8(body, charset);
      checkUtf8Lines(text, CHARSET_REMEDY);
      readLineKeys(text, keys);
      return 'array';
    },
    readIds(body, charset, ids) {
      readLineIds(toUtf8(body, charset), ids);
      return 'array';
    },
    writeIds: writeLineIds,
    writeStrings: writeLineStrings,
  },
  frames: {
    readKeys(body, _charset, keys) {
      readFrameKeys(body, keys);
      return 'array';
    },
    readIds(body, _charset, ids) {
      readFrameIds(body, ids);
      return 'array';
    },
    writeIds: writeFrameIds,
    writeStrings: writeFrameStrings,
  },
};
