import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { apiAt } from '../helpers/api.js';
import { authority } from '../helpers/certificates.js';
import { eventually, serve, spawnServer } from '../helpers/server.js';

const SEND = { HTTP: httpRequest, HTTPS: httpsRequest };

test('during --shutdown-delay-ms, /readyz fails on both ports, and requests still work', async () => {
  const flags = '--ephemeral --workers 1 --health-port 0 --shutdown-delay-ms 600000'.split(' ');
  const api = await spawnServer(...flags);
  const probes = apiAt(JSON.parse(await api.process.ready).healthUrl);
  expect((await api.ok('GET', '/readyz')).headers.get('connection')).toBe('keep-alive');
  await probes.ok('GET', '/readyz');
  expect((await probes.send('GET', '/v1/stats')).json.code).toBe('UNKNOWN_ROUTE');

  void api.process.stop();
  await eventually(async () => expect((await api.send('GET', '/readyz')).status).toBe(503));
  expect((await probes.send('GET', '/readyz')).json.code).toBe('OVERLOADED');
  for (const each of [api, probes]) await each.ok('GET', '/healthz');
  const { json, headers } = await api.ok('POST', '/v1/intern', { string: 'a' });
  expect([json.id, headers.get('connection')]).toEqual([0, 'close']);
});

test.each(['HTTP', 'HTTPS'])(
  'a request from before the stop is told to close, in %s',
  async (kind) => {
    const { ca, issue } = authority();
    const server = await serve({ workers: 1, tls: kind === 'HTTPS' ? issue('server') : undefined });
    const request = SEND[kind](`${server.url}/v1/intern`, {
      method: 'POST',
      headers: { 'content-type': 'text/plain', connection: 'keep-alive', expect: '100-continue' },
      ca: readFileSync(ca),
    });
    await once(request, 'continue');
    const closed = server.close();
    const [response] = await once(request.end('a\n'), 'response');
    expect([await text(response), response.headers.connection]).toEqual(['0\n', 'close']);
    await closed;
  },
);

test.each(['HTTP', 'HTTPS'])(
  'connections that wait to be accepted at the signal are answered, in %s',
  async (kind) => {
    const { ca, issue } = authority();
    const { cert, key } = issue('server');
    const tls = kind === 'HTTPS' ? ['--tls-cert', cert, '--tls-key', key] : [];
    const api = await spawnServer('--ephemeral', '--workers', '1', ...tls);
    process.kill(api.process.pid, 'SIGSTOP');
    const requests = Array.from({ length: 20 }, () =>
      SEND[kind](`${api.url}/v1/namespaces`, { ca: readFileSync(ca) }).end(),
    );
    await Promise.all(
      requests.map((each) =>
        once(each, 'socket').then(([socket]) => socket.connecting && once(socket, 'connect')),
      ),
    );
    const exit = api.process.stop();
    process.kill(api.process.pid, 'SIGCONT');
    const statusOf = async (request) => (await once(request, 'response'))[0].resume().statusCode;
    expect(await Promise.all(requests.map(statusOf))).toEqual(Array(20).fill(200));
    expect(await exit).toBe(0);
  },
);
