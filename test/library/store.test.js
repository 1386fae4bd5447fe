import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { createServer, open } from '#dist/src/index.js';
import { LocalStore } from '#dist/src/library/store.js';
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { apiAt, coded } from '../helpers/api.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, words } from '../helpers/random.js';
import {
  eventually,
  FAULTY_WORKER,
  fileStorage,
  openStore,
  run,
  tempDirectory,
} from '../helpers/server.js';

const postgres = usePostgres();
const program = (source, ...args) =>
  run(
    process.execPath,
    ['--input-type=module', '-e', `import { open } from 'internd'; ${source}`, ...args],
    { timeout: 60_000 },
  );

test('namespaces, quotas, a backup and a server share one store', async () => {
  const [directory, backup] = [tempDirectory(), join(tempDirectory(), 'backup')];
  const store = await open(directory);
  await expect(open(directory)).rejects.toEqual(coded('STORE_IN_USE'));
  await expect(store.namespace('users')).rejects.toEqual(coded('UNKNOWN_NAMESPACE'));
  const users = await store.namespace('users', { create: true, maxStrings: 5 });
  expect([await store.intern(['ann', 'bo']), await users.intern('bo')]).toEqual([[0, 1], 0]);
  expect(await users.setQuota({ maxBytes: 99 })).toMatchObject({ maxStrings: 5, maxBytes: 99 });
  await expect(users.setQuota({ maxBytes: -1 })).rejects.toEqual(coded('INVALID_REQUEST'));

  await expect(createServer({ store, workers: 3 })).rejects.toThrow('Give "workers" to open()');
  const server = await createServer({ store, port: 0, logLevel: 'silent' });
  expect([await apiAt(server.url).intern(['cy'], 'users'), users.lookupSync('cy')]).toEqual([
    [1],
    1,
  ]);
  await server.close();
  expect(await store.backup(backup)).toEqual({ namespaces: 2, ids: 4 });
  expect(store.stats().allocators[0]).toMatchObject({ allocator: 'smp', leakedBytes: 0 });

  const pending = users.intern('last');
  await Promise.all([
    store.close(),
    expect(store.intern('late')).rejects.toEqual(coded('STORE_CLOSED')),
  ]);
  expect(await pending).toBe(2);
  expect(() => users.resolveSync(0)).toThrow(coded('STORE_CLOSED'));
  for (const [where, strings] of [
    [directory, 3],
    [backup, 2],
  ]) {
    const again = await open(where, { namespace: 'users' });
    expect([again.resolveSync(1), (await again.namespaces()).map((each) => each.strings)]).toEqual([
      'cy',
      [2, strings],
    ]);
    await again.close();
  }
});

test('only the namespaces that are used are opened', async () => {
  const storage = fileStorage();
  const first = await openStore({ storage });
  await (await first.namespace('other', { create: true })).intern(words(100));
  await first.close();
  const path = join(storage.directory, 'other.ilog');
  writeFileSync(path, readFileSync(path).fill(1, 200, 210));
  const store = await openStore({ storage });
  expect(await store.intern('a')).toBe(0);
  await expect(store.namespace('other')).rejects.toThrow('fails its checksum');

  const together = [store.namespace('other'), store.info(), store.setQuota({ maxStrings: 1 })];
  const outcomes = await Promise.allSettled([...together, store.namespaces()]);
  expect(outcomes.map(({ status }) => status === 'fulfilled')).toEqual([false, true, true, false]);
});

test('a quota that is set while a namespace loads holds from its first write', async () => {
  const store = await openStore({ storage: fileStorage() });
  const engine = LocalStore.engineOf(store);
  await engine.configure('other', {}, 'create');
  const [, namespace] = engine.serving.registry.all;
  vi.spyOn(namespace.journal, 'read').mockImplementationOnce(async function* () {
    await engine.configure('other', { maxStrings: 0 }, 'update');
    yield* namespace.journal.read();
  });
  // A load ends with this call, by when other callers can already write.
  let first;
  vi.spyOn(namespace, 'reachHead').mockImplementationOnce(async () => {
    const request = { operation: 'intern', format: 'lines', onQuota: 'error' };
    first = engine.batch({ name: 'other' }, { ...request, body: Buffer.from('a') });
    await first.catch(() => undefined);
  });
  await engine.open('other');
  await expect(first).rejects.toEqual(coded('QUOTA_EXCEEDED'));
});

