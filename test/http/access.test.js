import { createHash } from 'node:crypto';
import { once } from 'node:events';
import {
  copyFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { Transport } from '#dist/src/client/transport.js';
import { parseTokens } from '#dist/src/store/config/tokens.js';
import { authority } from '../helpers/certificates.js';
import { cli, eventually, serve, spawnServer, tempDirectory } from '../helpers/server.js';

const LEVELS = ['none', 'read', 'write', 'admin'];

/** The least access that each route needs. Those that are not `ALL` are about one namespace. */
const ALL = true;
const RULES = {
  'GET /healthz': ['none', ALL],
  'GET /readyz': ['none', ALL],
  'GET /metrics': ['read', ALL],
  'GET /v1/stats': ['read', ALL],
  'GET /v1/stats/heap': ['read', ALL],
  'GET /v1/namespaces': ['read', ALL],
  'GET /v1/backup': ['read', ALL],
  'GET /v1/backup/{name}': ['read'],
  'GET /v1/namespaces/{name}': ['read'],
  'GET /v1/strings': ['read'],
  'GET /v1/strings/{id}': ['read'],
  'GET /v1/changes': ['read'],
  'GET /v1/export': ['read'],
  'POST /v1/lookup': ['read'],
  'POST /v1/resolve': ['read'],
  'POST /v1/intern': ['write'],
  'POST /v1/import': ['write'],
  'POST /v1/delete': ['admin'],
  'POST /v1/namespaces/{name}/compact': ['admin'],
  'POST /v1/namespaces/{name}/skip': ['admin'],
  'PUT /v1/namespaces/{name}': ['admin'],
  'PATCH /v1/namespaces/{name}': ['admin'],
  'DELETE /v1/namespaces/{name}': ['admin'],
};

const entry = (access, more) => ({
  name: `ads-${access}`,
  token: `s3cret-${access}`,
  access,
  namespaces: ['ads-*'],
  ...more,
});
const tokensText = (...tokens) => JSON.stringify({ tokens });

test('every route has a rule, and every kind of token is held to it', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const sha256 = createHash('sha256').update('s3cret-admin').digest('hex');
  writeFileSync(
    path,
    `\ufeff${tokensText(entry('read'), entry('write'), entry('admin', { token: undefined, sha256 }))}`,
  );
  const { url } = await serve({ access: { kind: 'tokens-file', path, token: 'root' } });
  const send = (token, method, target) =>
    fetch(url + target, { method, headers: { authorization: `Bearer ${token}` } });
  for (const name of ['ads-1', 'hidden']) await send('root', 'PUT', `/v1/namespaces/${name}`);

  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  const routes = Object.entries(paths).flatMap(([route, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${route}`),
  );
  expect(routes.sort()).toEqual(Object.keys(RULES).sort());
  for (const [route, [needed, isForAll]] of Object.entries(RULES)) {
    const [method, pattern] = route.split(' ');
    const targetFor = (name) =>
      pattern.replace('{name}', name).replace('{id}', '0') +
      (isForAll || pattern.includes('{name}') ? '' : `?namespace=${name}`);
    for (const level of LEVELS) {
      for (const name of ['ads-1', 'hidden', 'absent']) {
        const answer = await send(`s3cret-${level}`, method, targetFor(name));
        const mayPass =
          LEVELS.indexOf(level) >= LEVELS.indexOf(needed) && (isForAll || name === 'ads-1');
        const refusal = [401, 403].find((status) => status === answer.status);
        expect(refusal, `${route} by ${level} on ${name}`).toBe(
          mayPass ? undefined : level === 'none' ? 401 : 403,
        );
        expect(await answer.text()).not.toMatch(/hidden|s3cret|"default"|--token/);
      }
    }
  }
  for (const query of ['', '?namespace=ads-1&namespace=hidden'])
    expect((await send('s3cret-admin', 'GET', `/v1/export${query}`)).status).toBe(403);
  expect(await (await send('root', 'GET', '/metrics')).text()).toMatch(
    /token_requests_total{token="ads-read",status="403"}/,
  );
});

test.each([
  tokensText(entry('read')).slice(0, -9),
  tokensText(entry('root')),
  tokensText(entry('read', { namespaces: undefined })),
  tokensText(entry('read', { acess: 'read' })),
  tokensText(entry('read', { token: undefined, sha256: createHash('sha256').digest('hex') })),
  tokensText(entry('read'), entry('read')),
  tokensText(entry('read', { create: {} })),
  ...[true, null, [], { s3cret: 1 }, { maxStrings: 's3cret' }, { maxNewPerMinute: 0 }].map(
    (create) => tokensText(entry('write', { create })),
  ),
])('a bad file of tokens is refused, and its secrets are not repeated (%#)', (text) => {
  expect(() => parseTokens(Buffer.from(text), new Map())).toThrow(/^(?!.*s3cret)/);
});

test('certificates and tokens are rotated under load, as Kubernetes does it, and no request fails', async () => {
  const [{ ca, issue }, directory] = [authority(), tempDirectory()];
  const mount = (name, { cert, key }, tokens) => {
    mkdirSync(join(directory, name));
    copyFileSync(cert, join(directory, name, 'crt'));
    copyFileSync(key, join(directory, name, 'key'));
    writeFileSync(join(directory, name, 'tokens'), tokens);
    symlinkSync(name, join(directory, 'next'));
    renameSync(join(directory, 'next'), join(directory, 'data'));
  };
  const all = (token) => entry('write', { name: token, token, namespaces: ['*'] });
  mount('1', issue('first'), tokensText(all('steady'), all('old')));
  const [cert, key, tokens] = ['crt', 'key', 'tokens'].map((name) => join(directory, 'data', name));
  const { url, process: server } = await spawnServer(
    '--ephemeral',
    '--tls-cert',
    cert,
    '--tls-key',
    key,
    '--tls-client-ca',
    ca,
    '--tokens-file',
    tokens,
  );
  const own = issue('client');
  const pems = { ca: readFileSync(ca), cert: readFileSync(own.cert), key: readFileSync(own.key) };
  const ask = (token, options = pems) => {
    const transport = new Transport({ url, token, retries: 0, ...options });
    return transport
      .fetch({ method: 'POST', path: 'v1/intern', type: 'text/plain', body: 'a' })
      .finally(() => transport.close());
  };
  const shownName = async () => {
    const socket = connect({ host: '127.0.0.1', port: new URL(url).port, ...pems });
    await once(socket, 'secureConnect');
    onTestFinished(() => socket.destroy());
    return socket.end().getPeerCertificate().subject.CN;
  };
  let isLoading = true;
  const load = Promise.all(
    [0, 1].map(async () => {
      while (isLoading) await ask('steady');
    }),
  );

  mount('2', issue('second'), tokensText(all('steady'), all('new')));
  await eventually(async () => expect(await shownName()).toBe('second'), 5000);
  await eventually(() => ask('new'), 5000);
  mount('3', { ...issue('third'), key: own.key }, '{"tokens": [');
  process.kill(server.pid, 'SIGHUP');
  await eventually(() => expect(server.output).toMatch(/new tokens can't be used/));
  await eventually(() => expect(server.output).toMatch(/key is not the certificate's/));
  expect(await shownName()).toBe('second');
  for (const token of ['old', undefined])
    await expect(ask(token)).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  isLoading = false;
  await load;

  for (const partial of [{ ca: pems.ca }, { ...pems, ca: undefined }])
    await expect(ask('new', partial)).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
  const flags = ['--url', url, '--token', 'new', '--ca', ca, '--cert', own.cert, '--key', own.key];
  expect((await cli(['intern', ...flags], { input: 'a\nb\n' })).stdout).toBe('0\n1\n');
});

test('a Unix socket is only for its user, outlives a kill, and is not taken from a live server', async () => {
  const path = join(tempDirectory(), 's');
  await (await spawnServer('--ephemeral', '--socket', path)).process.stop('SIGKILL');
  const { url } = await serve({ socket: path });
  expect([url, statSync(path).mode & 0o777]).toEqual([`unix:${path}`, 0o600]);
  await expect(serve({ socket: path })).rejects.toThrow('another server');
  expect((await cli(['intern', '--url', url], { input: 'a\n' })).stdout).toBe('0\n');
  const load = '--scenarios single --keys 100 --rounds 2'.split(' ');
  expect(await cli(['load', '--url', url, ...load])).toMatchObject({ status: 0 });
});

test('--no-auth never wins over a file of tokens in silence', async () => {
  const env = { ...process.env, INTERND_TOKEN: 'a' };
  const { stderr } = await cli(['serve', '--ephemeral', '--no-auth', '--tokens-file', 'any'], {
    env,
  });
  expect(stderr).toContain('--tokens-file or --no-auth, not both');
});
