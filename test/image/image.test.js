/*
 * Builds the Dockerfile, unchanged, with buildah and no container engine, and runs what it makes.
 * No image is pulled: a minimal Debian with Node 24 stands in for node:24-slim. It needs root.
 */
import {
  chownSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { ServerProcess } from '#dist/load/server-process.js';
import { apiAt } from '../helpers/api.js';
import { authority } from '../helpers/certificates.js';
import { eventually, run, tempDirectory } from '../helpers/server.js';

const ROOT = join(import.meta.dirname, '../..');
const CA_BUNDLE = '/etc/ssl/certs/ca-certificates.crt';
const NODE_UID = 1000;

const work = mkdtempSync(join(tmpdir(), 'internd-image-'));
/** The image's files, and its settings. */
let rootfs, config;

async function output(command, ...args) {
  const env = { ...process.env, BUILDAH_ISOLATION: 'chroot' };
  const { status, stdout, stderr } = await run(command, args, { env });
  expect(status, `${command}: ${stdout.slice(-2000)}${stderr.slice(-4000)}`).toBe(0);
  return stdout.trim();
}

const buildah = (...args) =>
  output(
    'buildah',
    '--storage-driver=vfs',
    `--root=${work}/images`,
    `--runroot=${work}/run`,
    ...args,
  );

async function commitStandIn() {
  const container = await buildah('from', 'scratch');
  const base = await buildah('mount', container);
  // In a mount namespace, so that what debootstrap mounts can't outlive it.
  await output('unshare', '--mount', 'debootstrap', '--variant=minbase', 'bookworm', base);
  const node = `node-linux-${process.arch}`;
  await output('npm', 'install', '--prefix', work, '--ignore-scripts', `${node}@24`);
  cpSync(join(work, 'node_modules', node, 'bin/node'), join(base, 'usr/local/bin/node'));
  const npm = join(realpathSync(await output('sh', '-c', 'command -v npm')), '../..');
  await output('cp', '-a', npm, join(base, 'usr/local/lib/npm'));
  await output('ln', '-s', '../lib/npm/bin/npm-cli.js', join(base, 'usr/local/bin/npm'));
  cpSync(CA_BUNDLE, join(base, CA_BUNDLE));
  await output('chroot', base, 'useradd', `--uid=${NODE_UID}`, '--create-home', 'node');
  const variables = ['PATH=/usr/local/bin:/usr/bin:/bin', `NODE_EXTRA_CA_CERTS=${CA_BUNDLE}`];
  await buildah('config', ...variables.map((each) => `--env=${each}`), container);
  await buildah('commit', '--rm', '--format=docker', container, 'docker.io/library/node:24-slim');
}

beforeAll(async () => {
  await commitStandIn();
  await buildah('bud', '--format=docker', '--pull=never', '--network=host', '--tag=internd', ROOT);
  const container = await buildah('from', '--pull=never', 'internd');
  rootfs = await buildah('mount', container);
  config = JSON.parse(await buildah('inspect', '--type=image', 'internd')).Docker.config;
});

afterAll(() => rmSync(work, { recursive: true, force: true }));

/** As an engine makes one: empty, with the owner that the image gives the directory. */
function newVolume() {
  const volume = tempDirectory();
  const { uid, gid } = statSync(join(rootfs, '/data'));
  chownSync(volume, uid, gid);
  return volume;
}

/** The arguments of `unshare` that run a command as process 1, on the image's files, read-only. */
function contained(command, volume, variables) {
  const mounts = 'mount --bind -o ro "$0" "$0" && mount --bind "$1" "$0/data"';
  const script = `${mounts} && mount -t proc proc "$0/proc" && shift && exec "$@"`;
  const settings = Object.entries(variables).map(([name, value]) => `INTERND_${name}=${value}`);
  return [
    ...['--pid', '--mount', '--fork', 'sh', '-c', script, rootfs, volume],
    ...['chroot', `--userspec=${config.User}`, rootfs],
    ...['env', '-i', '-C', config.WorkingDir, ...config.Env, ...settings, ...command],
  ];
}

async function start(volume, variables) {
  const args = contained([...config.Entrypoint, ...config.Cmd], volume, variables);
  const server = new ServerProcess('unshare', args, /is ready/);
  const ready = JSON.parse(await server.ready);
  const hostPid = Number(readFileSync(`/proc/${server.pid}/task/${server.pid}/children`, 'utf8'));
  // Killing `unshare` would leave the server running.
  let isRunning = true;
  const exited = server.exited.finally(() => (isRunning = false));
  onTestFinished(() => isRunning && process.kill(hostPid, 'SIGKILL') && exited);
  return { ready, hostPid, exited };
}

async function healthStatus(variables) {
  const [kind, ...command] = config.Healthcheck.Test;
  expect(kind).toBe('CMD');
  return (await run('unshare', contained(command, newVolume(), variables))).status;
}

test('it runs as node and as process 1, stops on SIGTERM, and keeps its strings on the volume', async () => {
  expect(Object.keys(config.Volumes)).toEqual(['/data']);
  const volume = newVolume();
  const variables = { HOST: '127.0.0.1', PORT: await freePort(), TOKEN: 'secret' };
  const api = apiAt(`http://127.0.0.1:${variables.PORT}`, { authorization: 'Bearer secret' });
  expect(await healthStatus(variables)).toBe(1);

  const first = await start(volume, variables);
  expect(first.ready.pid).toBe(1);
  expect(statSync(`/proc/${first.hostPid}`).uid).toBe(NODE_UID);
  expect(await healthStatus(variables)).toBe(0);
  expect(await api.intern(['a', 'b'])).toEqual([0, 1]);
  expect((await api.stats()).build.node).toMatch(/^24\./);
  for (const path of ['/', '/console/uplot.js', '/docs', '/metrics']) await api.ok('GET', path);
  process.kill(first.hostPid, 'SIGTERM');
  expect(await first.exited).toBe(0);

  expect(readdirSync(join(volume, 'internd-data'))).toContain('default.ilog');
  await start(volume, variables);
  expect(await api.resolve([0, 1])).toEqual(['a', 'b']);
});

test('it does not serve other machines without a token', async () => {
  const command = [...config.Entrypoint, ...config.Cmd];
  const { status, stderr } = await run('unshare', contained(command, newVolume(), {}));
  expect([status, stderr]).toEqual([1, expect.stringContaining('--token, or --no-auth')]);
});

test('the health check follows /readyz under TLS with client certificates', async () => {
  const volume = newVolume();
  const { ca, issue } = authority();
  mkdirSync(join(volume, 'tls'));
  for (const [name, path] of Object.entries({ ca, ...issue('server') })) {
    cpSync(path, join(volume, 'tls', name));
    chownSync(join(volume, 'tls', name), NODE_UID, NODE_UID);
  }
  const variables = {
    ...{ HOST: '127.0.0.1', PORT: 0, HEALTH_PORT: await freePort(), SHUTDOWN_DELAY_MS: 600_000 },
    ...{ TLS_CERT: 'tls/cert', TLS_KEY: 'tls/key', TLS_CLIENT_CA: 'tls/ca' },
  };
  const { hostPid } = await start(volume, variables);
  expect(await healthStatus(variables)).toBe(0);
  process.kill(hostPid, 'SIGTERM');
  await eventually(async () => expect(await healthStatus(variables)).toBe(1));
});
