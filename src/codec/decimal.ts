import { ZERO } from './ascii.js';

export const MAX_ID_DIGITS = 10;

/** By leading zero bits: the fewest digits that a value has, and the least value with one more. */
const FEWEST_DIGITS = Uint8Array.from({ length: 33 }, (_, zeroes) =>
  zeroes === 32 ? 1 : String(2 ** (31 - zeroes)).length,
);
const ONE_MORE_FROM = Float64Array.from(FEWEST_DIGITS, (digits) => 10 ** digits);

/** With no branch for each length, whose first use would throw the compiled code away. */
function digitCount(value: number): number {
  const zeroes = Math.clz32(value);
  return FEWEST_DIGITS[zeroes] + Number(value >= ONE_MORE_FROM[zeroes]);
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
