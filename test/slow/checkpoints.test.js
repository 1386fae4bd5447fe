import { randomBytes } from 'node:crypto';
import {
  copyFileSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { NODE_SYSTEM } from '#dist/src/system/node-system.js';
import { entriesOf, TEXT } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, seeded, words } from '../helpers/random.js';
import { cli, eventually, fileStorage, serve, tempDirectory } from '../helpers/server.js';

const postgres = usePostgres();
const DEFAULTS = { allocator: 'smp', scratchAllocator: 'arena' };
const SECRET = 'secret.person@example';
const IGNORED = [expect.stringContaining('Ignored the checkpoint')];

const random = seeded();
const STRINGS = [
  ...words(40_000),
  ...range(30_000).map(
    (at) => `/usr/share/${random.below(40)}/${'deep/'.repeat(random.below(6))}${at}`,
  ),
  ...range(300).map((at) => 'a'.repeat(at + 1)),
  'x'.repeat(65_535),
  SECRET,
];

/** Whether a start has loaded the checkpoint shows in how much of the log it has replayed. */
const wasReplayed = (api) => api.engine.loaded[0].contents.tailBytes > MIB;

async function filled(config) {
  const api = await serve({ ...DEFAULTS, ...config });
  await api.intern(STRINGS);
  await api.delete({ id: 7 });
  await api.ok('POST', '/v1/namespaces/default/skip', { count: 1e9 });
  await api.intern(['last']);
  const lines = await api.export();
  await api.close();
  return lines;
}

describe.each([
  ['files', (storage = fileStorage()) => [{ storage }, storage.directory]],
  [
    'PostgreSQL',
    async (cacheDir = tempDirectory()) => [
      { storage: await postgres.storage(), cacheDir },
      cacheDir,
    ],
  ],
])('on %s', (_, newConfig) => {
  test('a start loads the checkpoint and replays the tail; an erasure and a drop remove it', async () => {
    const [config, directory] = await newConfig();
    const path = join(directory, 'default.checkpoint');
    const lines = await filled(config);
    const { mtimeMs } = statSync(path);
    let api = await serve(config);
    expect([wasReplayed(api), await api.export()]).toEqual([false, lines]);
    expect(await api.intern(['w7', 'w8', 'w8x', 'aa'])).toEqual([
      1e9 + STRINGS.length + 1,
      8,
      1e9 + STRINGS.length + 2,
      70_001,
    ]);
    await api.delete({ string: SECRET });
    const after = await api.export();
    await api.close();
    expect(statSync(path).mtimeMs).toBe(mtimeMs);

    api = await serve(config);
    expect([await api.export(), api.messages]).toEqual([after, []]);
    const found = (await api.ok('GET', '/v1/strings?prefix=/usr/share/1&limit=10000')).json.entries;
    expect(found.map(({ string }) => string)).toEqual(
      STRINGS.filter((each) => each.startsWith('/usr/share/1')).sort(),
    );
    await api.compact();
    expect(existsSync(path)).toBe(false);
    await eventually(() => expect(readFileSync(path).includes(SECRET)).toBe(false));
    await api.drop('default');
    expect(readdirSync(directory).filter((name) => name.includes('checkpoint'))).toEqual([]);
  });

  test('one that is torn, damaged, of another build or of another store is ignored', async () => {
    const [[config, directory], [other, otherDirectory]] = [await newConfig(), await newConfig()];
    const path = join(directory, 'default.checkpoint');
    const lines = await filled(config);
    await filled(other);
    const whole = readFileSync(path);
    const rebuilt = Buffer.from(whole);
    rebuilt.write('0', rebuilt.lastIndexOf('"build":"') + 9);
    rebuilt.writeUInt32LE(
      crc32(rebuilt.subarray(-8 - rebuilt.readUInt32LE(whole.length - 8), -8)),
      whole.length - 4,
    );
    const flipped = (at) => whole.map((byte, index) => (index === at ? byte ^ 1 : byte));
    for (const bytes of [
      whole.subarray(0, 5000),
      flipped(whole.length >> 1),
      flipped(whole.length - 99),
      rebuilt,
      readFileSync(join(otherDirectory, 'default.checkpoint')),
    ]) {
      writeFileSync(path, bytes);
      const api = await serve({ ...DEFAULTS, ...config });
      expect([api.messages, wasReplayed(api), (await api.export()) === lines]).toEqual([
        IGNORED,
        true,
        true,
      ]);
      await api.close();
    }
  });
});

test('one from a history that a restore has undone is ignored, though the log has grown alike', async () => {
  const [storage, copy] = [fileStorage(), fileStorage()];
  await (await serve({ storage })).close();
  cpSync(storage.directory, copy.directory, { recursive: true });
  for (const [each, prefix] of [
    [storage, 'a'],
    [copy, 'b'],
  ]) {
    const api = await serve({ ...DEFAULTS, storage: each });
    await api.intern(words(100_000, prefix));
    await api.close();
  }
  copyFileSync(
    join(storage.directory, 'default.checkpoint'),
    join(copy.directory, 'default.checkpoint'),
  );
  const api = await serve({ ...DEFAULTS, storage: copy });
  expect([await api.resolve([5]), api.messages]).toEqual([['b5'], IGNORED]);
});

