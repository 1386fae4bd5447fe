import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Ledger, storeServedBy } from './ledger.js';
import { seeded } from './random.js';
import { spawnServer, tempDirectory } from './server.js';
import { isCutOff, startTraffic } from './traffic.js';

/** Kills a server under traffic, again and again, and holds each restart to all that was shown. */
export async function survivesKills(kills) {
  const directory = tempDirectory();
  const ledger = new Ledger();
  const random = seeded();
  const totals = { kills, steps: 0, drops: 0, deletes: 0, compactions: 0, failures: 0 };
  for (let round = 0; ; round++) {
    const api = await spawnServer('--data-dir', directory, '--memory', '256MiB');
    ledger.check(await storeServedBy(api));
    if (round === kills) break;
    const traffic = startTraffic(() => api, ledger, random, { mayFail: isCutOff, dropEveryMs: 30 });
    await traffic.advance(1 + random.below(80));
    await sleep(random.below(10));
    const killed = api.process.stop('SIGKILL');
    await traffic.stop();
    expect(await killed).toBe(null);
    for (const [name, count] of Object.entries(traffic.counts)) totals[name] += count;
  }
  expect(
    Math.min(totals.drops, totals.compactions, totals.failures, ledger.idsShown),
  ).toBeGreaterThan(0);
  return { ...totals, idsChecked: ledger.idsShown };
}
