/* A server that is told that it has 512 MiB and 64 cores, as in a small container on a large host. */
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { INTERND, ServerProcess } from '#dist/load/server-process.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { apiAt, TEXT } from '../helpers/api.js';
import { range } from '../helpers/random.js';
import { tempDirectory } from '../helpers/server.js';

const LIMIT_BYTES = 512 * MIB;
const LINE_BYTES = 200;

// A test can't make a cgroup, so it replaces what Node reports of one, and measures the peak itself.
const PRETEND = `import os from 'node:os'; import { syncBuiltinESMExports } from 'node:module';
  os.availableParallelism = () => 64; syncBuiltinESMExports();
  process.constrainedMemory = () => ${LIMIT_BYTES};`;

async function serveInContainer(...flags) {
  const args = [
    `--import=data:text/javascript,${PRETEND}`,
    INTERND,
    'serve',
    '--port',
    '0',
    ...flags,
  ];
  const server = new ServerProcess(process.execPath, args, /"url":/);
  onTestFinished(() => server.stop('SIGKILL'));
  const ready = JSON.parse(await server.ready);
  return { ...apiAt(ready.url), ready, server };
}

function newLines(sizeBytes) {
  const lines = Buffer.from(randomBytes((sizeBytes * 3) / 4).toString('base64'));
  for (let at = LINE_BYTES; at < lines.length; at += LINE_BYTES) lines.write('\n', at);
  return lines;
}

test.runIf(process.platform === 'linux')(
  'with default flags, a full heap, a compaction and the largest requests fit',
  async () => {
    const api = await serveInContainer('--data-dir', tempDirectory());
    for (const path of ['/metrics', '/docs']) await api.ok('GET', path);
    let status;
    do ({ status } = await api.send('POST', '/v1/intern', newLines(MIB), TEXT));
    while (status === 200);
    expect(status).toBe(507);
    await api.delete({ id: 0 });
    await api.compact();

    const { maxBodyBytes } = api.ready;
    const ids = range(Math.floor((1.9 * maxBodyBytes) / LINE_BYTES)).join('\n');
    for (const [route, body, expected] of [
      ['lookup', newLines(60 * MIB), 413],
      ['lookup', newLines(maxBodyBytes), 200],
      ['resolve', ids, 200],
    ]) {
      const statuses = new Set();
      const send = async () =>
        statuses.add((await api.send('POST', `/v1/${route}`, body, TEXT)).status);
      await Promise.all(range(expected === 200 ? 8 : 4).map(() => send().then(send)));
      await send();
      expect([...statuses].filter((each) => each < 500)).toEqual([expected]);
    }
    const [, peakKib] = /VmHWM:\s*(\d+)/.exec(
      readFileSync(`/proc/${api.server.pid}/status`, 'utf8'),
    );
    expect(peakKib * 1024).toBeLessThan(LIMIT_BYTES);
    expect(api.server.output).not.toContain('may come to use');
  },
);

test("flags that can't fit get a warning at the start", async () => {
  const { server } = await serveInContainer('--ephemeral', '--memory', '400MiB');
  expect(server.output).toMatch(/"level":40.*--memory 400MiB.*it has 512MiB/);
});
