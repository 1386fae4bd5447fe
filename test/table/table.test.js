import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { failEachAllocation } from '#dist/src/allocators/failing.js';
import { SharedMemory } from '#dist/src/table/heaps/shared-memory.js';
import { GIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { checkedMemory, newMemory } from '../helpers/kernel.js';
import { range, seeded, words } from '../helpers/random.js';
import { loadKeys, plainTable, seededSecret } from '../helpers/table.js';
import { onThreads } from '../helpers/threads.js';

const MAX_BUCKET_COUNT = 3358;
const SMALL_HEAPS = { tableBytesPerHeap: MIB };

function newTable(plan, idLimit) {
  const memory = checkedMemory(plan);
  const thread = memory.claimThread();
  const calls = thread.home.parts.table.calls;
  return { memory, thread, calls, ...plainTable(thread, thread.newTable(idLimit, seededSecret())) };
}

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
    return stem.slice(0, isCut ? random.below(stem.length) : undefined) + piece(random.below(36));
  });
}

const families = fc.tuple(fc.nat(), fc.constantFrom(5, 300, 30_000));

describe.each([
  ['one heap', {}],
  ['small heaps', SMALL_HEAPS],
])('in %s', (_, plan) => {
  test('the table agrees with a Map, through revokes and deletes', () => {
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
        for (const id of doomed.filter((each) => each < strings.length)) {
          model.delete(strings[id]);
          strings[id] = null;
        }
      }
      const near = keys.flatMap((key) => [key, key.slice(0, -1), `${key}\0`, `b${key.slice(1)}`]);
      expect(subject.lookup(near)).toEqual(known(near));
      expect(subject.resolve(range(subject.table.durable))).toEqual(strings);
      expect(subject.table.stringBytes).toBe([...model.keys()].join('').length);
      segments = Math.max(segments, subject.table.segments.length);
      subject.table.deinit();
    });
    fc.assert(property, { numRuns: 15 });
    expect(segments > 1).toBe(plan === SMALL_HEAPS);
  });

  test('search agrees with a sorted list, page by page', () => {
    const property = fc.property(families, ([seed, count]) => {
      const keys = family(seed, count);
      const subject = newTable(plan);
      const random = new Random(seed);
      subject.retire(subject.intern(keys).slice(0, count >> 3));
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
    fc.assert(property, { numRuns: 10 });
  });

  test('threads that race get the same ids, and read nothing wrong', async () => {
    const memory = newMemory({
      ...plan,
      workerThreads: 4,
      allocator: 'smp',
      scratchAllocator: 'arena',
    });
    const table = memory.httpThread.newTable();
    const keys = [...new Set(family(7, 60_000))].filter(Boolean);
    const data = { handle: memory.handle, address: table.address, keys };
    const results = await onThreads(new URL('racing-thread.js', import.meta.url), 4, data);
    for (const { wrong, ids } of results) expect([wrong, ids]).toEqual([0, results[0].ids]);
    expect(results[0].ids.toSorted((left, right) => left - right)).toEqual(range(keys.length));
    expect(table.segments.length > 1).toBe(plan === SMALL_HEAPS);
    memory.close();
  });
});

test('keys that end at every offset near a step, a block and a limit of a record are told apart', () => {
  const edges = [0, 16, 32, 256, 512, 2048, 16_384, 32_767, 65_535];
  const lengths = edges.flatMap((edge) => range(37, edge - 18)).filter((length) => length > 0);
  const keys = [...new Set(lengths)].flatMap((length) => {
    const fill = String.fromCharCode(length % 251).repeat(length - 1);
    return ['x'.repeat(length), `${'x'.repeat(length - 1)}\0`, `${fill}!`];
  });
  const { table, intern, lookup, resolve } = newTable();
  expect(intern(keys)).toEqual(range(keys.length));
  expect(resolve(range(keys.length))).toEqual(keys);
  expect(lookup(keys.map((key) => `${key.slice(0, -1)}?`)).filter((id) => id !== null)).toEqual([]);
  table.deinit();
});

test.each([
  ['the first insert', [], ['a']],
  ['growth', [], words(1100)],
  ['a burst', words(MAX_BUCKET_COUNT), words(3, 'w-')],
  ['a split', words(MAX_BUCKET_COUNT + 1, 'shared'), ['shy', 'x']],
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

test('a replaced bucket is kept for as long as a reader may be in it', () => {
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
  ['a huge shared prefix', () => words(3000, 'x'.repeat(20_000)), 0.1],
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