test('a start reads the largest checkpoint while it checks the log, and reads it once', async () => {
  const storage = fileStorage();
  await filled({ storage });
  const events = [];
  const open = async (path, ...rest) => {
    const file = await NODE_SYSTEM.disk.open(path, ...rest);
    if (!path.endsWith('.ilog')) return file;
    // The log's check is held up until the image has been asked for.
    await eventually(() => expect(events).toContain('load'));
    return file;
  };
  const startThreads = (options) => {
    const threads = NODE_SYSTEM.startThreads(options);
    const run = threads.run.bind(threads);
    threads.run = (jobs, moved) => events.push(...jobs.map(({ kind }) => kind)) && run(jobs, moved);
    return threads;
  };
  const disk = Object.assign(Object.create(NODE_SYSTEM.disk), { open });
  const api = await serve({ ...DEFAULTS, storage }, { disk, startThreads });
  expect([api.messages, wasReplayed(api)]).toEqual([[], false]);
  expect(events.filter((kind) => kind === 'create')).toHaveLength(1);
});

test('damage in the log that a checkpoint covers still stops the start', async () => {
  const storage = fileStorage();
  await filled({ storage });
  const path = join(storage.directory, 'default.ilog');
  writeFileSync(path, readFileSync(path).fill(0, 5000, 5001));
  await expect(serve({ storage })).rejects.toThrow('fails its checksum');
});

test('it loads under every allocator, the least memory and small heaps', async () => {
  const storage = fileStorage();
  const lines = await filled({ storage });
  const ways = [
    ...TABLE_ALLOCATORS.map((allocator) => [{ allocator }]),
    [{ ...DEFAULTS, memoryBytes: 16 * MIB }],
    [{}, { tableBytesPerHeap: 4 * MIB }],
  ];
  for (const [config, overrides] of ways) {
    const api = await serve({ storage, ...config }, overrides);
    expect([api.messages, wasReplayed(api), await api.leakedBytes()]).toEqual([[], false, 0]);
    expect(await api.lookup(STRINGS)).toEqual(range(STRINGS.length).with(7, null));
    expect((await api.export()) === lines).toBe(true);
    await api.close();
  }
});

test.each([{ tableBytesPerHeap: 1.5 * MIB }, { maxSegmentBytes: MIB / 4 }])(
  'one whose segment is too large for %o gives way to the log',
  async (overrides) => {
    const storage = fileStorage();
    // Random text, so that the segment is as large whether or not it has been sealed.
    const strings = range(10_000).map(() => randomBytes(240).toString('base64'));
    const first = await serve({ ...DEFAULTS, storage });
    await first.intern(strings);
    await first.close();
    const api = await serve({ ...DEFAULTS, storage }, overrides);
    expect([api.messages, wasReplayed(api)]).toEqual([IGNORED, true]);
    expect(await api.lookup(strings)).toEqual(range(strings.length));
  },
);

test('one that is written beside interns and deletes gives the same ids', async () => {
  const storage = fileStorage();
  const api = await serve({ ...DEFAULTS, storage, autoCompact: false });
  await api.intern(words(300_000));
  let isDone = false;
  const writing = api.engine.loaded[0].serving.caretaker.finish().finally(() => (isDone = true));
  for (let round = 0; !isDone; round++) {
    const again = words(300).map(() => `w${random.below(300_000)}`);
    await api.delete({ strings: again });
    await api.intern([...again.slice(150), ...words(2000, `w${round}.`)]);
  }
  await writing;
  const copy = fileStorage();
  cpSync(storage.directory, copy.directory, {
    recursive: true,
    filter: (path) => !path.endsWith('.sock'),
  });
  const [lines, loaded] = [await api.export(), await serve({ ...DEFAULTS, storage: copy })];
  expect([(await loaded.export()) === lines, loaded.messages]).toEqual([true, []]);
  const live = entriesOf(lines).filter(({ string }) => string !== null);
  expect(await loaded.lookup(live.map(({ string }) => string))).toEqual(live.map(({ id }) => id));
});

test('a command loads the checkpoint and the tail', async () => {
  const storage = fileStorage();
  await filled({ storage });
  const command = (name, lines) =>
    cli([name, '--data-dir', storage.directory], { input: lines.join('\n') });
  await command('delete', ['w9']);
  const { stdout: id } = await command('intern', ['w7']);
  expect(
    await command('lookup', ['w7', 'w8', 'w9', '!', 'zz', 'a', STRINGS[50_000]]),
  ).toMatchObject({
    stdout: `${id}8\n\n\n\n70000\n50000\n`,
    stderr: '',
  });
  const path = join(storage.directory, 'default.checkpoint');
  writeFileSync(path, readFileSync(path).fill(1, 100, 110));
  expect(await command('lookup', ['w9999'])).toMatchObject({
    stdout: '9999\n',
    stderr: IGNORED[0],
  });
});

test.each([2, 8])(
  'with %i cores, a busy HTTP thread hands known batches over only if one is free',
  async (cores) => {
    const api = await serve(DEFAULTS, { cores });
    const body = words(5000).join('\n');
    const expected = (await api.ok('POST', '/v1/intern', body, TEXT)).text;
    const { jobs } = api.engine.workers.usage;
    for (const until = performance.now() + 600; performance.now() < until;) {
      // The test shares its thread with the server, so this keeps that busy.
      for (const busyUntil = performance.now() + 60; performance.now() < busyUntil;);
      expect((await api.ok('POST', '/v1/lookup', body, TEXT)).text).toBe(expected);
    }
    expect(api.engine.workers.usage.jobs > jobs).toBe(cores > 2);
  },
);
