import { ZERO } from './ascii.js';

export const MAX_ID_DIGITS = 10;

function digitCount(value: number): number {
  if (value < 1e5)
    return value < 100 ? (value < 10 ? 1 : 2) : value < 1e3 ? 3 : value < 1e4 ? 4 : 5;
  return value < 1e7 ? (value < 1e6 ? 6 : 7) : value < 1e8 ? 8 : value < 1e9 ? 9 : MAX_ID_DIGITS;
}

/** Writes an id, given as a signed word, and returns the new position. */
export function writeId(target: Uint8Array, at: number, word: number): number {
  let rest = word >>> 0;
  const end = at + digitCount(rest);
  for (let digit = end - 1; digit >= at; digit--) {
    const tens = (rest / 10) >>> 0;
    target[digit] = ZERO + rest - tens * 10;
    rest = tens;
  }
  return end;
}
