import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Ledger, storeServedBy } from './ledger.js';
import { range, seeded } from './random.js';
import { Pair, WAITING } from './replication.js';
import { eventually, spawnServer } from './server.js';
import { startTraffic } from './traffic.js';

/** Each but the switchover first leaves commits that the standby lacks. */
const MISHAPS = {
  async switchovers(pair) {
    await pair.promote('cleanly');
    await pair.startStandby();
    await pair.mend();
  },
  cutLinks: (pair) => pair.mend(),
  async cancelledWaits(pair, random) {
    const end = random.pick(['pg_cancel_backend', 'pg_terminate_backend']);
    await pair.admin(`SELECT ${end}(pid) FROM (${WAITING}) AS waiting`);
    await sleep(300);
    await MISHAPS.promotions(pair);
  },
  async restarts(pair) {
    await pair.primary.stop('crash');
    await pair.primary.start();
    await sleep(600);
    await MISHAPS.promotions(pair);
  },
  async promotions(pair) {
    await pair.promote();
    await pair.rebuildStandby();
  },
};

/** Three nodes write, delete and compact through failovers. All that any showed must be there after. */
export async function survivesFailovers(rounds) {
  const pair = await Pair.create();
  const nodes = await Promise.all(
    range(3).map(() => spawnServer('--postgres', pair.storage().url, '--memory', '128MiB')),
  );
  const ledger = new Ledger();
  const random = seeded();
  const mayFail = (error) => error.code === 'STORAGE_UNAVAILABLE';
  const traffic = startTraffic(() => random.pick(nodes), ledger, random, {
    mayFail,
    dropEveryMs: 3000,
  });
  const names = Object.keys(MISHAPS);
  const counts = Object.fromEntries(names.map((name) => [name, 0]));
  for (const name of random.shuffle(range(rounds).map((round) => names[round % names.length]))) {
    for (const node of nodes) await eventually(() => node.put('default'));
    await traffic.advance(40 + random.below(40));
    if (name !== 'switchovers') {
      pair.cut();
      await pair.waiting();
      await sleep(random.below(300));
    }
    await MISHAPS[name](pair, random);
    counts[name]++;
  }
  await traffic.stop();

  const stores = await Promise.all(nodes.map((node) => eventually(() => storeServedBy(node))));
  for (const store of stores) ledger.check(store);
  for (const node of nodes) expect(await node.metric('internd_namespace_halted')).toBe(0);
  return { ...counts, ...traffic.counts, idsChecked: ledger.idsShown };
}
