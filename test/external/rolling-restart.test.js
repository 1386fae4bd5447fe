/* The load balancer of docs/operating.md, as it stands there but for its ports. */
import { expect, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { apiAt } from '../helpers/api.js';
import { examplesOf } from '../helpers/manual.js';
import { startNginx } from '../helpers/nginx.js';
import { usePostgres } from '../helpers/postgres.js';
import { range } from '../helpers/random.js';
import { eventually, spawnServer } from '../helpers/server.js';

const postgres = usePostgres();

const CLIENTS = 8;

test('a rolling restart behind nginx, under load, fails no request', async () => {
  const { url } = await postgres.storage();
  const flags = ['--postgres', url, '--workers', '1', '--shutdown-delay-ms', '300'];
  const nodes = [await spawnServer(...flags), await spawnServer(...flags)];
  const ports = [await freePort(), ...nodes.map((node) => new URL(node.url).port)];
  const nginx = await startNginx(examplesOf('docs/operating.md', 'nginx')[0], ports);
  const proxy = apiAt(`http://127.0.0.1:${ports[0]}`);

  const ids = new Map();
  const failures = [];
  let isRunning = true;
  async function keepCalling(client) {
    for (let round = 0; isRunning; round++) {
      const string = `${client}-${round}`;
      try {
        const [id] = await proxy.intern([string]);
        ids.set(string, id);
        expect(await proxy.resolve([id])).toEqual([string]);
        await proxy.info();
      } catch (error) {
        failures.push(error.message);
      }
    }
  }
  const load = Promise.all(range(CLIENTS).map(keepCalling));
  const serves = (node) =>
    eventually(async () => expect((await node.stats()).strings.intern).toBeGreaterThan(20));

  try {
    for (const [index, node] of nodes.entries()) {
      await serves(node);
      expect(await node.process.stop()).toBe(0);
      nodes[index] = await spawnServer(...flags, '--port', ports[index + 1]);
    }
    for (const node of nodes) await serves(node);
  } finally {
    isRunning = false;
    await load;
  }
  expect(failures, nginx.output.slice(-2000)).toEqual([]);
  expect(await proxy.lookup([...ids.keys()])).toEqual([...ids.values()]);
});
