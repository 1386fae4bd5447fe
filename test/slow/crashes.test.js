import { expect, test } from 'vitest';

import { survivesKills } from '../helpers/kills.js';
import { Ledger, storeOn } from '../helpers/ledger.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { seeded, words } from '../helpers/random.js';
import {
  eventually,
  fileStorage,
  serve,
  spawnFaultyServer,
  tempDirectory,
} from '../helpers/server.js';
import { startTraffic } from '../helpers/traffic.js';

const DISK_STEPS = 700;

/** Runs traffic, and cuts the power before each step that the disk takes. */
async function survivesPowerLoss(ignores) {
  const disk = Object.assign(new ModelDisk(), { ignores });
  const ledger = new Ledger();
  const random = seeded();
  const api = await serve({ storage: fileStorage(), allocator: 'smp' }, { disk });
  const moments = [];
  disk.onStep = () => moments.push({ disk: disk.afterKill(), shown: ledger.copy() });
  const traffic = startTraffic(() => api, ledger, random, { batch: 20, dropEveryMs: 15 });
  await eventually(() => {
    expect(moments.length).toBeGreaterThan(DISK_STEPS);
    expect(Math.min(traffic.counts.drops, traffic.counts.compactions)).toBeGreaterThan(10);
  });
  await traffic.stop();

  const directory = tempDirectory();
  for (const { disk, shown } of moments) {
    shown.copy().check(await storeOn(disk.afterPowerLoss(random), directory));
    // Or the process is killed, its successor shows what it finds, and then the power fails.
    shown.check(await storeOn(disk, directory));
    shown.check(await storeOn(disk.afterPowerLoss(random), directory));
  }
}

test('no id is lost or changed by kill -9', () => survivesKills(8));

test('no id is lost or changed by a power loss', () => survivesPowerLoss([]));

test.each(['sync', 'syncDirectory'])('the power-loss test fails without %s', async (sync) => {
  await expect(survivesPowerLoss([sync])).rejects.toThrow(/lost|is back|can't be read/);
});

test('a worker that dies with a lock ends the process, and a restart has everything', async () => {
  const directory = tempDirectory();
  const api = await spawnFaultyServer('--data-dir', directory);
  await api.intern(words(5000));
  await expect(api.intern(['!die', ...words(5000)])).rejects.toThrow();
  expect(await api.process.exited).toBe(1);
  expect(api.process.output).toContain('A worker died');
  const restarted = await serve({ storage: fileStorage(directory) });
  expect(await restarted.intern(['w4999', 'next'])).toEqual([4999, 5000]);
});
