import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { quantile } from '#dist/load/statistics.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { Ledger, storeServedBy } from '../helpers/ledger.js';
import { seeded } from '../helpers/random.js';
import { spawnServer, tempDirectory } from '../helpers/server.js';
import { startTraffic } from '../helpers/traffic.js';

const SECONDS = 600;

test('ten minutes of traffic and churn leave no leak, no wrong id and flat memory', async () => {
  const api = await spawnServer('--data-dir', tempDirectory());
  const ledger = new Ledger();
  const shape = { batch: 2000, vocabulary: 300_000, dropEveryMs: 500 };
  const traffic = startTraffic(() => api, ledger, seeded(), shape);
  const residentMiB = [];
  while (residentMiB.length < SECONDS) {
    await Promise.race([sleep(1000), traffic.ended]);
    residentMiB.push((await api.stats()).residentBytes / MIB);
    expect(await api.leakedBytes()).toBe(0);
  }
  await traffic.stop();
  ledger.check(await storeServedBy(api));

  const { strings, requests } = await api.stats();
  const minutes = [5, 6, 7, 8, 9].map((minute) =>
    Math.round(quantile(residentMiB.slice(minute * 60, minute * 60 + 60), 0.5)),
  );
  const answered = requests.flatMap(({ counts }) => counts).reduce((sum, count) => sum + count);
  console.log({ answered, strings, ...traffic.counts, idsChecked: ledger.idsShown, minutes });
  expect(Math.max(...minutes)).toBeLessThan(1.05 * minutes[0]);
  expect(await api.leakedBytes()).toBe(0);
});
