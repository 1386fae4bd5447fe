import { expect, test } from 'vitest';
import { LARGE } from '../parquet/hostile-files.js';
import { expectBounded, report } from '../parquet/measured.js';

test('a small Parquet file that stands for much is read in bounded memory', async () => {
  const results = await report('read-hostile.js', 'LARGE');
  for (const [name, , leastBytes] of LARGE) {
    expect.soft(results[name].message, name).toBeUndefined();
    expect.soft(results[name].sizeBytes, name).toBeGreaterThan(leastBytes);
    expectBounded(name, results[name]);
  }
});

test('a fuzzed Parquet file is read or refused, in bounded memory and time', async () => {
  const runs = Number(process.env.FUZZ_RUNS ?? 800);
  const found = await report('fuzz.js', runs);
  expect(found.crashes).toEqual([]);
  expectBounded('the fuzzer', { peakMib: found.peakMib, seconds: found.slowestSeconds });
  // The changes must get past the first checks, and reach many of the later ones.
  expect(found.read).toBeGreaterThan(runs / 10);
  expect(found.causes).toBeGreaterThan(25);
});
