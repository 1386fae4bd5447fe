import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { NODE_SYSTEM } from '#dist/src/system/node-system.js';
import { eventually, fileStorage, openStore } from '../helpers/server.js';

test('strings expire in a store that always closes just as a generation is to end', async () => {
  const storage = fileStorage();
  let skippedMs = 0;
  const clock = { ...NODE_SYSTEM.clock, nowMs: () => NODE_SYSTEM.clock.nowMs() + skippedMs };
  const first = await openStore({ storage }, { clock });
  await first.configure({ expireAfterSeconds: 1000 });
  await first.intern(['unused', 'used']);
  await first.close();
  await eventually(async () => {
    const store = await openStore({ storage }, { clock });
    await store.intern('used');
    await sleep(20);
    const ids = await store.lookup(['unused', 'used']);
    // No timer notices this, so only the close can log it.
    skippedMs += 600_000;
    await store.close();
    expect(ids).toEqual([null, 1]);
  });
});
