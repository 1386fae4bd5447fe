import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { IdCheck } from '#dist/load/id-check.js';
import { corpusKeys, generatedKeys } from '#dist/load/keys.js';
import { INTERND } from '#dist/load/server-process.js';
import { runWorkload } from '#dist/load/threads/run.js';
import { TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';
import { apiAt } from '../helpers/api.js';
import {
  cli,
  eventually,
  FAULTY_WORKER,
  serve,
  spawnServer,
  tempDirectory,
} from '../helpers/server.js';

const TINY = ['--rounds', '2', '--keys', '2000', '--batch', '100', '--duration-ms', '10'];

function corpus(content) {
  const path = join(tempDirectory(), 'corpus.txt');
  writeFileSync(path, content);
  return path;
}

test('it compares the choices on every scenario and workload, and writes a report', async () => {
  const out = join(tempDirectory(), 'report');
  const { status, stdout, stderr } = await cli(['load', ...TINY, '--durable', '--out', out]);
  expect([status, stderr]).toEqual([0, '']);
  const { sections, recommendation } = JSON.parse(readFileSync(join(out, 'report.json')));
  expect(sections.map(({ name, rows }) => `${name} ${rows.length}`).join()).toBe(
    'new 2,known 2,zipf 2,single 2,namespaces 2,mixed 2,tenants 2,churn 3,server 2,pipeline 2,requests 4',
  );
  for (const row of sections.flatMap(({ rows }) => rows)) {
    expect(row.samples).toHaveLength(2);
    expect(row.leakedBytes).toBe(row.choice.startsWith('Buffer') ? null : 0);
  }
  expect(stdout).toContain(recommendation);
  expect(readFileSync(join(out, 'report.html'), 'utf8')).toContain(recommendation);
});

test('with --url it leaves the server as it found it', async () => {
  const { url } = await serve({ access: { kind: 'token', token: 'secret' }, allocator: 'smp' });
  expect((await cli(['load', '--url', url, ...TINY])).stderr).toContain('token is missing');
  expect((await cli(['load', '--url', url, '--token', 'secret', ...TINY])).status).toBe(0);
  const { namespaces, strings } = await apiAt(url, { authorization: 'Bearer secret' }).stats();
  expect(namespaces).toMatchObject([{ name: 'default', strings: 0 }]);
  expect(strings.created).toBeGreaterThan(8000);
});

test('when it is interrupted, it drops its own namespaces and no others', async () => {
  const api = await serve();
  await api.put('load-mine');
  const names = () => api.engine.loaded.map(({ name }) => name).sort();
  const load = spawn(
    process.execPath,
    [INTERND, 'load', '--url', api.url, '--scenarios', 'tenants'],
    { stdio: 'ignore' },
  );
  onTestFinished(() => load.kill('SIGKILL'));
  await eventually(() => expect(names().length).toBeGreaterThan(9));
  load.kill('SIGINT');
  expect([(await once(load, 'exit'))[0], names()]).toEqual([130, ['default', 'load-mine']]);
});

test("it reports a server's leak, and fails", async () => {
  const api = await serve({ allocator: 'smp', scratchAllocator: 'arena' }, FAULTY_WORKER);
  await api.intern(['!leak']);
  const { status, stdout } = await cli(['load', '--url', api.url, '--scenarios', 'new', ...TINY]);
  expect([status, stdout]).toEqual([1, expect.stringContaining('leaked memory')]);
});

test.each(TABLE_ALLOCATORS)('%s gives everything back after frees across threads', async (name) => {
  const plan = { threads: 3, durationMs: 20, seed: 1 };
  const sample = await runWorkload('server', { kind: 'table', name }, plan);
  expect([sample.peakBytes > 0, sample.leakedBytes]).toEqual([true, 0]);
});

test('new keys never repeat, also when a corpus runs out', async () => {
  expect(new Set(generatedKeys(7)(200_000)).size).toBe(200_000);
  const clean = (await corpusKeys(corpus('a\nb\na~1\n'), undefined, 1))(50);
  expect(new Set(clean).size).toBe(50);
  const saved = Buffer.from('\ufeffa\r\n\r\nb\r\na\r\na~1', 'utf16le');
  expect((await corpusKeys(corpus(saved), undefined, 1))(50)).toEqual(clean);
  await expect(corpusKeys(corpus('\n'), undefined, 1)).rejects.toThrow('has no keys');
});

test.each([
  ['a changed id', [0], [2]],
  ['a shared id', [2], [1]],
  ['a gap', [2], [3]],
  ['a miss', [0], [null]],
  ['a short answer', [0, 1], [0]],
])('the check of ids finds %s', (_, keys, ids) => {
  const check = new IdCheck(5);
  check.see([0, 1, 0], [0, 1, 0]);
  check.checkDense();
  expect(() => [check.see(keys, ids), check.checkDense()]).toThrow();
});

async function reportOf(...flags) {
  const out = tempDirectory();
  const result = await cli(['load', ...flags, '--out', out]);
  const path = join(out, 'report.json');
  return { ...result, path, ...JSON.parse(readFileSync(path)) };
}

test('at a fixed rate, a server that stands still for one second in three shows it', async () => {
  const { url, process: server } = await spawnServer('--ephemeral');
  let isDone = false;
  const flags = '--scenarios single --rate 150 --rate-seconds 6 --rounds 2 --keys 20000'.split(' ');
  const running = reportOf('--url', url, ...flags).finally(() => (isDone = true));
  while (!isDone) {
    await sleep(2000);
    process.kill(server.pid, 'SIGSTOP');
    await sleep(1000);
    process.kill(server.pid, 'SIGCONT');
  }
  const [{ rate, rows }] = (await running).sections;
  expect(rate).toBe(150);
  expect(rows[0].p99Ms).toBeGreaterThan(850);
  expect(rows[0].p50Ms).toBeLessThan(rows[0].p99Ms / 4);
  expect(rows[0].maxMs).toBeGreaterThanOrEqual(rows[0].p999Ms);
});

test('a rate that can’t be kept is said to be so', async () => {
  // 8,000 requests fall due in 80 ms, several times what Node's HTTP can carry.
  const rates = '--rate 10,100000 --rate-seconds 1 --keys 2000'.split(' ');
  const flags = '--allocators debug --workers 1 --scenarios single --rounds 2'.split(' ');
  const { sections, path } = await reportOf(...rates, ...flags);
  expect(sections.map(({ verdict }) => /could not keep up/.test(verdict))).toEqual([false, true]);
  expect(readFileSync(path.replace('.json', '.html'), 'utf8')).toContain('latency against rate');
});

test('tenants tells an allocator that reuses memory from one that does not', async () => {
  const flags = '--scenarios tenants --workloads none --rounds 2 --keys 24000'.split(' ');
  const report = await reportOf('--allocators', 'smp,arena', ...flags);
  const [smp, arena] = report.sections[0].rows;
  expect(arena.heldBytes).toBeGreaterThan(3 * smp.heldBytes);
  expect(report.sections[0].verdict).toMatch(/memory held afterwards, smp has/);
  expect([smp.callsPerRequest > 1, smp.allocatorShare > 0 && smp.allocatorShare < 1]).toEqual([
    true,
    true,
  ]);
});

test('--baseline fails when a choice needs more memory than it did', async () => {
  const flags = '--allocators arena --scenarios new --workloads none --rounds 2 --keys 80000';
  const { path, settings, sections } = await reportOf(...flags.split(' '));
  const [row] = sections[0].rows;
  const against = (changes, ...more) => {
    const samples = row.samples.map((sample) => ({ ...sample, perSecond: 1, ...changes }));
    const rows = [{ ...row, samples }];
    writeFileSync(path, JSON.stringify({ settings, sections: [{ ...sections[0], rows }] }));
    return cli(['load', ...flags.split(' '), '--baseline', path, ...more]);
  };
  expect(await against({})).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Nothing is worse'),
  });
  expect(await against({ peakBytes: 1000 })).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/arena, in new: .*memory.* went from/),
  });
  expect((await against({}, '--keys', '500')).stderr).toContain('Use the same flags');
  expect((await against({}, '--baseline', corpus('{}'))).stderr).toContain('is no report.json');
});
