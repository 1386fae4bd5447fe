import { expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { countLineEnds } from '#dist/src/wire/text/line-ends.js';

test('line ends are counted at any offset, among bytes that differ from LF by a bit', () => {
  const random = new Random(1);
  for (let round = 0; round < 2000; round++) {
    const choices = [0x0a, 0x0a, 0x0b, 0x09, 0x8a, 0x00, 0xff, round % 4 === 0 ? 0x0d : 0x61];
    const all = Uint8Array.from({ length: random.below(24) }, () => random.pick(choices));
    const bytes = all.subarray(random.below(4));
    const ends = String.fromCharCode(...bytes).match(/\r\n?|\n/g) ?? [];
    expect(countLineEnds(bytes)).toBe(ends.length);
  }
});
