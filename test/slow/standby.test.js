/* No node shows an id until the synchronous standby has it, and a failover that loses none halts none. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { coded } from '../helpers/api.js';
import { survivesFailovers } from '../helpers/failovers.js';
import { Pair, relayTo, WAITING } from '../helpers/replication.js';
import { eventually, serve } from '../helpers/server.js';

const UNAVAILABLE = coded('STORAGE_UNAVAILABLE');

const endWaits = (how) => (pair) => pair.admin(`SELECT ${how}(pid) FROM (${WAITING}) AS waiting`);

test.each([
  ['the settings skip the wait', () => {}],
  ['the wait is cancelled', endWaits('pg_cancel_backend')],
  ['its backend is terminated', endWaits('pg_terminate_backend')],
  ['the primary restarts', (pair) => pair.primary.stop('crash').then(() => pair.primary.start())],
])('an id that the standby lacks is shown by no node when %s', async (_, disturb) => {
  const pair = await Pair.create();
  await pair.admin(
    'ALTER DATABASE app SET synchronous_commit = local; ALTER DATABASE app SET client_min_messages = error',
  );
  const address = await relayTo(pair.primary.port);
  const storage = pair.storage(address.port);
  const nodes = [await serve({ storage }), await serve({ storage })];
  await nodes[0].intern(['kept']);
  await nodes[1].resolve([0]);

  pair.cut();
  const writing = nodes[0].intern(['lost']).catch((error) => error);
  await pair.waiting();
  await disturb(pair);
  const starting = serve({ storage }).then(
    (node) => node.resolve([1]),
    () => [null],
  );
  await sleep(700);
  const shown = await Promise.all(nodes.map((node) => node.resolve([1]).catch(() => [null])));
  expect([await writing, await starting, ...shown]).toEqual([UNAVAILABLE, [null], [null], [null]]);
  for (const node of nodes) {
    expect(await node.metric('internd_strings')).toBe(1);
    expect(await node.intern(['kept'])).toEqual([0]);
  }

  await pair.promote();
  await pair.standAlone();
  address.moveTo(pair.primary.port);
  for (const node of nodes) expect(await eventually(() => node.intern(['other']))).toEqual([1]);
});

test('while the standby is away writes get 503, and they resume when it is back', async () => {
  const pair = await Pair.create();
  const node = await serve({ storage: pair.storage() });
  await node.intern(['kept', 'doomed']);
  await node.delete({ id: 99 });
  pair.cut();
  const refusals = await Promise.allSettled([
    node.intern(['new']),
    node.put('other'),
    node.delete({ id: 1 }),
  ]);
  expect(refusals.map(({ reason }) => reason)).toEqual([UNAVAILABLE, UNAVAILABLE, UNAVAILABLE]);
  expect(await node.metric('internd_storage_available')).toBe(0);
  expect(await node.intern(['kept'])).toEqual([0]);
  await eventually(async () => expect((await pair.admin(WAITING)).length).toBeLessThanOrEqual(1));
  await pair.mend();
  await eventually(async () => expect(await node.metric('internd_storage_available')).toBe(1));
  expect(await node.intern(['new'])).toEqual([2]);
});

test('a server in recovery is never served from, nor taken for a restore', async () => {
  const pair = await Pair.create();
  await expect(serve({ storage: pair.storage(pair.standby.port) })).rejects.toThrow('standby');
  const address = await relayTo(pair.primary.port);
  const [behind, node] = [
    await serve({ storage: pair.storage(address.port) }),
    await serve({ storage: pair.storage() }),
  ];
  await behind.intern(['a']);

  await pair.promote('cleanly');
  await pair.standAlone();
  expect(await eventually(() => node.intern(['b']))).toEqual([1]);
  address.moveTo(pair.primary.port);
  await eventually(() => behind.resolve([1]));
  await pair.startStandby();
  address.moveTo(pair.standby.port);
  await eventually(() => expect(behind.lookup(['c'])).rejects.toThrow('standby'));
  address.moveTo(pair.primary.port);
  expect(await eventually(() => behind.intern(['c']))).toEqual([2]);
  expect(await behind.metric('internd_namespace_halted')).toBe(0);
});

test('a failover that loses ids still halts the node', async () => {
  const pair = await Pair.create();
  const node = await serve({ storage: pair.storage() });
  await pair.standAlone();
  pair.cut();
  await eventually(() => node.intern(['lost']));
  await pair.promote();
  await eventually(async () => expect(await node.metric('internd_namespace_halted')).toBe(1));
});

test('three nodes agree through each kind of failover', () => survivesFailovers(5));
