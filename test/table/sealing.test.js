import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { failEachAllocation } from '#dist/src/allocators/failing.js';
import { needsSealing, sealExcess, sealNextPage } from '#dist/src/table/sealing.js';
import { Table } from '#dist/src/table/table.js';
import { checkedMemory } from '../helpers/kernel.js';
import { range, seeded, words } from '../helpers/random.js';
import { plainTable } from '../helpers/table.js';
import { blocksOf, cellsOf } from './plain-image.js';
import {
  drawText,
  family,
  imageOf,
  loadImage,
  newTable,
  PAGE_IDS,
  sealAll,
  SMALL_PAGES,
} from './subjects.js';

/** Distinct keys made of a few syllables of one alphabet. */
function phrases(count, alphabet, random = seeded()) {
  const syllables = range(12).map(() => drawText(random, alphabet, 5));
  return range(count).map((at) => drawText(random, syllables, 4) + at.toString(36));
}

const TWO_KINDS = [...phrases(600, 'abcdefgh'), ...phrases(1200, 'STUVWXYZ')];

test('a page is sealed only once all its ids are durable', () => {
  const { table, stage, intern, resolve } = newTable(SMALL_PAGES);
  intern(words(PAGE_IDS - 1));
  stage(words(3 * PAGE_IDS, 'staged'));
  expect([needsSealing(table), sealNextPage(table)]).toEqual([false, false]);
  table.withLock(() => table.revoke());
  intern(['last']);
  expect([needsSealing(table), sealAll(table), table.rawBytes]).toEqual([true, 1, 0]);
  expect(resolve([PAGE_IDS - 1, PAGE_IDS])).toEqual(['last', null]);
  table.deinit();
});

test('a writer leaves a bounded amount raw', () => {
  const { table, intern } = newTable(SMALL_PAGES);
  intern(TWO_KINDS);
  sealExcess(table);
  expect(table.rawBytes).toBeGreaterThan(1000);
  expect(table.rawBytes).toBeLessThanOrEqual(SMALL_PAGES.sealing.maxRawBytes);
  table.deinit();
});

test('keys that change in kind get a new symbol table, whenever they are sealed', () => {
  const thread = checkedMemory(SMALL_PAGES).claimThread();
  const [late, early] = [TWO_KINDS.length, 50].map((batchSize) => {
    const { table, intern } = plainTable(thread);
    for (let at = 0; at < TWO_KINDS.length; at += batchSize) {
      intern(TWO_KINDS.slice(at, at + batchSize));
      sealAll(table);
    }
    const cells = cellsOf(imageOf(table)[0], PAGE_IDS);
    table.deinit();
    return cells;
  });
  expect(early).toEqual(late);
  expect(late[1700].symbolTable).toBeGreaterThan(late[500].symbolTable);
  expect(late[1700].sizeBytes).toBeLessThan(TWO_KINDS[1700].length * 0.6);
});

test('a delete that comes while its page is being compressed is kept', () => {
  const { table, intern, lookup, resolve, memory } = newTable(SMALL_PAGES);
  const keys = phrases(PAGE_IDS, 'abc');
  intern(keys);
  const other = plainTable(memory.httpThread, new Table(memory.httpThread, table.address));
  table.segments[0].seal(0, (install) => {
    other.retire([5]);
    table.withLock(install);
  });
  expect([resolve([4, 5]), lookup([keys[5]])]).toEqual([[keys[4], null], [null]]);
  expect(table.stringBytes).toBe(keys.join('').length - keys[5].length);
  table.deinit();
});

test('a raw page is kept for as long as a reader may be in it', () => {
  const { table, intern, memory, calls } = newTable(SMALL_PAGES);
  intern(words(PAGE_IDS));
  const reader = memory.httpThread.home.kernel.call;
  const { frees } = calls;
  reader.pin();
  sealAll(table);
  intern(['one more']);
  expect(calls.frees).toBe(frees);
  reader.unpin();
  intern(['x']);
  expect(calls.frees).toBeGreaterThan(frees);
  table.deinit();
});

