import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { createAllocator, Heap, NULL } from 'internd/allocators';
import { expect, test } from 'vitest';
import { TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { checkAllocator } from '#dist/src/allocators/conformance/check.js';
import { range } from '../helpers/random.js';
import { cli, fileStorage, openStore, serve, tempDirectory } from '../helpers/server.js';

const example = (name) =>
  fileURLToPath(new URL(`../../examples/allocators/${name}.js`, import.meta.url));
const EXPORTS = new URL('../../dist/src/allocators/index.js', import.meta.url).href;

/** The bump allocator, with one piece of its source replaced. */
function planted(old, bug) {
  const path = join(tempDirectory(), 'planted.mjs');
  const source = readFileSync(example('bump'), 'utf8').replace('internd/allocators', EXPORTS);
  expect(source).toContain(old);
  writeFileSync(path, source.replace(old, bug));
  return path;
}

test.each(TABLE_ALLOCATORS)('the built-in %s keeps every rule', async (choice) => {
  expect(await checkAllocator({ choice, seed: 7, isQuick: false })).toBeUndefined();
});

test.each([
  ['"alignment"', 'Math.ceil(words[next] / step) * step', 'words[next]'],
  ['"overlap"', 'words[next] = block + length', 'words[next] = block + length - (length > 9)'],
  [
    '"contents"',
    'resize() {',
    'remap(block, size, align, to) { const moved = this.alloc(to, align); if (moved) this.free(block, size, align); return moved; } resize() {',
  ],
  [
    '"exhaustion"',
    'return this.pages.alloc(size, align',
    'return this.pages.alloc(size >>> 0, align',
  ],
  [
    '"failure"',
    'if (chunk === NULL) return NULL;',
    'if (chunk === NULL && words[next] !== NULL) return words[next];',
  ],
  ['"leaks"', 'this.pages.free(chunk, CHUNK_BYTES, CHUNK_BYTES);', ''],
  ['"threads"', 'threadSafe: false,', 'threadSafe: true,'],
  ['hangs', 'const chunk = block &', 'for (;;);\nconst chunk = block &'],
  ['threw Error: oops', 'return false;', 'throw new Error("oops");'],
])('check finds a planted bug: %s', async (said, old, bug) => {
  const path = planted(old, bug);
  // Two threads that share no core may never meet inside a call, unless it takes a while.
  if (said === '"threads"')
    writeFileSync(
      path,
      readFileSync(path, 'utf8').replace(
        'words[next] = block + length;',
        'for (const until = performance.now() + 0.01; performance.now() < until; );\n$&',
      ),
    );
  const { status, stdout } = await cli(['allocator', 'check', path]);
  expect([status, stdout]).toEqual([1, expect.stringContaining(said)]);
  if (said === '"overlap"') expect(stdout).toMatch(/\.\n( {2}b\d+ = alloc.*\n){2,4}$/);
});

test.each(['bump', 'tlsf'])(
  '%s serves beside deletion, compaction and a restart, under its own name',
  async (name) => {
    const config = {
      storage: fileStorage(),
      allocator: example(name),
      scratchAllocator: example(name),
    };
    const words = range(60_000).map((at) => `word${at * 7919}`);
    const store = await openStore(config);
    expect(await store.intern(words)).toEqual(range(words.length));
    await store.delete(words.slice(1, 30_000));
    await store.compact();
    await store.close();
    const api = await serve(config);
    expect(await api.intern([words[0], words[1], words[59_999]])).toEqual([0, 60_000, 59_999]);
    const metrics = await (await fetch(`${api.url}/metrics`)).text();
    for (const role of ['table', 'scratch'])
      expect(metrics).toMatch(new RegExp(`leaked_bytes{allocator="${name}",role="${role}".*} 0`));
    expect(metrics).toMatch(/acquisitions_total{lock="table_allocator"} [1-9]/);
  },
);

test('a plug-in that fails its check opens no store', async () => {
  const allocator = planted('words[next] = block + length', 'words[next] = block');
  await expect(serve({ storage: fileStorage(), allocator })).rejects.toThrow(
    /fails its check.*overlap/,
  );
});

// Each waits for a heap larger than the check's.
test.each([
  [
    'overlaps',
    'words[next] = block + length;',
    'words[next] = words.length > 1e7 && words[block & -CHUNK_WORDS] > 1 ? block : block + length;',
  ],
  [
    'not as it was sent',
    'const { words, next } = this;',
    'const { words, next } = this; if (words.length > 1e7) { const all = this.heap.bytes(words[next] & -CHUNK_WORDS, CHUNK_BYTES); const at = all.indexOf("victim"); if (at > 0) all[at] = 88; }',
  ],
])(
  'a plug-in that goes wrong later stops the store, and spoils nothing (%s)',
  async (cause, old, bug) => {
    const storage = fileStorage();
    const store = await openStore({ storage, allocator: planted(old, bug) });
    const words = ['a victim', ...range(9000).map(String)];
    await expect(store.intern(words)).rejects.toThrow(cause);
    await store.close();
    expect(await (await openStore({ storage })).intern(words)).toEqual(range(words.length));
  },
);

test("a program's own threads share a heap", async () => {
  const heap = Heap.create(8 << 20);
  const source = `import(${JSON.stringify(EXPORTS)}).then(({ createAllocator, Heap }) => {
    const { workerData, parentPort } = require('node:worker_threads');
    const heap = new Heap(workerData);
    const block = createAllocator(heap, { thread: 1, threads: 2 }).alloc(5, 4);
    heap.bytes(block, 5).write('hello');
    parentPort.postMessage(block);
  })`;
  const [block] = await once(
    new Worker(source, { eval: true, workerData: heap.buffer }),
    'message',
  );
  const allocator = createAllocator(heap, { threads: 2 });
  expect([block, NULL]).not.toContain(allocator.alloc(5, 4));
  expect(heap.bytes(block, 5).toString()).toBe('hello');
  allocator.free(block, 5, 4);
});
