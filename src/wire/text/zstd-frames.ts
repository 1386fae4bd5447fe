/*
 * The framing of zstd (RFC 8878). It is read here, and not by a decoder, so that a frame's window is
 * known before any memory is taken for it, and so that a decoder is fed one block at a time.
 *
 *   frame:      magic, 4 | flags, 1 | window, 0 or 1 | dictionary id, 0 to 4 | content size, 0 to 8
 *               | blocks | checksum, 0 or 4
 *   block:      3 bytes: is last, 1 bit | type, 2 bits | size, 21 bits; then its content
 *   skippable:  magic, 4 | size, 4 | anything
 */
import { bufferOf } from '../bytes.js';
import { InterndError } from '../errors.js';
import { Collector } from './collector.js';

const MAGIC = 0xfd2fb528;
/** The low four bits may be anything. */
const SKIPPABLE_MAGIC = 0x184d2a50;
const MAGIC_BYTES = 4;

const SINGLE_SEGMENT_FLAG = 0x20;
const RESERVED_FLAG = 0x08;
const CHECKSUM_FLAG = 0x04;
const CHECKSUM_BYTES = 4;
const MIN_WINDOW_LOG = 10;
/** A content size of two bytes counts from here. */
const TWO_BYTE_SIZE_BASE = 256;

const BLOCK_HEADER_BYTES = 3;
const RLE_BLOCK = 1;
const COMPRESSED_BLOCK = 2;
const RESERVED_BLOCK = 3;
/** Both what a block holds and what it inflates to. */
export const MAX_BLOCK_BYTES = 128 * 1024;

export function notZstd(problem: string): InterndError {
  return new InterndError('INVALID_ENCODING', `The data is not valid zstd (${problem}).`);
}

function isSkippable(magic: number): boolean {
  return magic >>> 4 === SKIPPABLE_MAGIC >>> 4;
}

export function startsZstd(head: Buffer): boolean {
  if (head.length < MAGIC_BYTES) return false;
  return head.readUInt32LE() === MAGIC || isSkippable(head.readUInt32LE());
}

export interface FrameHeader {
  readonly flags: number;
  /** How far back a block may refer, and so how much output a decoder must keep. */
  readonly windowBytes: number;
  readonly contentBytes: number | undefined;
  /** As it was read, with the magic number. */
  readonly bytes: Buffer;
}

export interface Block {
  /** With its header, and for the last one the frame's checksum. */
  readonly bytes: Buffer;
  readonly maxOutputBytes: number;
  readonly isLast: boolean;
}

function sizeFieldBytes(flags: number): number {
  return [flags & SINGLE_SEGMENT_FLAG ? 1 : 0, 2, 4, 8][flags >> 6];
}

function contentBytesOf(field: Buffer): number | undefined {
  if (field.length === 0) return undefined;
  if (field.length === 8) return Number(field.readBigUInt64LE());
  return field.readUIntLE(0, field.length) + (field.length === 2 ? TWO_BYTE_SIZE_BASE : 0);
}