test('the sync calls show no id before its sync, and calls made together share one', async () => {
  const disk = new ModelDisk();
  const store = await openStore({ storage: fileStorage() }, { disk });
  await store.intern('first');
  const seen = [];
  disk.onStep = (name) =>
    name === 'sync' && seen.push([store.lookupSync('w0'), store.resolveSync(1)]);
  expect(await Promise.all(words(500).map((word) => store.intern(word)))).toEqual(range(500, 1));
  expect([...seen, [store.lookupSync('w0'), store.resolveSync(1)]]).toEqual([
    [null, null],
    [1, 'w0'],
  ]);
});

test.each([{}, { tableBytesPerHeap: 1024 * KIB, isLazy: false }])(
  'the sync calls are right while writes, deletes and compactions run, with %o',
  async (overrides) => {
    const store = await openStore({ maxStringBytes: 300_000 }, overrides);
    const kept = ['\ud800', '\ufffd', Uint8Array.of(0xff), 'ż'.repeat(100_000), ...words(20_000)];
    await store.intern(kept);
    let isDone = false;
    const churning = (async () => {
      for (const round of range(4)) {
        const ids = await store.intern(words(20_000, `w${round}-`));
        await store.delete(ids);
        expect([store.lookupSync(`w${round}-0`), store.resolveSync(ids[0])]).toEqual([null, null]);
        await store.compact();
      }
    })().finally(() => (isDone = true));
    for (let step = 0; !isDone; step++) {
      const ids = [...range(4), ...range(20, 4 + ((step * 20) % 19_980))];
      expect(ids.map((id) => store.lookupSync(kept[id]))).toEqual(ids);
      expect(ids.map((id) => store.resolveSync(id))).toEqual(ids.map((id) => kept[id]));
      await new Promise(setImmediate);
    }
    await churning;
    expect(() => store.lookupSync('')).toThrow(coded('EMPTY_STRING'));
  },
);

test('small batches alone start the workers, which a second heap waits for', async () => {
  const store = await openStore();
  const { workers } = LocalStore.engineOf(store);
  for (let round = 0; round < 5000 && workers.state !== 'up'; round++)
    await store.intern(words(500, `${round}-`));
  expect(workers.state).toBe('up');
  expect(await store.intern(['0-0', '0-1'])).toEqual([0, 1]);
});

test('after a worker dies, calls fail with a code, and the store can be opened again', async () => {
  const storage = fileStorage();
  const store = await openStore({ storage }, { ...FAULTY_WORKER, isLazy: false });
  await store.intern('kept');
  const dead = coded('INTERNAL_ERROR', { message: expect.stringContaining('worker died') });
  await expect(store.intern('!die')).rejects.toEqual(dead);
  await expect(store.intern('next')).rejects.toEqual(dead);
  expect(() => store.lookupSync('kept')).toThrow(dead);
  await store.close();
  expect(await (await openStore({ storage })).intern(['next', 'kept'])).toEqual([1, 0]);
});

test("a worker's death during a load is the cause given, whatever is wrong with the checkpoint", async () => {
  const storage = fileStorage();
  const engine = LocalStore.engineOf(await openStore({ storage }));
  await engine.configure('other', {}, 'create');
  const { checkpoints } = engine.serving.registry.all[1].context;
  vi.spyOn(checkpoints, 'read').mockImplementationOnce(async () => {
    engine.workers.halt(new Error('killed'));
    throw new Error('it is damaged');
  });
  await expect(engine.open('other')).rejects.toEqual(coded('INTERNAL_ERROR'));
});

