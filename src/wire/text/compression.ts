/* Compressed files: read by their content, and written by their name. */
import { pipeline } from 'node:stream';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { LF } from '../bytes.js';
import { InterndError } from '../errors.js';
import { peek } from './blocks.js';
import { Gunzip } from './gzip.js';
import { startsZstd, unzstd, zstd } from './zstd.js';

const GZIP = '1f8b08';

/** How each starts, in hexadecimal. No text starts so. */
const OTHERS: [RegExp, string][] = [
  [/^fd377a585a00/, 'xz'],
  [/^425a683[1-9](314159265359|177245385090)/, 'bzip2'],
  [/^04224d18/, 'lz4'],
  [/^504b0304/, 'zip (as an Excel workbook is too)'],
  [/^377abcaf271c/, '7z'],
  [/^ff060000734e61507059/, 'framed snappy'],
  [/^1f9d/, 'compress (.Z)'],
];

/** A line that is typed may be short, and must not wait for more. */
function isDecided(head: Buffer): boolean {
  return head.length >= 10 || head.includes(LF);
}

export async function* decompressed(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const { head, all } = await peek(source, isDecided);
  const start = head.toString('hex', 0, 10);
  const other = OTHERS.find(([magic]) => magic.test(start));
  if (other) {
    const message = `The data is compressed with ${other[1]}. Only gzip and zstd are read: decompress it first.`;
    throw new InterndError('INVALID_ENCODING', message);
  }
  if (startsZstd(head)) yield* unzstd(all);
  // Its errors reach the reader of the last stream.
  else yield* start.startsWith(GZIP) ? pipeline(all, new Gunzip(), () => undefined) : all;
}

/** Each piece becomes a member or a frame of its own, which every reader joins. */
export function compressorFor(path: string): (bytes: Uint8Array) => Promise<Uint8Array> {
  const other = /\.(xz|bz2|lz4|zip|7z)$/.exec(path)?.[1];
  if (other)
    throw new Error(`${path} can't be written as ${other}. End its name with .gz or .zst.`);
  if (path.endsWith('.gz')) return promisify(gzip);
  return /\.zstd?$/.test(path) ? zstd : (bytes) => Promise.resolve(bytes);
}
