/* The nginx recipe in docs/scaling.md, as it stands there but for its ports. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { apiAt, entryLines } from '../helpers/api.js';
import { examplesOf } from '../helpers/manual.js';
import { startNginx } from '../helpers/nginx.js';
import { usePostgres } from '../helpers/postgres.js';
import { words } from '../helpers/random.js';
import { spawnServer } from '../helpers/server.js';

const postgres = usePostgres();
const PAGE = readFileSync(join(import.meta.dirname, '../../docs/scaling.md'), 'utf8');

test('nginx sends each namespace to the node that serves it', async () => {
  const { url } = await postgres.storage();
  const shares = Array.from(PAGE.matchAll(/--namespaces '(.*?)'/g), (match) => match[1]);
  const nodes = await Promise.all(
    shares.map((share) => spawnServer('--postgres', url, '--namespaces', share)),
  );
  const ports = [await freePort(), ...nodes.map((node) => new URL(node.url).port)];
  await startNginx(examplesOf('docs/scaling.md', 'nginx')[0], ports);

  const proxy = apiAt(`http://127.0.0.1:${ports[0]}`);
  const strings = words(200_000);
  for (const name of ['tenant.acme', 'tenant.zed', 'default']) {
    await proxy.put(name, {});
    expect((await proxy.intern(strings, name)).at(-1)).toBe(strings.length - 1);
    expect(await proxy.export(name)).toBe(entryLines(strings));
    await proxy.ok('POST', `/v1/namespaces/${name}/compact`);
  }
  const namesOn = async (node) =>
    (await node.ok('GET', '/v1/namespaces')).json.namespaces.map(({ name }) => name);
  expect(await Promise.all(nodes.map(namesOn))).toEqual([
    ['tenant.acme'],
    ['default', 'tenant.zed'],
  ]);
});
