/*
 * zstd, which Node 20 lacks. The library decodes one frame, as far as its input goes. So the frames
 * and their blocks are told apart here: a block gives at most 128 KiB, however small it is.
 */
import { InterndError, messageOf } from '../errors.js';
import type * as Library from '@structured-world/structured-zstd';

const MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a50;
const RLE_BLOCK = 1;
const LEVEL = 3;

/** What `zstd --long=31` asks for, as large archives of events often do. */
const MAX_WINDOW_BYTES = 2 ** 31;

function library(): Promise<typeof Library> {
  return import('@structured-world/structured-zstd');
}

function notZstd(problem: string): InterndError {
  return new InterndError('INVALID_ENCODING', `The data is not valid zstd (${problem}).`);
}

export function startsZstd(head: Buffer): boolean {
  return head.length >= 4 && [MAGIC, SKIPPABLE_MAGIC].includes(withoutVariant(head.readUInt32LE()));
}

function withoutVariant(magic: number): number {
  return magic >>> 4 === SKIPPABLE_MAGIC >>> 4 ? SKIPPABLE_MAGIC : magic;
}

/** Takes exact numbers of bytes from a stream. */
class Reader {
  private held: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Uint8Array> | Iterator<Uint8Array>) {}

  async has(sizeBytes: number): Promise<boolean> {
    while (this.held.length < sizeBytes) {
      const step = await this.chunks.next();
      if (step.done) return false;
      this.held = Buffer.concat([this.held, step.value]);
    }
    return true;
  }

  async take(sizeBytes: number): Promise<Buffer> {
    if (!(await this.has(sizeBytes))) throw notZstd('it is cut short');
    const taken = this.held.subarray(0, sizeBytes);
    this.held = this.held.subarray(sizeBytes);
    return taken;
  }
}

/** A frame after its magic number: its header, then each block, then its checksum. */
async function* partsOfFrame(reader: Reader, maxWindowBytes: number): AsyncGenerator<Buffer> {
  const descriptor = await reader.take(1);
  const [flags] = descriptor;
  const isOneSegment = (flags & 0x20) !== 0;
  const sizeBytes = [Number(isOneSegment), 2, 4, 8][flags >> 6];
  const header = await reader.take(Number(!isOneSegment) + [0, 1, 2, 4][flags & 3] + sizeBytes);
  const windowBytes = isOneSegment
    ? header.readUIntLE(header.length - sizeBytes, Math.min(sizeBytes, 6))
    : 2 ** (10 + (header[0] >> 3));
  if (windowBytes > maxWindowBytes) throw notZstd(`its window is over ${maxWindowBytes} bytes`);
  yield Buffer.concat([descriptor, header]);
  for (let isLast = false; !isLast;) {
    const head = await reader.take(3);
    const bits = head.readUIntLE(0, 3);
    isLast = (bits & 1) === 1;
    yield Buffer.concat([head, await reader.take(((bits >> 1) & 3) === RLE_BLOCK ? 1 : bits >> 3)]);
  }
  if (flags & 4) yield await reader.take(4);
}

function checked(decode: () => Uint8Array): Uint8Array {
  try {
    return decode();
  } catch (error) {
    throw notZstd(messageOf(error));
  }
}

export async function* unzstd(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxWindowBytes = MAX_WINDOW_BYTES,
): AsyncGenerator<Uint8Array> {
  const { createDecompressStream, ContentChecksum } = await library();
  const reader = new Reader(
    Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator](),
  );
  while (await reader.has(1)) {
    const magic = await reader.take(4);
    if (!startsZstd(magic)) throw notZstd('a frame does not start as one');
    if (magic.readUInt32LE() !== MAGIC) {
      for (let left = (await reader.take(4)).readUInt32LE(); left > 0;)
        left -= (await reader.take(Math.min(left, 65_536))).length;
      continue;
    }
    const frame = await createDecompressStream(ContentChecksum.Verify);
    try {
      frame.push(magic);
      for await (const part of partsOfFrame(reader, maxWindowBytes))
        yield checked(() => frame.push(part));
      yield checked(() => frame.finish());
    } finally {
      frame.free();
    }
  }
}

/** One frame, with a checksum. */
export async function zstd(bytes: Uint8Array): Promise<Uint8Array> {
  return (await library()).compress(bytes, LEVEL, true);
}
