import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Ledger, storeServedBy } from './ledger.js';
import { postgresProxy } from './proxy.js';
import { range, seeded } from './random.js';
import { eventually, spawnServer } from './server.js';
import { isCutOff, startTraffic } from './traffic.js';

/** Three nodes under racing clients. Each round kills a node, and every third crashes PostgreSQL. */
export async function clusterSurvives(postgres, rounds) {
  const proxy = await postgresProxy(await postgres.storage());
  const startNode = () =>
    eventually(() => spawnServer('--postgres', proxy.storage.url, '--memory', '128MiB'));
  const nodes = await Promise.all(range(3).map(startNode));
  const ledger = new Ledger();
  const random = seeded();
  const traffic = startTraffic(() => random.pick(nodes), ledger, random, {
    mayFail: (error) => isCutOff(error) || error.code === 'STORAGE_UNAVAILABLE',
    vocabulary: 20_000,
    dropEveryMs: 400,
  });

  proxy.cut = () => ['before', 'after'][random.below(30)];
  for (const round of range(rounds)) {
    await traffic.advance(150);
    await nodes[round % 3].process.stop('SIGKILL');
    nodes[round % 3] = await startNode();
    if (round % 3 > 0) continue;
    await postgres.server.stop('crash');
    await sleep(random.below(500));
    await postgres.server.start();
  }
  await traffic.advance(150);
  await traffic.stop();
  proxy.cut = () => undefined;

  const stores = await Promise.all(nodes.map((node) => eventually(() => storeServedBy(node))));
  for (const store of stores) {
    ledger.check(store);
    expect(store).toEqual(stores[0]);
  }
  for (const node of nodes) expect(await node.leakedBytes()).toBe(0);
  expect(proxy.cuts).toBeGreaterThan(0);
  return { nodeKills: rounds, cuts: proxy.cuts, ...traffic.counts, idsChecked: ledger.idsShown };
}
