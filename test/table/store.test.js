/* Sealing as a store does it: in the background, when memory is short, and beside erasure. */
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { UPKEEP } from '#dist/src/store/upkeep.js';
import { needsSealing } from '#dist/src/table/sealing.js';
import { range, seeded } from '../helpers/random.js';
import { eventually, fileStorage, serve } from '../helpers/server.js';
import { drawText } from './subjects.js';

const DEFAULTS = { allocator: 'smp', scratchAllocator: 'arena', workers: 1 };
const SEALING = { pageShift: 4, sampleBytes: 16 * KIB, maxRawBytes: Infinity };
const ANY_TAIL = { minBytes: 1, share: 0 };

/** Upkeep that never starts by itself, but writes a checkpoint at a close; and upkeep that starts at once. */
const LATE = { ...UPKEEP, lookMs: 1e6, tail: { ...UPKEEP.tail, closing: ANY_TAIL } };
const EAGER = { ...LATE, lookMs: 1, settleMs: 0, minGarbageBytes: 1 };

const PARTS = range(30).map((at) => drawText(seeded(at), 'abcdefghijklmnop', 7));

/** A string that compresses to about a fifth, and shares no long prefix. */
const phraseOf = (id) => id.toString(36) + drawText(seeded(id), PARTS, 14);

const tableOf = (api) => api.engine.loaded[0].contents.table;

/** Fills two namespaces, one after the other, until a write is refused. Returns how many strings each has. */
async function fill(api, batchSize) {
  await api.ok('PUT', '/v1/namespaces/other');
  await api.ok('POST', '/v1/intern?namespace=other', { strings: range(8000).map(phraseOf) });
  for (let first = 0; ; first += batchSize) {
    const strings = range(batchSize, first).map(phraseOf);
    const { status, json } = await api.send('POST', '/v1/intern', { strings });
    if (status === 200) continue;
    expect(json.code).toBe('OUT_OF_MEMORY');
    return tableOf(api).durable;
  }
}

test('full pages are sealed in the background', async () => {
  const api = await serve(DEFAULTS, { sealing: SEALING, upkeep: EAGER });
  await api.intern(range(3000).map(phraseOf));
  await eventually(() => expect(needsSealing(tableOf(api))).toBe(false));
  expect(tableOf(api).ownedBytes).toBeLessThan(tableOf(api).stringBytes * 0.7);
});

test('with no time for the background, writes keep the raw text bounded', async () => {
  const api = await serve(DEFAULTS, {
    sealing: { ...SEALING, maxRawBytes: 50 * KIB },
    upkeep: LATE,
  });
  for (let first = 0; first < 4000; first += 200) {
    await api.intern(range(200, first).map(phraseOf));
    expect(tableOf(api).rawBytes).toBeLessThan(80 * KIB);
  }
});

test('a heap holds as much however late it is sealed, and starts again with or without checkpoints', async () => {
  const counts = [];
  for (const [upkeep, batchSize] of [
    [EAGER, 500],
    [LATE, 20_000],
  ]) {
    const storage = fileStorage();
    // Under `smp`, each thread that happens to run a job keeps its own slabs, of 40% of so small a limit.
    const config = { ...DEFAULTS, allocator: 'locked', storage };
    const start = () => serve(config, { sealing: SEALING, upkeep, tableLimitBytes: 2 * MIB });
    const filled = await start();
    const count = await fill(filled, batchSize);
    counts.push(count);
    await filled.close();
    for (const hasCheckpoints of [true, false]) {
      for (const name of ['default', 'other']) {
        const path = join(storage.directory, `${name}.checkpoint`);
        expect(existsSync(path)).toBe(true);
        if (!hasCheckpoints) rmSync(path);
      }
      const api = await start();
      expect([await api.resolve([count - 1]), api.messages]).toEqual([[phraseOf(count - 1)], []]);
      await api.close();
    }
  }
  // Raw, the two namespaces together could not hold 20,000.
  expect(counts[0]).toBeGreaterThan(22_000);
  expect(Math.abs(counts[1] / counts[0] - 1)).toBeLessThan(0.1);
});

test.each([
  ['that is asked for', LATE, (api) => api.compact()],
  [
    'of the log that starts by itself',
    { ...EAGER, garbageShare: { usual: 1e9, pressed: 1e9, log: 0 } },
    (api) => eventually(() => expect(api.engine.loaded[0].contents.unerasedBytes).toBe(0)),
  ],
])(
  'after a compaction %s, no symbol, prefix or path has part of an erased string',
  async (_, upkeep, compact) => {
    const storage = fileStorage();
    const start = () => serve({ ...DEFAULTS, storage }, { sealing: SEALING, upkeep });
    const token = drawText(seeded(), 'QRSTUVWXYZ', 40);
    const pieces = range(token.length - 3).map((at) => token.slice(at, at + 4));
    const piecesInImage = () => {
      const image = readFileSync(join(storage.directory, 'default.checkpoint'));
      return pieces.filter((piece) =>
        image.subarray(0, image.lastIndexOf('{"epoch"')).includes(piece),
      );
    };
    // The first kind makes the token a prefix and a node's path, and the second makes it symbols.
    const doomed = range(2700).flatMap((at) => [token + at, `${at}${token}`]);
    let api = await start();
    await api.intern([...doomed, ...range(500).map((at) => `kept ${at}`)]);
    await api.engine.loaded[0].contents.view.sealAll();
    await api.close();
    expect(piecesInImage()).toEqual(pieces);

    api = await start();
    await api.delete({ strings: doomed });
    await compact(api);
    await eventually(() => expect(tableOf(api).garbageBytes).toBe(0));
    await api.close();
    expect(piecesInImage()).toEqual([]);
    const logged = api.messages.filter((line) =>
      /^Compacted the .* 500 strings, 5400 retired/.test(line),
    );
    expect(logged.length).toBe(upkeep === LATE ? 0 : 2);
  },
);