function windowBytesOf(descriptor: number): number {
  return 2 ** (MIN_WINDOW_LOG + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
}

/** The header, restated with a smaller window. That is a power of two, and at least a block. */
export function withWindow(header: FrameHeader, windowBytes: number): Buffer {
  const { flags, bytes } = header;
  const descriptor = (Math.log2(windowBytes) - MIN_WINDOW_LOG) << 3;
  const rest = bytes.subarray(MAGIC_BYTES + (flags & SINGLE_SEGMENT_FLAG ? 1 : 2));
  const start = Buffer.from([flags & ~SINGLE_SEGMENT_FLAG, descriptor]);
  return Buffer.concat([bytes.subarray(0, MAGIC_BYTES), start, rest]);
}

/** Reads a stream of frames: a header, then its blocks up to the last, then the next header. */
export class FrameReader {
  private held: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Uint8Array> | Iterator<Uint8Array>) {}

  /** The next frame's header, or the size of a skippable frame's content, or nothing at the end. */
  async header(): Promise<FrameHeader | { skippableBytes: number } | undefined> {
    if (!(await this.has(1))) return undefined;
    const magic = (await this.peek(MAGIC_BYTES)).readUInt32LE();
    if (isSkippable(magic))
      return { skippableBytes: (await this.take(MAGIC_BYTES + 4)).readUInt32LE(MAGIC_BYTES) };
    if (magic !== MAGIC) throw notZstd('a frame does not start as one');
    const flags = (await this.peek(MAGIC_BYTES + 1))[MAGIC_BYTES];
    if (flags & RESERVED_FLAG) throw notZstd("a frame's header has a reserved bit");
    const isSingleSegment = (flags & SINGLE_SEGMENT_FLAG) !== 0;
    const dictionaryAt = MAGIC_BYTES + (isSingleSegment ? 1 : 2);
    const sizeAt = dictionaryAt + [0, 1, 2, 4][flags & 3];
    const bytes = await this.take(sizeAt + sizeFieldBytes(flags));
    if (bytes.subarray(dictionaryAt, sizeAt).some(Boolean)) {
      const message = 'The data was compressed with a zstd dictionary. Decompress it first.';
      throw new InterndError('INVALID_ENCODING', message);
    }
    const contentBytes = contentBytesOf(bytes.subarray(sizeAt));
    const windowBytes = isSingleSegment ? contentBytes! : windowBytesOf(bytes[MAGIC_BYTES + 1]);
    return { flags, windowBytes, contentBytes, bytes };
  }

  async block({ flags }: FrameHeader): Promise<Block> {
    const bits = (await this.peek(BLOCK_HEADER_BYTES)).readUIntLE(0, BLOCK_HEADER_BYTES);
    const [isLast, type, sizeBytes] = [(bits & 1) === 1, (bits >> 1) & 3, bits >> 3];
    if (type === RESERVED_BLOCK) throw notZstd('a block has a reserved type');
    if (sizeBytes > MAX_BLOCK_BYTES) throw notZstd('a block is over 128 KiB');
    const contentBytes = type === RLE_BLOCK ? 1 : sizeBytes;
    const checksumBytes = isLast && flags & CHECKSUM_FLAG ? CHECKSUM_BYTES : 0;
    const bytes = await this.take(BLOCK_HEADER_BYTES + contentBytes + checksumBytes);
    const maxOutputBytes = type === COMPRESSED_BLOCK ? MAX_BLOCK_BYTES : sizeBytes;
    return { bytes, maxOutputBytes, isLast };
  }

  async skip(sizeBytes: number): Promise<void> {
    for (let leftBytes = sizeBytes; leftBytes > 0;) {
      await this.peek(1);
      leftBytes -= (await this.take(Math.min(leftBytes, this.held.length))).length;
    }
  }

  /** It does not wait, since the source may be waiting for input that will never come. */
  close(): void {
    Promise.resolve(this.chunks.return?.()).catch(() => undefined);
  }

  private async has(sizeBytes: number): Promise<boolean> {
    if (this.held.length >= sizeBytes) return true;
    const pieces = new Collector();
    if (this.held.length > 0) pieces.add(this.held);
    while (pieces.length < sizeBytes) {
      const step = await this.chunks.next();
      if (step.done) return false;
      pieces.add(bufferOf(step.value));
    }
    this.held = pieces.take();
    return true;
  }

  private async peek(sizeBytes: number): Promise<Buffer> {
    if (!(await this.has(sizeBytes))) throw notZstd('it is cut short');
    return this.held.subarray(0, sizeBytes);
  }

  private async take(sizeBytes: number): Promise<Buffer> {
    const taken = await this.peek(sizeBytes);
    this.held = this.held.subarray(sizeBytes);
    return taken;
  }
}
