import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { failEachAllocation } from '#dist/src/allocators/failing.js';
import { GIB, MIB } from '#dist/src/memory/heap.js';
import { MAX_BUCKET_COUNT } from '#dist/src/table/bucket.js';
import { checkedHeap } from '../helpers/memory.js';
import { range, words } from '../helpers/random.js';
import { plainTable } from '../helpers/table.js';

/** Keys grown from each other, so many are prefixes, hold NUL, or share long stretches. */
function family(seed, count) {
  const random = new Random(seed);
  const alphabet = random.pick(['\0a', '\0\x01ab\xff', 'abcdefghijklmnop\x80']);
  const piece = (length) =>
    range(length)
      .map(() => random.pick(alphabet))
      .join('');
  const stems = range(1 + random.below(3)).map(() => piece(random.below(120)));
  return range(count).map((index) => {
    const stem = random.pick(stems);
    // Keys that leave a stem early come late, to split the paths that have been compressed.
    const isCut = index > count / 2 && random.below(20) === 0;
    return stem.slice(0, isCut ? random.below(stem.length) : undefined) + piece(random.below(16));
  });
}

const families = fc.tuple(fc.nat(), fc.constantFrom(5, 300, 25_000));

function idsInModel(model, keys) {
  return keys.map((key) => model.get(key) ?? model.set(key, model.size).size - 1);
}

test('the table agrees with a Map, through revokes', () => {
  const property = fc.property(families, ([seed, count]) => {
    const keys = family(seed, count);
    const subject = plainTable(checkedHeap());
    const random = new Random(seed);
    const model = new Map();
    for (let at = 0; at < keys.length;) {
      const batch = keys.slice(at, (at += 1 + random.below(3000)));
      expect(subject.lookup(batch)).toEqual(batch.map((key) => model.get(key) ?? null));
      if (random.below(3) === 0) {
        subject.stage(batch.toReversed());
        expect(subject.lookup(batch)).toEqual(batch.map((key) => model.get(key) ?? null));
        subject.table.withLock(() => subject.table.revoke());
      }
      if (random.below(8) > 0) expect(subject.intern(batch)).toEqual(idsInModel(model, batch));
    }
    const near = keys.flatMap((key) => [key.slice(0, -1), `${key}\0`, `b${key.slice(1)}`]);
    expect(subject.lookup(near)).toEqual(near.map((key) => model.get(key) ?? null));
    expect(range(subject.table.durable).map(subject.resolve)).toEqual([...model.keys()]);
    expect(subject.table.stringBytes).toBe([...model.keys()].join('').length);
    subject.table.deinit();
  });
  fc.assert(property, { numRuns: 25 });
});

test('search agrees with a sorted list, page by page', () => {
  const property = fc.property(families, ([seed, count]) => {
    const keys = family(seed, count);
    const subject = plainTable(checkedHeap());
    const random = new Random(seed);
    subject.intern(keys);
    subject.stage(keys.map((key) => `${key}, not durable`).slice(0, 100));
    const sorted = [...new Set(keys)].sort();
    for (let query = 0; query < 20; query++) {
      const key = random.pick(keys);
      const prefix = key.slice(0, random.below(key.length + 1)) + random.pick(['', '', 'a', '~']);
      const expected = sorted.filter((each) => each.startsWith(prefix));
      const limit = 1 + random.below(expected.length / 2) + (expected.length >> 4);
      let found = [];
      for (let page; (page = subject.search(prefix, limit, found.at(-1))).length > 0;) {
        found = found.concat(page);
      }
      expect(found.map(subject.resolve)).toEqual(expected);
    }
    subject.table.deinit();
  });
  fc.assert(property, { numRuns: 15 });
});

test.each([
  ['the first insert', [], ['a']],
  ['growth', [], words(1100)],
  ['a burst', words(MAX_BUCKET_COUNT), words(3, 'w-')],
  ['a split', words(MAX_BUCKET_COUNT + 1, 'shared'), ['shy', 'x']],
])('whichever allocation of %s fails, the table is valid and nothing leaks', (_, before, added) => {
  const memory = checkedHeap();
  const all = [...before, ...added];
  let subject;
  const operation = (failing) => {
    subject = plainTable(memory);
    subject.intern(before);
    subject.context.allocator = failing;
    subject.intern(added);
  };
  const check = () => {
    const { table, context, lookup, intern } = subject;
    context.allocator = memory.allocator;
    expect(memory.allocator.liveBytes).toBe(context.ledger.bytes);
    expect(lookup(all)).toEqual(all.map((_, id) => (id < table.durable ? id : null)));
    expect(intern(all)).toEqual(range(all.length));
    table.deinit();
  };
  expect(failEachAllocation(memory.allocator, operation, check)).toBeGreaterThan(1);
});

test('a replaced bucket is kept for as long as a reader may be in it', () => {
  const memory = checkedHeap();
  const { table, reader, intern } = plainTable(memory);
  reader.pin();
  intern(words(1000));
  expect(memory.allocator.frees).toBe(0);
  reader.unpin();
  intern(['one more']);
  expect(memory.allocator.frees).toBeGreaterThan(5);
  table.deinit();
});

test('the last id is a checked error, and known strings go on working', () => {
  const { table, intern } = plainTable(checkedHeap(), 2);
  expect(() => intern(['a', 'b', 'c'])).toThrow(expect.objectContaining({ code: 'IDS_EXHAUSTED' }));
  expect(intern(['b', 'a'])).toEqual([1, 0]);
  table.deinit();
});

test('a batch past a quota is refused whole, or answered with nulls', () => {
  const memory = checkedHeap();
  const { table, intern } = plainTable(memory);
  const quota = { maxStrings: 3, maxBytes: 6 };
  expect(intern(['a', 'b', 'a', 'b', 'a'], quota)).toEqual([0, 1, 0, 1, 0]);
  const { allocations } = memory.allocator;
  expect(() => intern(['c', 'c', 'd'], quota)).toThrow(expect.objectContaining({ index: 2 }));
  expect([table.durable, memory.allocator.allocations]).toEqual([2, allocations]);
  expect(intern(['too long', 'c', 'd', 'a'], quota, 'null')).toEqual([null, 2, null, 0]);
  table.deinit();
});

test.each([
  ['a huge shared prefix', () => words(3000, 'x'.repeat(20_000))],
  ['each a prefix of the next', () => range(7000, 1).map((length) => 'x'.repeat(length))],
  ['each a prefix of the last', () => range(7000).map((index) => 'x'.repeat(7000 - index))],
])('keys with %s take memory in proportion to their bytes', (_, make) => {
  const keys = make();
  const memory = checkedHeap(512 * MIB);
  const { table, intern, lookup, search } = plainTable(memory);
  expect(intern(keys)).toEqual(range(keys.length));
  expect(lookup(keys)).toEqual(range(keys.length));
  expect(search('xxx', 10_000).length).toBeGreaterThan(keys.length - 3);
  expect(memory.allocator.liveBytes / table.stringBytes).toBeLessThan(1.5);
  table.deinit();
});

test('a table works in the last megabytes of an 8 GiB heap', () => {
  const memory = checkedHeap(8 * GIB);
  memory.pages.alloc(memory.sizeBytes - 32 * MIB, 4);
  const { table, intern, resolve, search } = plainTable(memory);
  expect(table.address * 4).toBeGreaterThan(7.9 * GIB);
  expect(intern(words(50_000))).toEqual(range(50_000));
  expect(range(50_000).map(resolve)).toEqual(words(50_000));
  expect(search('w4999', 3)).toEqual([4999, 49_990, 49_991]);
  table.deinit();
});
