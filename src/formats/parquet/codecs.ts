/* The compression of pages. */
import { gunzipSync, gzipSync } from 'node:zlib';
import { snappyCompressor, snappyUncompressor } from 'hysnappy';
import { unzstd, zstd } from '../../wire/text/zstd.js';

interface Codec {
  compress(bytes: Uint8Array): Uint8Array | Promise<Uint8Array>;
  decompress(bytes: Uint8Array, plainBytes: number): Uint8Array | Promise<Uint8Array>;
}

const NAMES = ['none', 'snappy', 'gzip', 'LZO', 'Brotli', 'LZ4', 'zstd', 'LZ4'];

const CODECS: Partial<Record<string, Codec>> = {
  none: { compress: (bytes) => bytes, decompress: (bytes) => bytes },
  snappy: { compress: snappyCompressor(), decompress: snappyUncompressor() },
  gzip: {
    compress: (bytes) => gzipSync(bytes),
    decompress: (bytes, plainBytes) => gunzipSync(bytes, { maxOutputLength: plainBytes + 1 }),
  },
  zstd: {
    compress: zstd,
    async decompress(bytes) {
      const pieces: Uint8Array[] = [];
      for await (const piece of unzstd([bytes])) pieces.push(piece);
      return Buffer.concat(pieces);
    },
  },
};

export function codecOf(number: number): Codec {
  const name = NAMES.at(number) ?? `codec ${number}`;
  const codec = CODECS[name];
  if (!codec)
    throw new Error(`it is compressed with ${name}, and only snappy, zstd and gzip are read`);
  return codec;
}
