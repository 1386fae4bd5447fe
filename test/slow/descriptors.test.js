/* What a server loads on first use is first asked for while it has no file descriptors to spare. */
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { eventually } from '../helpers/server.js';

const MAX_DESCRIPTORS = 128;

/** One frame, with a raw block of "a\n". */
const ZSTD = Buffer.from('28b52ffd2002110000610a', 'hex');

const CALLS = [
  ...['/metrics', '/openapi.json', '/docs', '/docs/static/swagger-ui.css'].map((path) => [path]),
  ...['/', '/console/uplot.js', '/v1/strings?limit=1'].map((path) => [path]),
  ['/v1/intern', ZSTD, { 'content-type': 'text/plain', 'content-encoding': 'zstd' }],
  ['/v1/intern', 'a\n', { 'content-type': 'text/plain; charset=windows-1252' }],
  ['/v1/intern', 'a\n'.repeat(200_000), { 'content-type': 'text/plain; charset=shift_jis' }],
];

test.runIf(process.platform === 'linux').each([
  ['nothing is loaded', 0, false],
  ['the validator is loaded', 0, true],
  ['the validator is loaded', 9, true],
])('when %s and %i are free, all works once the shortage is over', async (_, free, isWarm) => {
  const command = [process.execPath, INTERND, 'serve', '--ephemeral', '--port=0', '--workers=1'];
  const script = `ulimit -n ${MAX_DESCRIPTORS} && exec "$@"`;
  const server = new ServerProcess('sh', ['-c', script, 'sh', ...command], /"url":/);
  onTestFinished(() => server.stop('SIGKILL'));
  const { url } = JSON.parse(await server.ready);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  async function statusOf(path, body, headers) {
    const sent = request(url + path, { agent, headers, method: body ? 'POST' : 'GET' }).end(body);
    const [response] = await once(sent, 'response');
    await once(response.resume(), 'end');
    return response.statusCode;
  }
  // One that was inherited may have a number past the limit, and takes no place under it.
  const openCount = () =>
    readdirSync(`/proc/${server.pid}/fd`).filter((name) => Number(name) < MAX_DESCRIPTORS).length;
  // The workers open and close files while they start.
  await eventually(async () => {
    const before = openCount();
    await statusOf('/v1/stats');
    await sleep(200);
    expect(openCount()).toBe(before);
  });
  if (isWarm) await statusOf('/v1/lookup', 'a\n'.repeat(200_000), { 'content-type': 'text/plain' });

  const idle = Array.from({ length: MAX_DESCRIPTORS - free - openCount() }, () =>
    connect(new URL(url).port, '127.0.0.1').on('error', () => undefined),
  );
  await eventually(() => expect(openCount()).toBe(MAX_DESCRIPTORS - free), 20_000);
  const during = [];
  for (const call of CALLS) during.push(await statusOf(...call));
  expect(
    during.filter((status) => status !== 200 && status !== 503),
    String(during),
  ).toEqual([]);
  if (free === 0) expect(during).toContain(503);

  for (const socket of idle) socket.destroy();
  await eventually(() => expect(openCount()).toBeLessThan(MAX_DESCRIPTORS - 20));
  for (const call of CALLS) expect(await statusOf(...call), call[0]).toBe(200);
});