test.each(['table', 'scratch'])(
  'whichever %s allocation of sealing and training again fails, nothing is lost and nothing leaks',
  (role) => {
    const thread = checkedMemory(SMALL_PAGES).claimThread();
    const { table: tableParts, scratch } = thread.home.parts;
    const meter = thread.home.parts[role].calls;
    const real = meter.inner;
    const keys = [...phrases(PAGE_IDS, 'abcdefgh'), ...phrases(3 * PAGE_IDS, 'STUVWXYZ')];
    let subject;
    const operation = (failing) => {
      subject = plainTable(thread);
      subject.intern(keys);
      meter.inner = failing;
      sealAll(subject.table);
    };
    const check = () => {
      const { table, lookup, resolve } = subject;
      meter.inner = real;
      expect(tableParts.calls.liveBytes).toBe(thread.home.ledger.bytes);
      expect(scratch.calls.liveBytes).toBe(0);
      expect(lookup(keys)).toEqual(range(keys.length));
      sealAll(table);
      expect([resolve(range(keys.length)), table.rawBytes]).toEqual([keys, 0]);
      expect(blocksOf(imageOf(table)[0]).symbolTables.length).toBeGreaterThan(1);
      table.deinit();
    };
    expect(failEachAllocation(real, operation, check)).toBeGreaterThan(6);
  },
);

test('an image has the ids that were durable at its start, whatever happens as it is written', () => {
  const thread = checkedMemory(SMALL_PAGES).claimThread();
  const property = fc.property(fc.nat(), fc.constantFrom(3, 400, 6000), (seed, count) => {
    const random = new Random(seed);
    const keys = [...new Set(family(seed, count))];
    const kept = keys.slice(0, 1 + random.below(keys.length));
    const [source, copy] = [plainTable(thread), plainTable(thread)];
    source.intern(kept);
    source.retire([0]);
    let next = kept.length;
    const image = imageOf(source.table, 2000, () => {
      source.intern(keys.slice(next, (next += random.below(200))));
      sealNextPage(source.table);
    });
    loadImage(thread, copy.table, image);
    const live = kept.slice(1);
    expect([copy.table.strings, copy.table.stringBytes]).toEqual([
      live.length,
      live.join('').length,
    ]);
    expect(copy.table.garbageBytes).toBeGreaterThan(0);
    expect(copy.resolve(copy.search('', count))).toEqual(live.toSorted());

    // The ids that were left out now go to other strings.
    const rest = [...keys.slice(kept.length).reverse(), kept[0]];
    expect(copy.intern([...live, ...rest])).toEqual(range(keys.length, 1));
    sealAll(copy.table);
    expect(copy.resolve(copy.search('', count))).toEqual(keys.toSorted());
    expect(copy.table.rawBytes).toBeLessThan(PAGE_IDS * 512);
    for (const { table } of [source, copy]) table.deinit();
  });
  fc.assert(property, { numRuns: 10 });
});

test('whichever allocation of loading an image fails, nothing leaks', () => {
  const { table, intern, thread, calls } = newTable({
    sealing: { ...SMALL_PAGES.sealing, pageShift: 5 },
  });
  const keys = words(2700, 'a prefix that is long enough to be shared: ');
  intern(keys);
  sealAll(table);
  const image = imageOf(table);
  table.deinit();
  const real = calls.inner;
  let copy;
  const operation = (failing) => {
    copy = plainTable(thread);
    calls.inner = failing;
    loadImage(thread, copy.table, image);
    expect(copy.lookup(keys)).toEqual(range(keys.length));
  };
  const check = () => {
    calls.inner = real;
    copy.table.deinit();
    expect(calls.liveBytes).toBe(0);
  };
  expect(failEachAllocation(real, operation, check)).toBeGreaterThan(15);
});
