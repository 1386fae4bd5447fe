/* The nginx recipe in docs/scaling.md, as it stands there but for its ports. */
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { ServerProcess } from '#dist/load/server-process.js';
import { apiAt, entryLines } from '../helpers/api.js';
import { usePostgres } from '../helpers/postgres.js';
import { words } from '../helpers/random.js';
import { spawnServer, tempDirectory } from '../helpers/server.js';

const postgres = usePostgres();
const PAGE = readFileSync(join(import.meta.dirname, '../../docs/scaling.md'), 'utf8');

test('nginx sends each namespace to the node that serves it', async () => {
  const { url } = await postgres.storage();
  const shares = Array.from(PAGE.matchAll(/--namespaces '(.*?)'/g), (match) => match[1]);
  const nodes = await Promise.all(
    shares.map((share) => spawnServer('--postgres', url, '--namespaces', share)),
  );
  const ports = [await freePort(), ...nodes.map((node) => new URL(node.url).port)];
  const recipe = /```nginx\n(.*?)```/s
    .exec(PAGE)[1]
    .replace(/:707(\d)/g, (_, at) => `:${ports[at]}`);
  const cwd = tempDirectory();
  chmodSync(cwd, 0o755);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(cwd, 'nginx.conf'),
    `daemon off; pid nginx.pid; error_log stderr notice; events {}
     http { access_log off; ${folders.join(' ')} ${recipe} }`,
  );
  const command = ['-c', 'exec /usr/sbin/nginx -p "$0" -c nginx.conf 2>&1', cwd];
  const nginx = new ServerProcess('sh', command, /start worker process/);
  onTestFinished(() => nginx.stop());
  await nginx.ready;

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
