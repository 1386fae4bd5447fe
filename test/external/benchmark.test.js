import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../helpers/server.js';

test('the benchmark runs every peer, and checks their answers', async () => {
  const main = join(import.meta.dirname, '../../dist/load/bench/main.js');
  const flags =
    '--rounds 1 --keys 4000 --only batches,resolve,sizes,small,large,single,client,scale,allocators'.split(
      ' ',
    );
  const { status, stdout, stderr } = await run(process.execPath, [main, ...flags]);
  expect([status, stderr]).toEqual([0, '']);
  for (const peer of ['Redis', 'upsert', 'a Map', 'empty Fastify', 'ioredis', '@thi.ng/malloc']) {
    expect(stdout).toContain(peer);
  }
  expect(stdout).not.toContain('Left out');
});
