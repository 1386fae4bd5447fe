/* What decodes one zstd frame: Node's own zstd, from 22.15 on, or else a WebAssembly library. */
import { pipeline, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { bufferOf } from '../bytes.js';
import { InterndError, messageOf, systemCode } from '../errors.js';
import { lazily } from '../installed.js';
import { Collector } from './collector.js';
import { notZstd } from './zstd-frames.js';

const MIB = 2 ** 20;
const LEVEL = 3;
/** `zstd --long=31`, the most that the reference encoder offers. */
export const MAX_WINDOW_LOG = 31;
/** ZSTD_d_windowLogMax. */
const WINDOW_LOG_PARAMETER = 100;
const INPUT_CHUNK_BYTES = 64 * 1024;
const OUTPUT_CHUNK_BYTES = 256 * 1024;
/** A decoder's tables, and its buffers for input and output. */
const DECODER_STATE_BYTES = MIB;

export interface FrameDecoder {
  readonly maxWindowBytes: number;
  /** About the most that it holds while it decodes a frame with such a window. */
  memoryBytes(windowBytes: number): number;
  /**
   * `parts` is the header, and then each block. `maxOutputBytes` is the most that they can give, or
   * Infinity if that is not known yet. No piece of the output is empty, or over 1 MiB.
   */
  decode(parts: AsyncIterable<Buffer>, maxOutputBytes: number): AsyncIterable<Buffer>;
}

function outOfMemory(): InterndError {
  const message = "There is not enough memory for the zstd data's window. Decompress it first.";
  return new InterndError('OUT_OF_MEMORY', message);
}

function* piecesOf(output: Buffer): Generator<Buffer> {
  for (let at = 0; at < output.length; at += MIB) yield output.subarray(at, at + MIB);
}

/** What Node 20, and so its types, lack. */
interface NativeZstd {
  createZstdDecompress(options: object): Transform;
  zstdDecompressSync(bytes: Buffer): Buffer;
}

const native = zlib as unknown as NativeZstd;

async function* joined(parts: AsyncIterable<Buffer>, minBytes: number): AsyncGenerator<Buffer> {
  const held = new Collector();
  for await (const part of parts) {
    held.add(part);
    if (held.length >= minBytes) yield held.take();
  }
  if (held.length > 0) yield held.take();
}

/** Each write to its stream is a trip to another thread, which a small frame or block is not worth. */
const NATIVE: FrameDecoder = {
  maxWindowBytes: 2 ** MAX_WINDOW_LOG,
  memoryBytes: (windowBytes) => DECODER_STATE_BYTES + windowBytes,
  async *decode(parts, maxOutputBytes) {
    try {
      if (maxOutputBytes <= MIB) {
        for await (const frame of joined(parts, Infinity))
          yield* piecesOf(native.zstdDecompressSync(frame));
        return;
      }
      const params = { [WINDOW_LOG_PARAMETER]: MAX_WINDOW_LOG };
      const decoder = native.createZstdDecompress({ params, chunkSize: OUTPUT_CHUNK_BYTES });
      // An error of the source reaches the reader of the last stream too.
      yield* pipeline(joined(parts, INPUT_CHUNK_BYTES), decoder, () => undefined);
    } catch (error) {
      if (systemCode(error) === 'ZSTD_error_memory_allocation') throw outOfMemory();
      throw systemCode(error)?.startsWith('ZSTD_') ? notZstd(messageOf(error)) : error;
    }
  },
};

const library = lazily(async () => {
  const loaded = await import('@structured-world/structured-zstd');
  await loaded.init();
  return loaded;
});

function checked(decode: () => Uint8Array): Buffer {
  try {
    return bufferOf(decode());
  } catch (error) {
    throw error instanceof RangeError ? outOfMemory() : notZstd(messageOf(error));
  }
}

/** It gives no output until its window is full, and then copies the window as it grows and ends. */
const WEB_ASSEMBLY: FrameDecoder = {
  maxWindowBytes: 128 * MIB,
  memoryBytes: (windowBytes) => DECODER_STATE_BYTES + 6 * windowBytes,
  async *decode(parts) {
    const { createDecompressStream, ContentChecksum } = await library();
    const frame = await createDecompressStream(ContentChecksum.Verify);
    try {
      for await (const part of parts) yield* piecesOf(checked(() => frame.push(part)));
      yield* piecesOf(checked(() => frame.finish()));
    } finally {
      frame.free();
    }
  },
};

export const FRAME_DECODER = 'createZstdDecompress' in zlib ? NATIVE : WEB_ASSEMBLY;

/** One frame, with a checksum. */
export async function zstd(bytes: Uint8Array): Promise<Uint8Array> {
  return (await library()).compress(bytes, LEVEL, true);
}
