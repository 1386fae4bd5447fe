import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { failEachAllocation } from '#dist/src/allocators/failing.js';
import { SharedMemory } from '#dist/src/table/heaps/shared-memory.js';
import { GIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { assign, noProgress } from '#dist/src/table/staging.js';
import { NO_QUOTA } from '#dist/src/wire/wire.js';
import { checkedMemory, newMemory } from '../helpers/kernel.js';
import { range, seeded, words } from '../helpers/random.js';
import { loadKeys, plainTable, seededSecret } from '../helpers/table.js';
import { onThreads } from '../helpers/threads.js';
import { ALL_BYTES, drawText, family, newTable, sealAll } from './subjects.js';

const MAX_LEAF_COUNT = 2548;
const MEDIUM_PAGES = { sealing: { pageShift: 4, sampleBytes: 8192, maxRawBytes: 65_536 } };
const SMALL_HEAPS = { ...MEDIUM_PAGES, tableBytesPerHeap: MIB };

const families = fc.tuple(fc.nat(), fc.constantFrom(5, 300, 12_000));

describe.each([
  ['one heap', MEDIUM_PAGES],
  ['small heaps', SMALL_HEAPS],
])('in %s', (_, plan) => {
  test('the table agrees with a Map, through revokes, deletes and sealing', () => {
    let segments = 0;
    const property = fc.property(families, ([seed, count]) => {
      const keys = family(seed, count);
      const subject = newTable(plan);
      const random = new Random(seed);
      const model = new Map();
      const strings = [];
      const give = (key) => model.get(key) ?? model.set(key, strings.push(key) - 1).get(key);
      const known = (batch) => batch.map((key) => model.get(key) ?? null);
      for (let at = 0; at < keys.length;) {
        const batch = keys.slice(Math.max(0, at - 200), (at += 1 + random.below(3000)));
        expect(subject.lookup(batch)).toEqual(known(batch));
        if (random.below(3) === 0) {
          subject.stage(batch.toReversed());
          expect(subject.lookup(batch)).toEqual(known(batch));
          subject.table.withLock(() => subject.table.revoke());
        }
        if (random.below(8) > 0) expect(subject.intern(batch)).toEqual(batch.map(give));
        const doomed = range(random.below(99)).map(() =>
          Math.max(0, strings.length - random.below(4000)),
        );
        subject.retire(doomed);
        if (random.below(2) === 0) sealAll(subject.table);
        for (const id of doomed.filter((each) => each < strings.length)) {
          model.delete(strings[id]);
          strings[id] = null;
        }
      }
      const near = keys.flatMap((key) => [key, key.slice(0, -1), `${key}\0`, `b${key.slice(1)}`]);
      expect(subject.lookup(near)).toEqual(known(near));
      expect(subject.resolve(range(subject.table.durable))).toEqual(strings);
      expect(subject.resolve(subject.search('', 2 * count))).toEqual([...model.keys()].sort());
      expect(subject.table.stringBytes).toBe([...model.keys()].join('').length);
      segments = Math.max(segments, subject.table.segments.length);
      subject.table.deinit();
    });
    fc.assert(property, { numRuns: 10 });
    expect(segments > 1).toBe(plan === SMALL_HEAPS);
  });

  test('search agrees with a sorted list, page by page', () => {
    const property = fc.property(families, ([seed, count]) => {
      const keys = family(seed, count);
      const subject = newTable(plan);
      const random = new Random(seed);
      subject.retire(subject.intern(keys).slice(0, count >> 3));
      sealAll(subject.table);
      subject.stage(keys.map((key) => `${key}, not durable`).slice(0, 100));
      const deleted = new Set(keys.slice(0, count >> 3));
      const sorted = [...new Set(keys)].filter((key) => !deleted.has(key)).sort();
      for (let query = 0; query < 20; query++) {
        const key = random.pick(keys);
        const prefix = key.slice(0, random.below(key.length + 1)) + random.pick(['', '', 'a', '~']);
        const expected = sorted.filter((each) => each.startsWith(prefix));
        const limit = 1 + random.below(expected.length / 2) + (expected.length >> 4);
        let found = [];
        for (let page; (page = subject.search(prefix, limit, found.at(-1))).length > 0;) {
          found = found.concat(page);
        }
        expect(subject.resolve(found)).toEqual(expected);
      }
      subject.table.deinit();
    });
    fc.assert(property, { numRuns: 6 });
  });

  test('threads that race to intern and to seal get the same ids, and read nothing wrong', async () => {
    const memory = newMemory({
      ...plan,
      // Each thread has slabs of its own in each heap.
      ...(plan === SMALL_HEAPS && { tableBytesPerHeap: 2.5 * MIB }),
      workerThreads: 4,
      allocator: 'smp',
      scratchAllocator: 'arena',
    });
    const table = memory.httpThread.newTable();
    const keys = [...new Set(family(7, 25_000))].filter(Boolean);
    const data = { handle: memory.handle, address: table.address, keys };
    const results = await onThreads(new URL('racing-thread.js', import.meta.url), 4, data);
    for (const { wrong, ids } of results) expect([wrong, ids]).toEqual([0, results[0].ids]);
    expect(results[0].ids.toSorted((left, right) => left - right)).toEqual(range(keys.length));
    expect(results.filter(({ sealed }) => sealed > 0).length).toBeGreaterThan(1);
    expect(table.segments.length > 1).toBe(plan === SMALL_HEAPS);
    memory.close();
  });
});

test('keys that end at every offset near a step, a block and a limit of a cell are told apart', () => {
  const edges = [0, 16, 32, 128, 256, 500, 2048, 16_384, 32_767, 65_535];
  const lengths = edges.flatMap((edge) => range(37, edge - 18)).filter((length) => length > 0);
  const keys = [...new Set(lengths)].flatMap((length) => {
    const fill = String.fromCharCode(length % 251).repeat(length - 1);
    return ['x'.repeat(length), `${'x'.repeat(length - 1)}\0`, `${fill}!`];
  });
  const { table, intern, lookup, resolve } = newTable(MEDIUM_PAGES);
  expect(intern(keys)).toEqual(range(keys.length));
  expect(sealAll(table)).toBeGreaterThan(1);
  expect(resolve(range(keys.length))).toEqual(keys);
  expect(lookup(keys.map((key) => `${key.slice(0, -1)}?`)).filter((id) => id !== null)).toEqual([]);
  table.deinit();
});

test.each([
  ['the first insert', [], ['a']],
  ['growth', [], words(300)],
  ['long keys', [], words(6, 'p'.repeat(99)).map((key, at) => key + 'x'.repeat(at * 300))],
  ['a burst', words(MAX_LEAF_COUNT), words(3, 'w-')],
  ['a split', words(MAX_LEAF_COUNT + 1, 'shared'), ['shy', 'x']],
])('whichever allocation of %s fails, the table is valid and nothing leaks', (_, before, added) => {
  const thread = checkedMemory().claimThread();
  const all = [...before, ...added];
  const meter = thread.home.parts.table.calls;
  const real = meter.inner;
  let subject;
  const operation = (failing) => {
    subject = plainTable(thread);
    subject.intern(before);
    meter.inner = failing;
    subject.intern(added);
  };
  const check = () => {
    const { table, lookup, intern } = subject;
    meter.inner = real;
    expect(meter.liveBytes).toBe(thread.home.ledger.bytes);
    expect(lookup(all)).toEqual(all.map((_, id) => (id < table.durable ? id : null)));
    expect(intern(all)).toEqual(range(all.length));
    table.deinit();
  };
  expect(failEachAllocation(real, operation, check)).toBeGreaterThan(1);
});

test('whichever allocation of a request fails, it leaks no scratch and adds no string', () => {
  const { table, thread, intern } = newTable();
  const meter = thread.home.parts.scratch.calls;
  const real = meter.inner;
  const operation = (failing) => {
    meter.inner = failing;
    expect(table.count).toBe(0);
    intern(words(20_000), { maxStrings: 20_000, maxBytes: null });
  };
  expect(
    failEachAllocation(real, operation, () => expect(meter.liveBytes).toBe(0)),
  ).toBeGreaterThan(5);
  table.deinit();
});

test('a replaced leaf is kept for as long as a reader may be in it', () => {
  const { memory, table, calls, intern } = newTable();
  const reader = memory.httpThread.home.kernel.call;
  reader.pin();
  intern(words(1000));
  expect(calls.frees).toBe(0);
  reader.unpin();
  intern(['one more']);
  expect(calls.frees).toBeGreaterThan(5);
  table.deinit();
});

test('the last id is a checked error, and known strings go on working', () => {
  const { table, intern } = newTable({}, 2);
  expect(() => intern(['a', 'b', 'c'])).toThrow(expect.objectContaining({ code: 'IDS_EXHAUSTED' }));
  expect(intern(['b', 'a'])).toEqual([1, 0]);
  table.deinit();
});

test('a batch past a quota is refused whole, or answered with nulls', () => {
  const { table, calls, intern } = newTable();
  const quota = { maxStrings: 3, maxBytes: 6 };
  expect(intern(['a', 'b', 'a', 'b', 'a'], quota)).toEqual([0, 1, 0, 1, 0]);
  const { allocations } = calls;
  expect(() => intern(['c', 'c', 'd'], quota)).toThrow(expect.objectContaining({ index: 2 }));
  expect([table.durable, calls.allocations]).toEqual([2, allocations]);
  expect(intern(['too long', 'c', 'd', 'a'], quota, 'null')).toEqual([null, 2, null, 0]);
  expect(intern(['a', 'c'], { maxStrings: 1, maxBytes: null })).toEqual([0, 2]);
  table.deinit();
});

test.each([
  ['a huge shared prefix', () => words(3000, 'x'.repeat(20_000)), 0.01],
  ['each a prefix of the next', () => range(7000, 1).map((length) => 'x'.repeat(length)), 1.3],
  ['each a prefix of the last', () => range(7000).map((index) => 'x'.repeat(7000 - index)), 1.3],
])('keys with %s take memory in proportion to their bytes', (_, make, most) => {
  const keys = make();
  const { table, calls, intern, lookup, search } = newTable();
  expect(intern(keys)).toEqual(range(keys.length));
  expect(lookup(keys)).toEqual(range(keys.length));
  expect(search('xxx', 10_000).length).toBeGreaterThan(keys.length - 3);
  expect(calls.liveBytes / table.stringBytes).toBeLessThan(most);
  table.deinit();
});

test.each([
  ['random bytes', 8000, (random) => drawText(random, ALL_BYTES, 24), 45],
  ['strings of 64 KiB', 40, (random) => drawText(random, ALL_BYTES, 64).repeat(1024), 70_000],
  [
    'one of a few long prefixes',
    12_000,
    (random, at) => `${random.below(9)}`.repeat(300) + at,
    110,
  ],
  ['one short string', 1, () => 'a', 2000],
])('keys that are %s take little memory before they are sealed', (_, count, draw, mostBytes) => {
  const random = seeded();
  const { table, calls, intern } = newTable();
  intern(range(count).map((at) => draw(random, at)));
  expect(calls.liveBytes / count).toBeLessThan(mostBytes);
  table.deinit();
});

test('where there are too many prefixes for symbols, short ones are shared too', () => {
  const random = seeded();
  const { table, intern, resolve } = newTable({ allocator: 'smp' });
  // Each pair of leading bytes has a leaf of its own, once the leaves above have burst.
  const prefixes = range(1536).map(
    (at) => String.fromCharCode(at % 6, at / 6) + drawText(random, ALL_BYTES, 28),
  );
  const keys = range(60_000).map((at) => random.pick(prefixes) + at);
  intern(keys.slice(0, 50_000));
  const { rawBytes } = table;
  intern(keys.slice(50_000));
  // A whole key has 35 bytes.
  expect((table.rawBytes - rawBytes) / 10_000).toBeLessThan(28);
  expect(resolve(range(1000, 59_000))).toEqual(keys.slice(59_000));
  table.deinit();
});

test('the same keys take the same memory under any secret, and so after any replay', () => {
  const random = seeded();
  const thread = checkedMemory().claimThread();
  const prefixes = range(3).map(() => drawText(random, ALL_BYTES, 2000));
  const keys = range(1500).map((at) => random.pick(prefixes) + at);
  const sizes = range(4).map(() => {
    const { table, intern } = plainTable(thread, thread.newTable(undefined, seededSecret(random)));
    intern(keys);
    const { ownedBytes } = table;
    table.deinit();
    return ownedBytes;
  });
  expect(sizes).toEqual(sizes.map(() => sizes[0]));
});

test('a string that is deleted and comes back many times does not crowd its leaf', () => {
  const { table, intern, retire, calls } = newTable({ scratchAllocator: 'arena' });
  for (let id = 0; id < 1000; id++) retire(intern(['x']));
  expect(intern(['x'])).toEqual([1000]);
  expect(calls.liveBytes).toBeLessThan(5000);
  table.deinit();
});

test('ids go on in one segment past 2^24, and in the next past what a leaf can hold', () => {
  const { table, intern, lookup, resolve, search, calls } = newTable();
  const firstIds = [0, 2 ** 24 - 50, 2 ** 28 - 9000, 2 ** 28 - 50, 2 ** 32 - 200];
  const segments = firstIds.map((firstId, at) => {
    table.withLock(() => table.skipTo(firstId));
    expect(intern(words(100, `${at}:`))).toEqual(range(100, firstId));
    return table.segments.length;
  });
  expect(segments).toEqual([1, 1, 1, 2, 3]);
  sealAll(table);
  firstIds.forEach((firstId, at) => {
    expect(lookup(words(100, `${at}:`))).toEqual(range(100, firstId));
    expect(resolve(range(101, firstId))).toEqual([...words(100, `${at}:`), null]);
    expect(search(`${at}:`, 1)).toEqual([firstId]);
    expect(table.nextLiveId(firstId + 100, 2 ** 32 - 1)).toBe(firstIds[at + 1] ?? 2 ** 32 - 1);
  });
  expect(calls.liveBytes).toBeLessThan(MIB / 4);
  table.deinit();
});

test('an import that repeats a string is refused, even if a heap fills between the two', () => {
  const random = seeded();
  const { table, thread } = newTable(SMALL_HEAPS);
  const filler = drawText(random, ALL_BYTES, 2000);
  while (table.segments.length < 3) {
    const keys = range(100, table.count).map((id) => id + filler);
    loadKeys(table.kernel, [...keys, keys[0]]);
    table.kernel.ids.set(new Uint8Array(Uint32Array.from(range(101, table.count)).buffer));
    expect(() => assign(table, { quota: NO_QUOTA, mayAdd: true }, noProgress(), [])).toThrow(
      expect.objectContaining({ code: 'IMPORT_CONFLICT', index: 100 }),
    );
    thread.home.endRequest();
  }
  table.deinit();
});

test('keys made of the same blocks in another order, or of a counter, spread over the hashes', () => {
  const { table, thread } = newTable();
  const { call, keys: list } = table.kernel;
  const random = seeded();
  const blocks = [...'abcdefghijkl'].map((letter) => letter.repeat(256));
  const shuffled = () => random.shuffle([...blocks]).join('');
  for (const keys of [
    range(3000).map(shuffled),
    words(3000),
    range(3000, 1).map((n) => '\0'.repeat(n)),
  ]) {
    const text = table.kernel.text.set(Buffer.from(keys.join(''), 'latin1'));
    keys.reduce((at, key) => call.pushKey(list.pointer, at, key.length) ?? at + key.length, text);
    table.hash(0, keys.length);
    const marks = list.words.filter((_, at) => at % 4 === 2).map((hash) => hash >>> 16);
    // 3,000 draws from 65,536 give about 2,932 different ones.
    expect(new Set(marks).size).toBeGreaterThan(2880);
    thread.home.endRequest();
  }
  table.deinit();
});

test('a table works in the last megabytes of a 4 GiB heap', () => {
  const memory = checkedMemory({ memoryBytes: 8 * GIB });
  memory.home.pages.handles[1].alloc(memory.home.pages.sizeBytes - 64 * MIB, 4);
  const { table, intern, resolve, search } = plainTable(memory.claimThread());
  expect(table.address * 4).toBeGreaterThan(3.9 * GIB);
  const keys = words(50_000, 'a/long/prefix/');
  expect(intern(keys)).toEqual(range(50_000));
  expect(resolve(range(50_000))).toEqual(keys);
  expect(search(keys[4999], 3)).toEqual([4999, 49_990, 49_991]);
  table.deinit();
});

test('the checked kernel traps on an access outside a list', () => {
  const { table } = newTable();
  expect(() => table.kernel.call.keyId(table.kernel.keys.pointer, 1)).toThrow(
    WebAssembly.RuntimeError,
  );
  table.deinit();
});

test('a kernel keeps its limits when another thread borrows its part of the heap', () => {
  const memory = checkedMemory();
  const own = memory.claimThread().home;
  const limits = { maxStringBytes: 3, maxBatch: 2, allowEmpty: false };
  own.kernel.limit(limits);
  const borrowed = new SharedMemory(memory.handle).threads[1].home;
  loadKeys(borrowed.kernel, ['', 'long', 'c']);
  borrowed.endRequest();
  for (const [keys, code] of [
    [['long'], 'STRING_TOO_LONG'],
    [[''], 'EMPTY_STRING'],
    [['a', 'b', 'c'], 'BATCH_TOO_LARGE'],
  ]) {
    own.kernel.limit(limits);
    expect(() => loadKeys(own.kernel, keys)).toThrow(expect.objectContaining({ code }));
    own.endRequest();
  }
});
