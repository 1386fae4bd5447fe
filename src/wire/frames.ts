/* Strings in the binary format, as both a caller and the store read them. */
import { invalidResponse } from './errors.js';
import { MISSING } from './wire.js';

/** Of an id, and of the length before a string. */
export const WORD_BYTES = 4;

export function decodeStrings(body: Buffer, count?: number): (Buffer | null)[] {
  const strings: (Buffer | null)[] = [];
  let at = 0;
  while (at + WORD_BYTES <= body.length) {
    const length = body.readUInt32LE(at);
    at += WORD_BYTES;
    strings.push(length === MISSING ? null : body.subarray(at, (at += length)));
  }
  if (at !== body.length || strings.length !== (count ?? strings.length)) {
    throw invalidResponse('The answer has the wrong length.');
  }
  return strings;
}
