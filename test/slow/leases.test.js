import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { coded } from '../helpers/api.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { postgresProxy } from '../helpers/proxy.js';
import { eventually, serve } from '../helpers/server.js';

const postgres = usePostgres();
const HOUR_MS = 3_600_000;

/** The rows that a node of an earlier release waits for, by its own query, after a delete. */
const unawareOf = (storage, name, deletions) =>
  sql(
    storage,
    `SELECT node FROM internd_leases, internd_namespaces WHERE name = '${name}'
     AND expires > clock_timestamp() AND coalesce((heard ->> epoch)::bigint, 0) < ${deletions}`,
  );

test("a delete cuts only its own namespace's lease, and a 503 promises nothing", async () => {
  const storage = await postgres.storage();
  const proxy = await postgresProxy(storage);
  const cutOff = await serve({ storage: proxy.storage, leaseMs: HOUR_MS, workers: 1 });
  const deleter = await serve({ storage, workers: 1 });
  for (const name of ['deletes', 'keeps']) {
    await cutOff.put(name);
    await cutOff.intern(['a', 'b', 'c'], name);
  }
  await deleter.delete({ string: 'a' }, 'deletes');
  await eventually(async () => expect(await cutOff.lookup(['a'], 'deletes')).toEqual([null]));
  await sleep(500);

  proxy.isSilent = true;
  // It answers once the short lease of the node that is cut off has run out, and not in an hour.
  await deleter.delete({ string: 'b' }, 'deletes');
  expect(await cutOff.intern(['a', 'b'], 'keeps')).toEqual([0, 1]);
  await expect(cutOff.intern(['b'], 'deletes')).rejects.toEqual(
    coded('STORAGE_UNAVAILABLE', { message: expect.not.stringMatching(/known strings/i) }),
  );

  await deleter.close();
  expect(await unawareOf(storage, 'deletes', 3)).toEqual([]);
  expect(await unawareOf(storage, 'keeps', 1)).toHaveLength(1);
  proxy.sever();
  expect(await eventually(() => cutOff.intern(['b'], 'deletes'))).toEqual([3]);
});
