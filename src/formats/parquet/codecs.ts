/* The compression of pages. No decompressor may give more than the size that a page states. */
import {
  brotliCompressSync,
  brotliDecompressSync,
  constants,
  gunzipSync,
  gzipSync,
} from 'node:zlib';
import { snappyCompressor, snappyUncompressor } from 'hysnappy';
import { messageOf, systemCode } from '../../wire/errors.js';
import { unzstd, zstd } from '../../wire/text/zstd.js';
import { ByteReader } from './byte-reader.js';
import { unlz4Block, unlz4Hadoop } from './lz4.js';

export const Codec = {
  None: 0,
  Snappy: 1,
  Gzip: 2,
  Lzo: 3,
  Brotli: 4,
  Lz4Hadoop: 5,
  Zstd: 6,
  Lz4: 7,
} as const;

const NAMES = ['none', 'snappy', 'gzip', 'LZO', 'Brotli', 'LZ4', 'zstd', 'LZ4'];

/** Node's default, the highest quality, is a hundred times as slow. */
const BROTLI_QUALITY = 4;

type Bytes = Uint8Array | Promise<Uint8Array>;

/** Gives undefined where it stopped early, because the data has another size than `plainBytes`. */
type Decompress = (
  stored: Uint8Array,
  plainBytes: number,
) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

function withZlib(inflate: typeof gunzipSync): Decompress {
  return (stored, plainBytes) => {
    // With one chunk for the whole page, the output is not copied to be joined.
    const chunkSize = Math.max(constants.Z_MIN_CHUNK, plainBytes + 1);
    try {
      return inflate(stored, { maxOutputLength: plainBytes, chunkSize });
    } catch (error) {
      if (systemCode(error) === 'ERR_BUFFER_TOO_LARGE') return undefined;
      throw error;
    }
  };
}

function withLz4(fill: typeof unlz4Block): Decompress {
  return (stored, plainBytes) => {
    const plain = Buffer.allocUnsafeSlow(plainBytes);
    return plain.subarray(0, fill(stored, plain));
  };
}

const unsnappy = snappyUncompressor();

const DECOMPRESSORS: Partial<Record<number, Decompress>> = {
  [Codec.None]: (stored) => stored,
  // The library writes as much as the data's own header says, whatever size it is given.
  [Codec.Snappy]: (stored, plainBytes) =>
    new ByteReader(stored, 'its header').varint() === plainBytes
      ? unsnappy(stored, plainBytes)
      : undefined,
  [Codec.Gzip]: withZlib(gunzipSync),
  [Codec.Brotli]: withZlib(brotliDecompressSync),
  [Codec.Lz4]: withLz4(unlz4Block),
  [Codec.Lz4Hadoop]: withLz4(unlz4Hadoop),
  async [Codec.Zstd](stored, plainBytes) {
    const plain = Buffer.allocUnsafeSlow(plainBytes);
    let at = 0;
    for await (const piece of unzstd([stored], { maxOutputBytes: plainBytes })) {
      if (at + piece.length > plainBytes) return undefined;
      plain.set(piece, at);
      at += piece.length;
    }
    return plain.subarray(0, at);
  },
};

const COMPRESSORS: Record<number, (plain: Uint8Array) => Bytes> = {
  [Codec.None]: (plain) => plain,
  [Codec.Snappy]: snappyCompressor(),
  [Codec.Gzip]: (plain) => gzipSync(plain),
  [Codec.Brotli]: (plain) =>
    brotliCompressSync(plain, { params: { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } }),
  [Codec.Zstd]: zstd,
};

function decompressorOf(codec: number): Decompress {
  const found = DECOMPRESSORS[codec];
  if (found) return found;
  throw new Error(
    `it is compressed with ${NAMES[codec] ?? `the unknown codec ${codec}`}, and only snappy, zstd, gzip, Brotli and LZ4 are read`,
  );
}

export function checkCodec(codec: number): void {
  decompressorOf(codec);
}

export async function decompress(
  codec: number,
  stored: Uint8Array,
  plainBytes: number,
): Promise<Uint8Array> {
  if (plainBytes === 0) return stored.subarray(0, 0);
  const decompressor = decompressorOf(codec);
  let plain: Uint8Array | undefined;
  try {
    plain = await decompressor(stored, plainBytes);
  } catch (error) {
    throw new Error(`a page's ${NAMES[codec]} data is damaged: ${messageOf(error)}`, {
      cause: error,
    });
  }
  if (plain?.length === plainBytes) return plain;
  throw new Error(`a page does not hold the ${plainBytes} bytes that it states`);
}

/** The codec for a column that replaces one under `codec`. Snappy stands in for LZ4. */
export function codecToWrite(codec: number): number {
  return codec in COMPRESSORS ? codec : Codec.Snappy;
}

export function compress(codec: number, plain: Uint8Array): Bytes {
  return COMPRESSORS[codec](plain);
}
