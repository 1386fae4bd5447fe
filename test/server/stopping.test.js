import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { createServer, request as httpsRequest } from 'node:https';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { manageConnections } from '#dist/src/server/http/connections.js';
import { apiAt } from '../helpers/api.js';
import { authority } from '../helpers/certificates.js';
import { eventually, serve, spawnServer } from '../helpers/server.js';

const SEND = { HTTP: httpRequest, HTTPS: httpsRequest };
const TLS_HANDSHAKE_RECORD = 22;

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

test.each(['HTTP', 'HTTPS'])(
  'a stop closes connections that have sent nothing, and waits for an older request, in %s',
  async (kind) => {
    const { ca, issue } = authority();
    const server = await serve({ workers: 1, tls: kind === 'HTTPS' ? issue('server') : undefined });
    const running = SEND[kind](`${server.url}/v1/intern`, {
      method: 'POST',
      headers: { 'content-type': 'text/plain', expect: '100-continue' },
      ca: readFileSync(ca),
    });
    await once(running, 'continue');
    const where = { host: '127.0.0.1', port: Number(new URL(server.url).port) };
    // It would not close its own side, as a client that has lost its network would not.
    const silent = connect({ ...where, allowHalfOpen: true });
    await once(silent, 'connect');
    const sockets = [silent];
    if (kind === 'HTTPS') {
      sockets.push(connectTls({ ...where, ca: readFileSync(ca) }));
      await once(sockets[1], 'secureConnect');
    }
    for (const socket of sockets) onTestFinished(() => void socket.destroy());
    const closed = server.close();
    await Promise.all(sockets.map((socket) => once(socket.resume(), 'end')));
    const [response] = await once(running.end('a\n'), 'response');
    expect(await text(response)).toBe('0\n');
    await closed;
  },
);

test('the end of the grace closes a connection whose handshake was begun and left', async () => {
  const server = createServer();
  manageConnections(server, 60_000);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect(server.address().port, '127.0.0.1').on('error', () => undefined);
  socket.write(Uint8Array.of(TLS_HANDSHAKE_RECORD));
  const [accepted] = await once(server, 'connection');
  await eventually(() => expect(accepted.bytesRead).toBe(1));
  server.close().closeAllConnections();
  const wasClosed = accepted.destroyed;
  socket.destroy();
  expect(wasClosed).toBe(true);
});