test.each([
  ['files', fileStorage],
  ['PostgreSQL', postgres.storage],
])(
  'on %s it is a good guest, and only a pending write keeps the process alive',
  async (_, newStorage) => {
    const storage = await newStorage();
    const result = await program(
      `import { createRequire } from 'node:module';
    const store = await open({ storage: JSON.parse(process.argv[1]) });
    await store.intern(Array.from({ length: 400000 }, (_, at) => 'w' + at));
    store.intern('last').then((id) => {
      // The pg package loads node:http by itself.
      const loaded = [...(${storage.kind === 'file'} ? process.moduleLoadList : []), ...Object.keys(createRequire(process.cwd() + '/').cache)];
      const http = loaded.filter((name) => /NativeModule _?https?$|fastify|prom-client|pino/.test(name));
      console.log(id, http, process.eventNames().filter((name) => /^SIG/.test(String(name))));
    });`,
      JSON.stringify(storage),
    );
    expect(result).toMatchObject({ status: 0, stdout: '400000 [] []\n', stderr: '' });
  },
);

test('close gives back the threads and the memory', async () => {
  const { stdout, stderr } = await program(
    `const threads = () => process.report.getReport().workers.length;
    const store = await open({ storage: { kind: 'ephemeral' }, memoryBytes: 2 ** 30 });
    for (let round = 0; round < 150; round++) await store.intern(Array.from({ length: 500 }, (_, at) => Buffer.from((round + '-' + at).padEnd(4000, '.'))));
    const [before, full] = [threads(), process.memoryUsage.rss()];
    await store.close();
    for (let tries = 0; tries < 500 && process.memoryUsage.rss() > full - 250e6; tries++) await new Promise((done) => setTimeout(done, 20));
    console.log(before > 0, threads(), process.memoryUsage.rss() < full - 250e6, store.name);`,
  );
  expect(stdout, stderr).toBe('true 0 true default\n');
});

test('it works in a worker thread, and from CommonJS', async () => {
  const inner = `import('internd').then(async ({ open }) => {
    const store = await open(${JSON.stringify(tempDirectory())});
    console.log((await store.intern(Array.from({ length: 400000 }, (_, at) => 'w' + at))).at(-1), store.resolveSync(7));
    await store.close();
  })`;
  const outer = `new (require('node:worker_threads').Worker)(${JSON.stringify(inner)}, { eval: true })`;
  for (const source of [inner, outer])
    expect(await run(process.execPath, ['-e', source])).toMatchObject({
      stdout: '399999 w7\n',
      status: 0,
    });
});

test('on PostgreSQL it follows the other nodes', async () => {
  const storage = await postgres.storage();
  const [a, b] = [await openStore({ storage }), await openStore({ storage })];
  expect([await a.intern('a'), await b.intern(['b', 'a'])]).toEqual([0, [1, 0]]);
  await eventually(() => expect(a.resolveSync(1)).toBe('b'));
});

test('on PostgreSQL, what is deleted during a compaction is erased by the next, unasked', async () => {
  const store = await openStore({ storage: await postgres.storage() });
  const strings = words(5000, 'a string that takes some room ');
  await store.intern(strings);
  const [{ journal }] = LocalStore.engineOf(store).loaded;
  vi.spyOn(journal, 'compact').mockImplementationOnce(async () => {
    const compactions = await journal.compact();
    await store.delete(strings);
    return compactions;
  });
  await store.delete(strings[0]);
  await store.compact();
  await eventually(async () => expect(await journal.payloadBytes()).toBe(2 * 5000), 20_000);
});

test.each([true, false])(
  'a node with no room for what others wrote still lists it and backs it up, with isLazy %s',
  async (isLazy) => {
    const storage = await postgres.storage();
    const small = await openStore({ storage }, { isLazy, tableLimitBytes: MIB });
    const large = await openStore({ storage });
    const strings = range(400).map(() => randomBytes(4 * KIB).toString('hex'));
    await large.intern(strings);
    await (await large.namespace('other', { create: true })).intern(strings);
    await expect(small.resolve(399)).rejects.toEqual(coded('OUT_OF_MEMORY'));
    expect(await small.namespaces()).toEqual(await large.namespaces());
    expect(await small.backup(join(tempDirectory(), 'copy'))).toEqual({ namespaces: 2, ids: 800 });
  },
);
