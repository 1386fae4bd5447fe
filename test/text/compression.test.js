/* gzip and zstd, in files and in bodies: what they may cost, and what is said at the limits. */
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { decompressed } from '#dist/src/wire/text/compression.js';
import { unzstd, zstd } from '#dist/src/wire/text/zstd.js';
import { range, words } from '../helpers/random.js';
import { post, rawClient } from '../helpers/raw.js';
import { eventually, run, serve } from '../helpers/server.js';
import * as z from '../helpers/zstd.js';

const MIB = 2 ** 20;
const bytesOf = (...parts) => Buffer.concat(parts);
const read = (...chunks) => text(decompressed(chunks));
const EMPTY_FRAME = bytesOf(z.frameHeader(23), z.rawBlock('', true));

async function send(api, encoding, bytes, path = '/v1/intern') {
  const response = await fetch(api.url + path, {
    method: 'POST',
    headers: { 'content-type': 'text/plain', 'content-encoding': encoding },
    // A stream is sent in chunks, so it states no length.
    body: new Blob([bytes]).stream(),
    duplex: 'half',
  });
  return [response.status, await response.text()];
}

async function stall(api, encoding, bytes, path = '/v1/intern') {
  const socket = await rawClient(api, post(path, MIB, '', `Content-Encoding: ${encoding}\r\n`));
  socket.write(bytes);
  return socket;
}

const inflightBytes = async (api) => (await api.stats()).inflightBytes;

test.each(['gzip', 'zstd'])('damaged %s is refused or read whole, within caps', async (format) => {
  const runs = Number(process.env.FUZZ_RUNS ?? 200);
  const args = [join(import.meta.dirname, 'fuzz-compression.js'), format, runs];
  const { stdout, stderr } = await run(process.execPath, args, { timeout: 300 * runs });
  expect(stderr).toBe('');
  const { read, refused, peakKiB } = JSON.parse(stdout);
  expect([read + refused, read > runs / 8, refused > runs / 2]).toEqual([runs, true, true]);
  expect(peakKiB).toBeLessThan(256 * 1024);
});

test.each([28, 31])('a short frame of --long=%i is read, in little memory', async (windowLog) => {
  const frame = bytesOf(z.frameHeader(windowLog), z.rawBlock('abcdef'), z.repeatBlock(6));
  const held = [];
  expect(await text(unzstd([frame], { onMemory: (bytes) => held.push(bytes) }))).toBe('abcdefabc');
  expect(Math.max(...held)).toBeLessThan(4 * MIB);
});

test('a frame that needs more than any decoder offers says so', async () => {
  await expect(read(bytesOf(z.frameHeader(32), z.rawBlock('a', true)))).rejects.toThrow(
    /window of 4096 MiB, and the limit here is 2048 MiB/,
  );
  const withDictionary = Buffer.from('28b52ffd010007010000', 'hex');
  await expect(read(withDictionary)).rejects.toThrow('with a zstd dictionary');
});

test('a file may have a member or a frame for each line, but not nothing without end', async () => {
  const frame = bytesOf(z.frameHeader(20), z.rawBlock('a\n', true));
  for (const part of [gzipSync('a\n'), frame])
    expect(await read(z.repeated(part, 2500))).toBe('a\n'.repeat(2500));
  for (const parts of [
    [gzipSync('a\n'), ...Array(65).fill(Buffer.alloc(MIB))],
    Array(65).fill(z.skippableFrame(MIB)),
  ])
    await expect(read(...parts)).rejects.toThrow('over the limit of 64 MiB');
});

test('the event loop turns while one chunk is decoded', async () => {
  let turns = 0;
  const timer = setInterval(() => turns++, 0);
  onTestFinished(() => clearInterval(timer));
  await read(EMPTY_FRAME);
  turns = 0;
  await read(z.repeated(z.skippableFrame(0), 30_000));
  expect(turns).toBeGreaterThan(0);
});

test('a body that inflates to nothing is refused', async () => {
  const api = await serve({ workers: 1 });
  for (const [encoding, bytes, path] of [
    ['zstd', z.repeated(EMPTY_FRAME, 3000)],
    ['zstd', bytesOf(z.frameHeader(23), z.repeated(z.rawBlock(''), 130_000))],
    ['zstd', z.skippableFrame(5 * MIB), '/v1/import'],
    ['gzip', z.repeated(gzipSync(''), 250_000), '/v1/import'],
    ['gzip', bytesOf(gzipSync('a'), Buffer.alloc(5 * MIB))],
  ]) {
    const refusal = [400, expect.stringContaining('over the limit of 4 MiB')];
    expect(await send(api, encoding, bytes, path)).toEqual(refusal);
  }
});

test('a body is within its limit both as it is sent and as it inflates', async () => {
  const api = await serve({ workers: 1, maxBodyBytes: MIB, maxInflightBytes: 3 * MIB });
  const bomb = bytesOf(z.frameHeader(23), z.repeated(z.runBlock('a'), 9000), z.runBlock('a', true));
  expect((await send(api, 'zstd', bomb))[0]).toBe(413);
  expect((await send(api, 'zstd', z.skippableFrame(2 * MIB)))[0]).toBe(413);
  expect(await send(api, 'zstd', bytesOf(z.frameHeader(24), z.rawBlock('a', true)))).toEqual([
    400,
    expect.stringContaining('window of 16 MiB, and the limit here is 8 MiB'),
  ]);
  // The decoder of this one counts for more than the bound, but it is the only request.
  const strings = words(1000, 'x'.repeat(900)).join('\n');
  expect((await send(api, 'zstd', await zstd(Buffer.from(strings))))[0]).toBe(200);
});

test.each(['/v1/intern', '/v1/import'])(
  'the windows of stalled bodies to %s are counted, and are given back',
  async (path) => {
    const api = await serve({ workers: 1, maxInflightBytes: 64 * MIB, maxBodyBytes: 16 * MIB });
    const idleBytes = await inflightBytes(api);
    const opening = bytesOf(z.frameHeader(23), z.repeated(z.hollowBlock(), 70));
    const sockets = await Promise.all(range(10).map(() => stall(api, 'zstd', opening, path)));
    const answers = [];
    for (const socket of sockets) socket.on('data', (bytes) => answers.push(String(bytes)));
    await eventually(() => expect(answers.join()).toContain('OVERLOADED'));
    expect(await inflightBytes(api)).toBeGreaterThan(8 * MIB);
    for (const socket of sockets) socket.destroy();
    await eventually(async () => expect(await inflightBytes(api)).toBe(idleBytes));
  },
);

test('a stalled body that has sent little holds little', async () => {
  const api = await serve({ workers: 1 });
  const opening = bytesOf(z.frameHeader(23), z.repeated(z.runBlock('a'), 63));
  for (let count = 0; count < 20; count++) await stall(api, 'zstd', opening);
  await stall(api, 'gzip', gzipSync('a').subarray(0, 12));
  await eventually(async () => expect(await inflightBytes(api)).toBeGreaterThan((21 * MIB) / 8));
  expect(await inflightBytes(api)).toBeLessThan(4 * MIB);
  expect(await send(api, 'zstd', await zstd(Buffer.from('a\n')))).toEqual([200, '0\n']);
});
