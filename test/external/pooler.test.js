import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { ServerProcess } from '#dist/load/server-process.js';
import { Ledger, storeServedBy } from '../helpers/ledger.js';
import { usePostgres } from '../helpers/postgres.js';
import { range, seeded } from '../helpers/random.js';
import { eventually, serve, tempDirectory } from '../helpers/server.js';
import { startTraffic } from '../helpers/traffic.js';

const postgres = usePostgres();

test('three nodes work through PgBouncer in transaction mode', async () => {
  const url = new URL((await postgres.storage()).url);
  const directory = tempDirectory();
  const port = await freePort();
  const settings = `[databases]
* = host=127.0.0.1 port=${url.port} user=${url.username} password=${url.password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 5
server_round_robin = 1
${process.getuid() === 0 ? 'user = nobody' : ''}`;
  chmodSync(directory, 0o755);
  writeFileSync(join(directory, 'pooler.ini'), settings);
  const pooler = new ServerProcess('/usr/sbin/pgbouncer', ['pooler.ini'], /process up/, {
    cwd: directory,
  });
  onTestFinished(() => pooler.stop('SIGKILL'));
  await pooler.ready;

  url.port = port;
  const storage = { kind: 'postgres', url: url.href };
  const nodes = await Promise.all(range(3).map(() => serve({ storage, allocator: 'smp' })));
  const ledger = new Ledger();
  const random = seeded();
  const traffic = startTraffic(() => random.pick(nodes), ledger, random);
  await eventually(() => expect(traffic.counts.drops).toBeGreaterThan(20));
  await traffic.stop();
  for (const node of nodes) ledger.check(await storeServedBy(node));
  expect(ledger.idsShown).toBeGreaterThan(1000);
});
