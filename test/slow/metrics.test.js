import { expect, test } from 'vitest';
import { UPKEEP } from '#dist/src/store/upkeep.js';
import { SCRATCH_ALLOCATORS, TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { range, words } from '../helpers/random.js';
import { eventually, FAULTY_WORKER, serve, spawnFaultyServer } from '../helpers/server.js';

const DEFAULTS = { allocator: undefined, scratchAllocator: undefined };

test.each([
  ...TABLE_ALLOCATORS.map((name) => [name, 'arena']),
  ...SCRATCH_ALLOCATORS.slice(1).map((name) => ['smp', name]),
])(
  '%s with %s scratch gives the same ids, and raises no alarm under load',
  async (table, scratch) => {
    const api = await serve({ allocator: table, scratchAllocator: scratch });
    let isDone = false;
    const scraping = (async () => {
      while (!isDone) expect(await api.leakedBytes()).toBe(0);
    })();
    const filling = ['a', 'b', 'c'].map(async (name) => {
      await api.put(name);
      for (const batch of range(10)) {
        expect(await api.intern(words(3000, `${batch}-`), name)).toEqual(range(3000, batch * 3000));
      }
      if (name !== 'a') await api.drop(name);
    });
    await Promise.all(filling).finally(() => (isDone = true));
    await scraping;
    const calls = (labels) => api.metric('internd_allocator_allocations_total', labels);
    expect(await calls(`allocator="${table}",role="table"`)).toBeGreaterThan(100);
    expect(await calls(`allocator="${scratch}",role="scratch"`)).toBeGreaterThan(30);
    expect(await api.metric('internd_allocator_leaked_bytes')).toBe(0);
    expect(await api.metric('internd_strings', 'namespace="a"')).toBe(30_000);
  },
);

test('with no choice made, the table has smp and requests have an arena', async () => {
  const { allocators } = await (await serve(DEFAULTS)).stats();
  const names = new Set(allocators.map(({ role, allocator }) => `${role} ${allocator}`));
  expect([...names]).toEqual(['table smp', 'scratch arena', 'pages page']);
});

test.each(['smp', 'locked', 'page'])(
  'a leak planted under %s shows in /metrics',
  async (allocator) => {
    const api = await serve({ ...DEFAULTS, allocator }, FAULTY_WORKER);
    await api.intern(['!leak']);
    expect(await api.metric('internd_allocator_leaked_bytes')).toBe(1234);
    expect(await api.metric('internd_allocator_leaked_allocations', 'role="table"')).toBe(1);
  },
);

test('with --allocator debug, a leak is reported at shutdown, with a non-zero exit', async () => {
  const api = await spawnFaultyServer('--ephemeral', '--allocator', 'debug');
  await api.intern(['!leak', 'too long for the calling thread'.repeat(200)]);
  expect(await api.process.stop()).toBe(1);
  expect(api.process.output).toMatch(/plantLeak[^]*1 leaked blocks, of 1234 bytes/);
});

test('threads that contend raise the counters of that lock alone', async () => {
  const api = await serve(DEFAULTS, FAULTY_WORKER);
  const holding = api.intern(['!hold']);
  await eventually(async () => expect((await api.stats()).queue.running).toBe(1));
  await Promise.all([holding, api.intern(['!hold'])]);
  for (const name of ['contended_total', 'wait_seconds_total', 'longest_wait_seconds']) {
    expect(await api.metric(`internd_lock_${name}`, 'table_writer')).toBeGreaterThan(0);
    expect(await api.metric(`internd_lock_${name}`, 'table_allocator')).toBe(0);
  }
});

test('the arena is reset after an error too, and a huge request does not pin it', async () => {
  const api = await serve(DEFAULTS);
  await api.lookup(words(600_000));
  const resets = await api.metric('internd_arena_resets_total');
  await expect(api.lookup([...words(600_000), 1])).rejects.toThrow('in quotes');
  expect(await api.metric('internd_arena_resets_total')).toBe(resets + 1);
  expect(await api.metric('internd_arena_peak_bytes')).toBeGreaterThan(10 * MIB);
  const reserved = await api.metric('internd_allocator_reserved_bytes', 'role="scratch"');
  expect(reserved).toBeLessThanOrEqual(2 * MIB);
  expect(await api.metric('internd_allocator_live_bytes', 'role="scratch"')).toBe(0);
});

test('requests and syncs are counted in histograms, beside the process’s metrics', async () => {
  const api = await serve();
  await api.intern(['a']);
  await api.send('GET', '/v1/strings/5');
  const requests = (labels) => api.metric('internd_http_request_duration_seconds_count', labels);
  expect(await requests('route="/v1/intern",status="200"')).toBe(1);
  expect(await requests('route="/v1/strings/:id",status="404"')).toBe(1);
  expect(await api.metric('internd_log_sync_duration_seconds_bucket', '+Inf')).toBe(1);
  expect(await api.metric('process_resident_memory_bytes')).toBeGreaterThan(MIB);
});

test('an empty namespace takes under a kilobyte', async () => {
  const api = await serve(DEFAULTS);
  for (const name of words(999)) await api.put(name);
  await expect(api.put('one-more')).rejects.toThrow('--max-namespaces');
  expect(await api.metric('internd_allocator_reserved_bytes', 'role="table"')).toBeLessThan(1e6);
});

test('reserved bytes count the whole of each page', async () => {
  const api = await serve({ allocator: 'page' });
  const table = (name) => api.metric(`internd_allocator_${name}`, 'role="table"');
  await api.intern(['a']);
  expect(await table('live_bytes')).toBeLessThan(8192);
  expect(await table('reserved_bytes')).toBe(4096 * (await table('allocations_total')));
});

test.each([{}, { tableBytesPerHeap: MIB }])(
  'the map adds up to the meters, and shows the gap that a drop leaves (%j)',
  async (overrides) => {
    // Sealing in the background would change the figures between two requests.
    const api = await serve(DEFAULTS, { ...overrides, upkeep: { ...UPKEEP, lookMs: 1e6 } });
    for (const name of ['a', 'b', 'c'])
      await api.put(name).then(() => api.intern(words(150_000), name));
    const mapped = async () => {
      const { json } = await api.ok('GET', '/v1/stats/heap');
      const total = (cells) => cells.reduce((sum, bytes) => sum + bytes);
      expect(total(json.tableLive)).toBe(
        await api.metric('internd_allocator_live_bytes', 'role="table"'),
      );
      expect(total(json.tableReserved)).toBe(
        await api.metric('internd_allocator_reserved_bytes', 'role="table"'),
      );
      expect(
        json.tableLive.every((bytes, at) => bytes >= 0 && bytes <= json.tableReserved[at]),
      ).toBe(true);
      return json.tableReserved.filter((bytes) => bytes === 0).length * json.cellBytes;
    };
    const before = await mapped();
    await api.drop('b');
    expect(await mapped()).toBeGreaterThan(before + 2 * MIB);
    const { heap } = await api.stats();
    expect(heap.largestFreeRunBytes).toBeGreaterThan(0);
    expect(heap.largestFreeRunBytes).toBeLessThanOrEqual(heap.limitBytes - heap.usedBytes);
  },
);
