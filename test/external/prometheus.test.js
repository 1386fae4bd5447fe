import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { ServerProcess } from '#dist/load/server-process.js';
import { Client } from '#dist/src/client/index.js';
import { authority } from '../helpers/certificates.js';
import { apiAt } from '../helpers/api.js';
import { words } from '../helpers/random.js';
import { eventually, fileStorage, run, serve, tempDirectory } from '../helpers/server.js';

const DEPLOY = join(import.meta.dirname, '../../deploy');
const PASSES = expect.objectContaining({ status: 0 });

/** The shipped config, aimed at this server alone. */
function configFor(url, token, ca) {
  const directory = tempDirectory();
  const config = readFileSync(join(DEPLOY, 'prometheus/prometheus.yml'), 'utf8')
    .replace('/run/secrets/tls_ca', ca)
    .replace('server_name: internd', 'server_name: 127.0.0.1')
    .replace('/run/secrets', directory)
    .replace('internd:7070', new URL(url).host)
    .replace('scrape_interval: 5s', 'scrape_interval: 1s');
  writeFileSync(join(directory, 'whole.yml'), config);
  writeFileSync(join(directory, 'static.yml'), config.replace(/dns_sd_configs.*/, ''));
  writeFileSync(join(directory, 'internd_read_token'), token);
  copyFileSync(join(DEPLOY, 'prometheus/alerts.yml'), join(directory, 'alerts.yml'));
  return directory;
}

test.each(['smp', 'locked'])('promtool accepts the metrics under %s', async (allocator) => {
  const api = await serve({ allocator });
  await api.put('default', { maxStrings: 9000, maxBytes: 90_000 });
  await api.intern(words(5000));
  const input = (await api.ok('GET', '/metrics')).text;
  expect(await run('promtool', ['check', 'metrics'], { input })).toEqual(PASSES);
});

test('promtool accepts the config, and the rules pass their tests', async () => {
  const config = join(configFor('http://127.0.0.1:1', 'token', authority().ca), 'whole.yml');
  expect(await run('promtool', ['check', 'config', config])).toEqual(PASSES);
  const cwd = join(DEPLOY, 'prometheus');
  expect(await run('promtool', ['test', 'rules', 'alerts.test.yml'], { cwd })).toEqual(PASSES);
});

test('under load, a real Prometheus has data for every panel and alert', async () => {
  const access = { kind: 'token', token: 'write', readToken: 'read' };
  const { ca, issue } = authority();
  const { url, engine } = await serve({
    access,
    tls: issue('server'),
    storage: fileStorage(),
    allocator: 'smp',
  });
  const api = new Client({ url, token: 'write', ca: readFileSync(ca) });
  await engine.put('default', { maxStrings: 1e8, maxBytes: 1e9 });
  for (const name of words(15)) await engine.put(name, { maxStrings: 1, maxBytes: 1 });

  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--config.file=static.yml', '--storage.tsdb.path=data'];
  const prometheus = new ServerProcess(
    'prometheus',
    [...flags, `--web.listen-address=${address}`],
    /ready to receive web requests/,
    { cwd: configFor(url, 'read', ca) },
  );
  onTestFinished(() => prometheus.stop('SIGKILL'));
  await prometheus.ready;

  const { panels } = JSON.parse(readFileSync(join(DEPLOY, 'grafana/dashboard.json')));
  const alerts = readFileSync(join(DEPLOY, 'prometheus/alerts.yml'), 'utf8');
  const queries = [
    ...panels.flatMap((panel) => panel.targets.map((target) => target.expr)),
    ...alerts.match(/internd_\w+/g),
  ];
  expect(queries.length).toBeGreaterThan(25);
  let round = 0;
  for (const written of queries) {
    const query = written
      .replaceAll('$instance', '.+')
      .replaceAll('$__rate_interval', '1m')
      .replaceAll('$__range', '5m');
    await eventually(async () => {
      await api.intern(words(200, `${round++}-`));
      const path = `/api/v1/query?${new URLSearchParams({ query })}`;
      const { result } = (await apiAt(`http://${address}`).ok('GET', path)).json.data;
      const numbers = result.map(({ value }) => Number(value[1])).filter(Number.isFinite);
      expect(numbers, query).not.toEqual([]);
      const shown = new Set(result.map(({ metric }) => metric.namespace));
      if (!/^\w+$/.test(query)) expect(shown.size, query).toBeLessThanOrEqual(10);
    });
  }
});
