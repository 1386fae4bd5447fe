import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { generatedKeys } from '../../keys.js';
import { inTempDirectory } from '../../machine.js';
import { INTERND } from '../../server-process.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { timeProgram } from '../programs.js';
import { builds, EARLIER, internd } from '../systems/http.js';
import { rewriteLog, SERVERS } from '../systems/redis.js';
import { BATCH, Passes, residentBytes, withFresh, withRunning } from '../systems/system.js';
import { sealedBytes } from './memory.js';

const SCALE = 10;
const LOOKUP_RUNS = 3;
const WARM_UP_RUNS = 2;
const GROWTH = 'all the words: growth in resident bytes a string';
const AFTER_KILL = 'all the words: ms to ready after a kill';
const AFTER_STOP = 'all the words: ms to ready after a clean stop';
const LOOKUP = 'lookup --data-dir of one string, ms';

/** A peer has its log compacted first, from which it starts soonest; internd is killed as its last write ends. */
export async function footprint(bench: Bench): Promise<void> {
  const { results } = bench;
  const keys = DATASETS.words(Infinity);
  await bench.interleave('footprint', [...builds(bench.earlier), ...SERVERS], (system) =>
    inTempDirectory(async (directory) => {
      const passes = new Passes(keys);
      await withRunning(system, directory, async (running) => {
        const emptyBytes = residentBytes(running);
        await passes.run(running, 'new');
        results.record('empty: resident bytes', system.name, emptyBytes);
        results.record(GROWTH, system.name, (residentBytes(running) - emptyBytes) / keys.length);
        if (SERVERS.includes(system)) await rewriteLog(running);
      });
      for (const figure of [AFTER_KILL, AFTER_STOP]) {
        const startMs = performance.now();
        await withRunning(system, directory, async (running) => {
          results.record(figure, system.name, performance.now() - startMs);
          await passes.run(running, 'known', passes.reshuffled(100 * BATCH));
          await running.stop('cleanly');
        });
      }
      if (system.name === 'internd') await timeLookups(bench, directory, keys[0]);
    }),
  );
  results.aim(GROWTH, 'internd', SERVERS, { atMost: 0.35 });
  results.aim(AFTER_STOP, 'internd', SERVERS, { atMost: 1 / 4 });
  results.aim(AFTER_KILL, 'internd', SERVERS, { atMost: 1 / 4 });
  for (const figure of [GROWTH, AFTER_STOP, AFTER_KILL])
    results.aim(figure, 'internd', EARLIER, { atMost: 1 });
  results.aim(LOOKUP, 'all the words', 'an empty store');
}

function timeLookups(bench: Bench, full: string, key: string): Promise<void> {
  return inTempDirectory(async (scratch) => {
    const [input, output, empty] = ['input', 'output', 'empty'].map((name) => join(scratch, name));
    await writeFile(input, `${key}\n`);
    await timeProgram(
      [process.execPath, INTERND, 'namespaces', 'create', 'default', '--data-dir', empty],
      output,
    );
    for (let run = 0; run < LOOKUP_RUNS; run++) {
      for (const [name, directory] of Object.entries({
        'an empty store': empty,
        'all the words': full,
      })) {
        bench.results.record(
          LOOKUP,
          name,
          1000 *
            (await timeProgram(
              [process.execPath, INTERND, 'lookup', input, '--data-dir', directory],
              output,
            )),
        );
      }
      if ((await readFile(output, 'utf8')).trim() === '')
        throw new Error('The lookup found nothing.');
    }
  });
}

/** The server is warmed first, and memory is the table's own, or fixed costs would flatter it. */
export async function scale(bench: Bench): Promise<void> {
  const keys = generatedKeys(1)(SCALE * bench.keys);
  const sizes = [bench.keys, keys.length].map((count) => ({
    name: `${count.toLocaleString('en-US')} strings`,
    count,
  }));
  const figures = ['ns for a new string', 'ns for a known string', 'table bytes a string'] as const;
  await bench.interleave('scale', sizes, ({ name, count }) =>
    withFresh(internd(), async (running) => {
      for (let run = 0; run < WARM_UP_RUNS; run++) {
        const warmUp = new Passes(keys.slice(0, bench.keys));
        for (const pass of ['new', 'known'] as const) await warmUp.run(running, pass);
        await running.empty();
      }
      const passes = new Passes(keys.slice(0, count));
      const values = [
        1e9 / (await passes.run(running, 'new')).perSecond,
        1e9 / (await passes.run(running, 'known')).perSecond,
        (await sealedBytes(running)) / count,
      ];
      figures.forEach((figure, at) => bench.results.record(figure, name, values[at]));
    }),
  );
  figures.forEach((figure, at) =>
    bench.results.aim(figure, sizes[1].name, sizes[0].name, { atMost: at < 2 ? 1.5 : 1.1 }),
  );
}
