import { Transport } from '../../../src/client/transport.js';
import { allocatorTotal, fetchStats } from '../../http/stats.js';
import { generatedKeys } from '../../keys.js';
import { inTempDirectory } from '../../machine.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { builds, EARLIER, internd } from '../systems/http.js';
import { REDIS, rewriteLog } from '../systems/redis.js';
import { BATCH, Passes, residentBytes, withFresh, withRunning } from '../systems/system.js';

const SCALE = 10;
const WARM_UP_RUNS = 2;
const GROWTH = 'all the words: growth in resident bytes a string';
const START = 'all the words: ms from start to ready';
const COMPACTED = 'Redis, log compacted';

export async function footprint(bench: Bench): Promise<void> {
  const { results } = bench;
  const keys = DATASETS.words(Infinity);
  await bench.interleave('footprint', [...builds(bench.earlier), REDIS], (system) =>
    inTempDirectory(async (directory) => {
      const passes = new Passes(keys);
      await withRunning(system, directory, async (running) => {
        const emptyBytes = residentBytes(running);
        await passes.run(running, 'new');
        results.record('empty: resident bytes', system.name, emptyBytes);
        results.record(GROWTH, system.name, (residentBytes(running) - emptyBytes) / keys.length);
      });
      for (const name of system === REDIS ? [system.name, COMPACTED] : [system.name]) {
        const startMs = performance.now();
        await withRunning(system, directory, async (running) => {
          results.record(START, name, performance.now() - startMs);
          await passes.run(running, 'known', passes.reshuffled(100 * BATCH));
          if (name === REDIS.name) await rewriteLog(running);
        });
      }
    }),
  );
  results.aim(GROWTH, 'internd', REDIS.name, { atMost: 0.42 });
  for (const peer of [REDIS.name, COMPACTED]) results.aim(START, 'internd', peer, { atMost: 0.4 });
}

/** The pages that the table holds, beside the bytes of the strings in it. */
export async function heap(bench: Bench): Promise<void> {
  const goals: Partial<Record<string, number>> = { paths: 1.1, series: 0.7 };
  for (const [name, make] of Object.entries(DATASETS)) {
    const keys = make(bench.keys);
    const figure = `${name}: heap bytes a string`;
    await bench.interleave('heap', builds(bench.earlier), (system) =>
      withFresh(system, async (running) => {
        await new Passes(keys).run(running, 'new');
        const stats = await fetchStats(new Transport({ url: `http://127.0.0.1:${running.port}` }));
        bench.results.record(
          figure,
          system.name,
          allocatorTotal(stats, ['table'], 'reservedBytes') / keys.length,
        );
        if (system.name !== EARLIER)
          bench.results.record(figure, 'the text', stats.namespaces[0].bytes / keys.length);
      }),
    );
    bench.results.aim(figure, 'internd', EARLIER, { atMost: 1 });
    if (goals[name]) bench.results.aim(figure, 'internd', 'the text', { atMost: goals[name] });
  }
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
      const transport = new Transport({ url: `http://127.0.0.1:${running.port}` });
      for (let run = 0; run < WARM_UP_RUNS; run++) {
        const warmUp = new Passes(keys.slice(0, bench.keys));
        for (const pass of ['new', 'known'] as const) await warmUp.run(running, pass);
        await running.empty();
      }
      const passes = new Passes(keys.slice(0, count));
      const values = [
        1e9 / (await passes.run(running, 'new')).perSecond,
        1e9 / (await passes.run(running, 'known')).perSecond,
        allocatorTotal(await fetchStats(transport), ['table'], 'reservedBytes') / count,
      ];
      figures.forEach((figure, at) => bench.results.record(figure, name, values[at]));
    }),
  );
  figures.forEach((figure, at) =>
    bench.results.aim(figure, sizes[1].name, sizes[0].name, { atMost: at < 2 ? 1.5 : 1.1 }),
  );
}
