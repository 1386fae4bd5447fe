import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { decodeHeader, encodeFrameHead, HEADER_BYTES } from '#dist/src/log/file/format.js';
import { entryLines } from '../helpers/api.js';
import { mutated } from '../helpers/codec.js';
import { storeOn } from '../helpers/ledger.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { range } from '../helpers/random.js';
import { cli, fileStorage, recordingReporter, serve, tempDirectory } from '../helpers/server.js';

const BATCHES = [['one', 'two'], ['SEAL'], ['four', 'five', 'six']];
const STRINGS = BATCHES.flat();
const SEAL_BYTES = 24;
const TIMELINE_SEAL_BYTES = 32;
const FUZZ = { numRuns: Number(process.env.FUZZ_RUNS ?? 400) };
const REFUSAL = /default\.ilog can't be read at offset (\d+), .* nothing was changed/;

let whole;
/** The file's size when it was new, and after each batch. */
const sizes = [];

async function writeLog() {
  const disk = new ModelDisk();
  const api = await serve({ storage: fileStorage() }, { disk });
  for (const batch of [[], ...BATCHES]) {
    await api.intern(batch);
    sizes.push((whole = disk.files['default.ilog']).length);
  }
}

/** What recovery makes of a file. A refusal must leave it alone, and a recovery must be final. */
async function recover(bytes, directory) {
  const disk = new ModelDisk({ 'default.ilog': bytes });
  const reporter = recordingReporter();
  const store = await storeOn(disk, directory, reporter).catch((error) => error);
  if (store instanceof Error) {
    expect(store.message).toMatch(REFUSAL);
    expect(disk.files).toEqual({ 'default.ilog': bytes });
    return { refusedAt: Number(REFUSAL.exec(store.message)[1]), message: store.message };
  }
  expect(await storeOn(disk, directory, reporter)).toEqual(store);
  return { strings: [...store.values()][0], warnings: reporter.messages };
}

function flipped(at, mask = 0xff) {
  const bytes = Buffer.from(whole);
  bytes[at] ^= mask;
  return bytes;
}

beforeEach(async () => {
  if (!whole) await writeLog();
});

test('a log cut at any length keeps its whole batches, and says what it trimmed', async () => {
  const directory = tempDirectory();
  for (const length of range(whole.length)) {
    const result = await recover(whole.subarray(0, length), directory);
    // A new file is synced before it gets its name, so no crash can cut that much of it.
    if (length < sizes[0]) {
      expect(result.refusedAt).toBeLessThanOrEqual(length);
      continue;
    }
    const kept = BATCHES.filter((_, index) => sizes[index + 1] - SEAL_BYTES <= length).flat();
    const isBetweenFrames =
      length === sizes[0] + TIMELINE_SEAL_BYTES ||
      sizes.includes(length) ||
      sizes.includes(length + SEAL_BYTES);
    const warnings = isBetweenFrames ? [] : [expect.stringContaining('Trimmed a torn last write')];
    expect(result).toEqual({ strings: kept, warnings });
  }
});

test.each([0x01, 0x80, 0xff])('no byte flipped by %i loses or changes a string', async (mask) => {
  const directory = tempDirectory();
  for (const at of range(whole.length)) {
    const result = await recover(flipped(at, mask), directory);
    if (at < whole.length - SEAL_BYTES) expect(result.refusedAt).toBeLessThanOrEqual(at);
    else expect(result).toEqual({ strings: STRINGS, warnings: [expect.any(String)] });
  }
});

test('a newer format is refused by name', async () => {
  const bytes = Buffer.from(whole);
  bytes.writeUInt32LE(5, 8);
  expect((await recover(bytes, tempDirectory())).message).toContain('format version 5');
});

test('one damaged file leaves the torn end of another untrimmed', async () => {
  const files = { 'a.ilog': whole.subarray(0, -30), 'default.ilog': flipped(sizes[1]) };
  const disk = new ModelDisk(files);
  await expect(storeOn(disk, tempDirectory())).rejects.toThrow(REFUSAL);
  expect(disk.files).toEqual(files);
});

test('a mutated log gives a start of its strings, or a refusal', async () => {
  const directory = tempDirectory();
  const holds = async (bytes) => {
    const { strings = [] } = await recover(bytes, directory);
    expect(strings).toEqual(STRINGS.slice(0, strings.length));
  };
  await fc.assert(fc.asyncProperty(mutated(fc.constant(whole)), holds), FUZZ);
});

test('a frame with good checksums is taken only if it makes sense', async () => {
  const directory = tempDirectory();
  const { salt } = decodeHeader(whole.subarray(0, HEADER_BYTES));
  const frames = fc.record({
    kind: fc.constantFrom('STRS', 'STRS', 'STRS', 'NEXT'),
    firstId: fc.constantFrom(6, 6, 6, 5, 7),
    count: fc.nat(2),
    payload: fc.array(fc.constantFrom(0, 1, 2, 97, 0xff), { maxLength: 3 }).map(Buffer.from),
  });
  const holds = async (frame) => {
    const head = encodeFrameHead(frame, salt, whole.length);
    const result = await recover(Buffer.concat([whole, head, frame.payload]), directory);
    let count = 0;
    let end = 0;
    for (; end < frame.payload.length; count++) end += 1 + frame.payload[end];
    const fits = end === frame.payload.length && count === frame.count;
    if (frame.kind === 'STRS' && frame.firstId === 6 && fits) {
      expect(result.strings).toHaveLength(6 + count);
    } else {
      expect(result.refusedAt).toBe(whole.length);
    }
  };
  await fc.assert(fc.asyncProperty(frames, holds), FUZZ);
});

test('verify tells sound from damaged, and cutting at its offset saves what came before', async () => {
  const directory = tempDirectory();
  const path = join(directory, 'default.ilog');
  const verify = async (bytes) => {
    writeFileSync(path, bytes);
    const result = await cli(['verify', '--data-dir', directory]);
    expect(readFileSync(path)).toEqual(bytes);
    return result;
  };
  expect((await cli(['verify', '--data-dir', directory])).stderr).toContain('no internd store');
  expect(await verify(whole)).toMatchObject({ status: 0, stdout: 'default: ok, 6 strings\n' });
  expect((await verify(whole.subarray(0, -30))).stdout).toMatch(/ok, 3 strings; a torn/);

  const { status, stdout } = await verify(flipped(sizes[2] + 30));
  expect(status).toBe(1);
  const refused = await cli(['serve', '--port', '0', '--data-dir', directory]);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringMatching(REFUSAL)]);
  truncateSync(path, Number(REFUSAL.exec(stdout)[1]));
  const salvaged = await serve({ storage: fileStorage(directory) });
  expect(await salvaged.export()).toBe(entryLines(STRINGS.slice(0, 3)));
});
