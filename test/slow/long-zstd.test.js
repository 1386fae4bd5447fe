/* zstd frames whose windows are too large for a quick test. */
import zlib from 'node:zlib';
import { expect, test } from 'vitest';
import { unzstd } from '#dist/src/wire/text/zstd.js';
import * as z from '../helpers/zstd.js';

const BLOCKS = 1100;
const SIZE_BYTES = 3 + BLOCKS * z.BLOCK_BYTES;

/** 137 MiB under `--long=31`, of which the last three bytes repeat those at `distance`. */
async function endOf(distance) {
  const runs = z.repeated(z.runBlock('-'), BLOCKS);
  const frame = [z.frameHeader(31), z.rawBlock('far'), runs, z.repeatBlock(distance)];
  let sizeBytes = 0;
  let end = '';
  for await (const piece of unzstd(frame)) {
    sizeBytes += piece.length;
    end = (end + piece.subarray(-3)).slice(-3);
  }
  expect(sizeBytes).toBe(SIZE_BYTES + 3);
  return end;
}

test('a long frame with a large window is read, if it refers back no more than 128 MiB', async () => {
  expect(await endOf(2 ** 27)).toBe('---');
});

test("one that refers further is read by Node's own zstd, or the limit is named", async () => {
  if (zlib.createZstdDecompress) expect(await endOf(SIZE_BYTES)).toBe('far');
  else await expect(endOf(SIZE_BYTES)).rejects.toThrow(/2048 MiB.*limit of 128 MiB.*Node 22.15/);
});
