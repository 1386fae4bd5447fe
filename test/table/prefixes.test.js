import { expect, test } from 'vitest';
import { range, seeded } from '../helpers/random.js';
import { drawText, newTable } from './subjects.js';

const PREFIX_COUNT = 120;
const KEYS_BEFORE = 3000;
const KEYS_AFTER = 1200;

test.each([300, 600])('a prefix of %i bytes is shared soon after its leaf has burst', (length) => {
  const random = seeded();
  const { table, intern, resolve, calls } = newTable();
  const prefixes = range(PREFIX_COUNT).map(
    (at) => String.fromCharCode(at) + drawText(random, 'abcdefgh', length - 1),
  );
  const keys = range(KEYS_BEFORE + KEYS_AFTER).map((at) => prefixes[at % PREFIX_COUNT] + at);
  // The first leaf bursts during this call, into one leaf for each prefix.
  intern(keys.slice(0, KEYS_BEFORE));
  const { liveBytes } = calls;
  intern(keys.slice(KEYS_BEFORE));
  expect((calls.liveBytes - liveBytes) / KEYS_AFTER).toBeLessThan(length / 4);
  expect(resolve(range(KEYS_AFTER, KEYS_BEFORE))).toEqual(keys.slice(KEYS_BEFORE));
  table.deinit();
});
