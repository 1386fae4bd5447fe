import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { checkedMemory } from '../helpers/kernel.js';
import { range, seeded } from '../helpers/random.js';
import { plainTable } from '../helpers/table.js';
import { cellsOf } from './plain-image.js';
import {
  ALL_BYTES,
  drawText,
  drawUuid,
  imageOf,
  newTable,
  PAGE_IDS,
  sealAll,
  SMALL_PAGES,
} from './subjects.js';

/** A UUID with one character changed, which as a rule is no longer one. */
function nearUuid(random) {
  const at = random.below(36);
  const uuid = drawUuid(random);
  return (
    uuid.slice(0, at) +
    random.pick(['/', ':', '`', 'g', 'A', '-', '0', '\xe1', '']) +
    uuid.slice(at + 1)
  );
}

/** Each makes a source of one kind of key. */
const KINDS = [
  (random) => {
    const parts = range(40).map(() => drawText(random, ALL_BYTES, 1 + random.below(20)));
    return () => drawText(random, parts, random.below(random.pick([3, 8, 60])));
  },
  (random) => () => drawText(random, '\0\x01', random.below(40)),
  (random) => () => random.pick(['\0', 'a', '\xff']).repeat(random.below(600)),
  (random) => () => drawText(random, ALL_BYTES, random.below(random.pick([20, 520]))),
  (random) => () => random.pick([drawUuid, drawUuid, nearUuid])(random),
  (random) => {
    const prefix = drawText(random, ALL_BYTES, 20 + random.below(200));
    return () => prefix + drawUuid(random);
  },
];

test('the kernel and a plain decoder both read back whatever was sealed', () => {
  const thread = checkedMemory(SMALL_PAGES).claimThread();
  let coded = 0;
  const property = fc.property(fc.nat(), (seed) => {
    const random = new Random(seed);
    const sources = range(3).map(() => random.pick(KINDS)(random));
    const sourceAt = (at) =>
      random.below(8) ? sources[Math.floor(at / 200)] : random.pick(sources);
    const keys = [...new Set(range(600).map((at) => sourceAt(at)()))];
    const { table, intern, lookup, resolve } = plainTable(thread);
    intern(keys);
    sealAll(table);
    const cells = cellsOf(imageOf(table)[0], PAGE_IDS);
    expect(cells.map(({ string }) => string)).toEqual(keys);
    expect(resolve(range(keys.length))).toEqual(keys);
    expect(lookup(keys)).toEqual(range(keys.length));
    coded += cells.filter(({ symbolTable }) => symbolTable > 0).length;
    table.deinit();
  });
  fc.assert(property, { numRuns: Number(process.env.FUZZ_RUNS ?? 25) });
  expect(coded).toBeGreaterThan(2000);
});

test.each([
  ['a UUID takes 16 bytes', drawUuid, 16],
  ['random bytes take no more than they did', (random) => drawText(random, ALL_BYTES, 30), 30],
  [
    'a phrase of known words takes a few codes',
    (random) => drawText(random, ['alpha ', 'beta ', 'gamma '], 5) + random.below(1e4),
    12,
  ],
])('once sealed, %s', (_, draw, mostBytes) => {
  const random = seeded();
  const { table, intern } = newTable(SMALL_PAGES);
  intern([...new Set(range(5 * PAGE_IDS).map(() => draw(random)))].slice(0, 4 * PAGE_IDS));
  sealAll(table);
  const sizes = cellsOf(imageOf(table)[0], PAGE_IDS).map(({ sizeBytes }) => sizeBytes);
  expect(sizes.reduce((sum, size) => sum + size) / sizes.length).toBeLessThanOrEqual(mostBytes);
  table.deinit();
});
