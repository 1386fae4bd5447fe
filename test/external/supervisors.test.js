/*
 * The files for Kubernetes and systemd. Neither runs here, so their own tools check the files, and the
 * tests do a supervisor's part: they lay out the secrets, run the command, and send probes and signals.
 */
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { authority } from '../helpers/certificates.js';
import { examplesOf } from '../helpers/manual.js';
import { usePostgres } from '../helpers/postgres.js';
import { cli, eventually, run, tempDirectory } from '../helpers/server.js';

const ROOT = join(import.meta.dirname, '../..');
const UNIT = join(ROOT, 'deploy/systemd/internd.service');
const TOKENS = JSON.stringify({
  tokens: [{ name: 'app', token: 'secret', access: 'write', namespaces: ['*'] }],
});

const postgres = usePostgres();

/** Runs `internd` with its absolute paths put under `root`, on loopback, and on free ports. */
async function start(root, cwd, args, variables) {
  const moved = Object.entries(variables).map(([name, value]) => [
    name,
    value.replace(/^\//, `${root}/`),
  ]);
  const env = { ...Object.fromEntries(moved), INTERND_HOST: '127.0.0.1', INTERND_PORT: '0' };
  if (env.INTERND_HEALTH_PORT) env.INTERND_HEALTH_PORT = '0';
  const server = new ServerProcess(process.execPath, [INTERND, ...args], /"url":/, {
    cwd: join(root, cwd),
    env,
  });
  onTestFinished(() => server.stop('SIGKILL'));
  return { server, ...JSON.parse(await server.ready) };
}

async function intern(url, ca, input, { cert, key }) {
  const flags = ['--url', url, '--token', 'secret', '--ca', ca, '--cert', cert, '--key', key];
  return (await cli(['intern', ...flags], { input })).stdout;
}

async function kustomize(directory) {
  const { status, stdout, stderr } = await run('kubectl', ['kustomize', directory]);
  expect([status, stderr]).toEqual([0, '']);
  return parseAllDocuments(stdout).map((each) => each.toJS());
}

/** The overlay of the manual, on the given set-up. */
function overlayOn(setUp) {
  const directory = tempDirectory();
  cpSync(join(ROOT, 'deploy'), join(directory, 'deploy'), { recursive: true });
  const [overlay] = examplesOf('docs/kubernetes.md', 'yaml');
  writeFileSync(
    join(directory, 'kustomization.yaml'),
    overlay.replace('kubernetes/volume', `kubernetes/${setUp}`),
  );
  return directory;
}

/** Does what the kubelet does before it starts a container. Returns the container's environment. */
function preparePod(root, { containers: [container], volumes }, secrets) {
  for (const { name, mountPath } of container.volumeMounts) {
    mkdirSync(join(root, mountPath), { recursive: true });
    const secret = volumes.find((each) => each.name === name)?.secret;
    for (const [file, text] of Object.entries(secret ? secrets[secret.secretName] : {}))
      writeFileSync(join(root, mountPath, file), text);
  }
  const valueOf = ({ value, valueFrom }) =>
    value ?? secrets[valueFrom.secretKeyRef.name][valueFrom.secretKeyRef.key];
  return Object.fromEntries(container.env.map((each) => [each.name, valueOf(each)]));
}

test('each Service selects the pods of its own set-up, and no others', async () => {
  const all = await kustomize(join(ROOT, 'deploy/kubernetes'));
  const selectedBy = ({ spec: { selector } }) =>
    all
      .filter(({ spec }) =>
        Object.entries(selector).every(
          ([name, value]) => spec.template?.metadata.labels[name] === value,
        ),
      )
      .map(({ kind }) => kind);
  expect(all.filter(({ kind }) => kind === 'Service').map(selectedBy)).toEqual([
    ['StatefulSet'],
    ['Deployment'],
  ]);
});

test.each(['volume', 'postgres'])(
  'a pod of the %s set-up serves, and passes its probes, with client certificates',
  async (setUp) => {
    const pod = (await kustomize(overlayOn(setUp))).find(({ spec }) => spec.template).spec.template
      .spec;
    const [container] = pod.containers;
    const { ca, issue } = authority();
    const [own, client] = [issue('server'), issue('client')];
    const root = tempDirectory();
    const variables = preparePod(root, pod, {
      'internd-tls': { 'tls.crt': readFileSync(own.cert), 'tls.key': readFileSync(own.key) },
      'internd-tokens': { 'tokens.json': TOKENS },
      'internd-client-ca': { 'ca.crt': readFileSync(ca) },
      'internd-postgres': await postgres.storage(),
    });
    const delayMs = Number(variables.INTERND_SHUTDOWN_DELAY_MS ?? 0);
    expect(pod.terminationGracePeriodSeconds * 1000).toBeGreaterThanOrEqual(delayMs + 30_000);
    expect(pod.enableServiceLinks).toBe(false);

    const { server, url, healthUrl } = await start(root, '/data', container.args, variables);
    async function probe(name) {
      const { path, port } = container[name].httpGet;
      const { containerPort } = container.ports.find((each) => each.name === port);
      expect(String(containerPort)).toBe(variables.INTERND_HEALTH_PORT);
      return (await fetch(healthUrl + path)).status;
    }
    for (const name of ['startupProbe', 'readinessProbe', 'livenessProbe'])
      expect(await probe(name)).toBe(200);
    expect(await intern(url, ca, 'a\nb\n', client)).toBe('0\n1\n');
    await expect(
      new Promise((resolve, reject) =>
        get(`${url}/healthz`, { ca: readFileSync(ca) }, resolve).on('error', reject),
      ),
    ).rejects.toThrow();

    const exit = server.stop();
    if (delayMs > 0) {
      await eventually(async () => expect(await probe('readinessProbe')).toBe(503));
      expect(await probe('livenessProbe')).toBe(200);
      await server.stop('SIGKILL');
    } else expect(await exit).toBe(0);
    const next = await start(root, '/data', container.args, variables);
    expect(await intern(next.url, ca, 'b\n', client)).toBe('1\n');
  },
);

test('systemd takes the unit, and rates its exposure under 2.5 of 10', async () => {
  expect(await run('systemd-analyze', ['verify', UNIT])).toMatchObject({ status: 0, stderr: '' });
  const rated = await run('systemd-analyze', [
    'security',
    '--offline=true',
    '--threshold=25',
    UNIT,
  ]);
  expect(rated.status, rated.stdout + rated.stderr).toBe(0);
});

test("the unit's commands start, reload and stop a server, with client certificates", async () => {
  const unit = readFileSync(UNIT, 'utf8');
  const valuesOf = (key) =>
    Array.from(unit.matchAll(new RegExp(`^${key}=(.*)`, 'gm')), ([, value]) => value);
  const [ownSettings] = examplesOf('docs/deploy.md', 'ini', '## With systemd');
  const lines = [...valuesOf('Environment'), ...ownSettings.trim().split('\n')];
  const variables = Object.fromEntries(lines.map((line) => line.split('=')));
  const [cwd] = valuesOf('WorkingDirectory');
  expect(cwd).toBe(`/var/lib/${valuesOf('StateDirectory')[0]}`);

  const root = tempDirectory();
  const { ca, issue } = authority();
  const own = issue('server');
  for (const [name, path] of Object.entries({
    'server.crt': own.cert,
    'server.key': own.key,
    'ca.crt': ca,
  }))
    cpSync(path, join(root, 'etc/internd', name));
  writeFileSync(join(root, 'etc/internd/tokens.json'), TOKENS);
  mkdirSync(join(root, cwd), { recursive: true });

  const args = valuesOf('ExecStart')[0].replace('/usr/bin/env internd ', '').split(' ');
  const { server, url, healthUrl } = await start(root, cwd, args, variables);
  expect((await fetch(`${healthUrl}/readyz`)).status).toBe(200);
  expect(await intern(url, ca, 'a\n', issue('client'))).toBe('0\n');
  await run('sh', ['-c', valuesOf('ExecReload')[0]], { env: { MAINPID: String(server.pid) } });
  await eventually(() => expect(server.output).toContain('Reloaded the certificate'));
  expect(await server.stop()).toBe(0);
});
