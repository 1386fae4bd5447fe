/* Damages gzip and zstd files of our own, reads each, and prints what happened. See its test. */
import assert from 'node:assert';
import { gzipSync } from 'node:zlib';
import { decompressed } from '#dist/src/wire/text/compression.js';
import { zstd } from '#dist/src/wire/text/zstd.js';
import { range, seeded } from '../helpers/random.js';
import { skippableFrame } from '../helpers/zstd.js';

const random = seeded();
const below = (count) => random.below(count);
const PARTS = [
  range(300).map((at) => `user${(at * at) % 97},${at}\n`),
  ['x'.repeat(200_000)],
  ['a\n'],
  range(200).map(() => below(2 ** 30).toString(36)),
].map((lines) => lines.join(''));

const frames = await Promise.all(PARTS.map((part) => zstd(Buffer.from(part))));
const FILES = {
  gzip: [...PARTS.map((part) => gzipSync(part)), gzipSync('')],
  zstd: [...frames, await zstd(Buffer.alloc(0)), skippableFrame(5)],
};

/** Most of the framing is at the start of a member or a frame. */
function damaged(part) {
  const bytes = Buffer.from(part);
  const at = below(below(2) ? Math.min(14, bytes.length) : bytes.length);
  const kind = below(5);
  if (kind === 0) return bytes.subarray(0, at);
  if (kind === 1) return Buffer.concat([bytes.subarray(0, at), bytes.subarray(below(at + 9))]);
  if (kind === 2) return bytes.fill(below(2) * 0xff, at, Math.min(at + 1 + below(8), bytes.length));
  bytes[at] ^= kind === 3 ? 1 << below(8) : below(256);
  return bytes;
}

async function* inPieces(bytes) {
  const most = [bytes.length < 400 ? 7 : 100, 1000, bytes.length][below(3)];
  for (let at = 0; at < bytes.length;) yield bytes.subarray(at, (at += 1 + below(most)));
}

async function read(bytes) {
  const pieces = [];
  for await (const piece of decompressed(inPieces(bytes))) pieces.push(piece);
  return Buffer.concat(pieces).toString('latin1');
}

/** Every part has a checksum, so damage may lose one whole, but can never change one. */
function isWholeParts(text) {
  if (text === '') return true;
  return PARTS.some((part) => text.startsWith(part) && isWholeParts(text.slice(part.length)));
}

const counts = { read: 0, refused: 0 };
for (let run = 0; run < Number(process.argv[3]); run++) {
  const parts = FILES[process.argv[2]];
  const picks = range(1 + below(3)).map(() => below(parts.length));
  const isIntact = run % 8 === 0;
  const target = isIntact ? -1 : below(picks.length);
  // The first part is left alone, since the format is told from it.
  const rest = picks.map((pick, at) => (at === target ? damaged(parts[pick]) : parts[pick]));
  const bytes = Buffer.concat([parts[2], ...rest]);
  const text = await read(bytes).catch((error) => {
    assert(!isIntact && error.code === 'INVALID_ENCODING', `run ${run}: ${error.stack}`);
  });
  counts[text === undefined ? 'refused' : 'read']++;
  if (isIntact) assert(text === [2, ...picks].map((pick) => PARTS[pick] ?? '').join(''));
  assert(isWholeParts(text ?? ''), `run ${run} read other text from ${bytes.toString('hex')}`);
}
console.log(JSON.stringify({ ...counts, peakKiB: process.resourceUsage().maxRSS }));
