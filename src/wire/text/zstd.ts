/*
 * Decompresses a stream of zstd frames, with bounds on memory and on work.
 *
 * A frame states its window, and a decoder takes that much memory, however little follows. But no
 * block can refer back past the start of the output. So the first blocks are read ahead, and a frame
 * that ends among them is decoded with a window no larger than those blocks can fill.
 */
import { InterndError } from '../errors.js';
import { FILE_INPUT_LIMIT, type InputLimit, InputMeter, yieldIfDue } from './inflation.js';
import { FRAME_DECODER, MAX_WINDOW_LOG } from './zstd-codecs.js';
import {
  type Block,
  type FrameHeader,
  FrameReader,
  MAX_BLOCK_BYTES,
  notZstd,
  withWindow,
} from './zstd-frames.js';

export { zstd } from './zstd-codecs.js';
export { startsZstd } from './zstd-frames.js';

const MIB = 2 ** 20;
const READ_AHEAD_OUTPUT_BYTES = 8 * MIB;
const READ_AHEAD_BLOCKS = 256;
/** The objects that stand for a block that has been read ahead. */
const BLOCK_OBJECT_BYTES = 256;

/** What a frame and a block count as, beside their bytes: each takes time, even if it is empty. */
const FRAME_COST_BYTES = 2048;
const BLOCK_COST_BYTES = 32;

export interface UnzstdOptions {
  /** A frame that states a larger window is refused. */
  readonly maxWindowBytes?: number;
  /** The caller must refuse any output past this. No frame then gets a much larger window. */
  readonly maxOutputBytes?: number;
  readonly inputLimit?: InputLimit;
  /** Is told how much memory is about to be held, each time that changes. It may throw. */
  readonly onMemory?: (bytes: number) => void;
}

function mebibytes(bytes: number): string {
  return `${Math.ceil(bytes / MIB)} MiB`;
}

function windowTooLarge(windowBytes: number, limitBytes: number): InterndError {
  return new InterndError(
    'INVALID_ENCODING',
    `The zstd data has a window of ${mebibytes(windowBytes)}, and the limit here is ${mebibytes(limitBytes)}. Decompress it, or compress it without --long and --ultra.`,
  );
}

function beyondDecoder(windowBytes: number): InterndError {
  return new InterndError(
    'INVALID_ENCODING',
    `The zstd data has a window of ${mebibytes(windowBytes)}, and it could not be read within the limit of ${mebibytes(FRAME_DECODER.maxWindowBytes)} that this version of Node has. Use Node 22.15 or later, or pipe it through "zstd -dc --long=31".`,
  );
}

/** The most that a frame can inflate to, given its first blocks. */
function maxOutputOf(blocks: readonly Block[]): number {
  if (!blocks[blocks.length - 1].isLast) return Infinity;
  return blocks.reduce((sum, block) => sum + block.maxOutputBytes, 0);
}

class Decompression {
  private readonly meter: InputMeter;
  /** The compressed bytes that have been read of the present frame. */
  private frameBytes = 0;
  /** A low guess of their output: a real encoder never makes a block longer than what it holds. */
  private expectedBytes = 0;
  private hasReadFailed = false;

  constructor(
    private readonly reader: FrameReader,
    private readonly options: UnzstdOptions,
  ) {
    this.meter = new InputMeter(options.inputLimit ?? FILE_INPUT_LIMIT);
  }

  async *output(): AsyncGenerator<Buffer> {
    for (let header; (header = await this.reader.header());) {
      this.meter.inputBytes += FRAME_COST_BYTES;
      if ('skippableBytes' in header) this.meter.inputBytes += header.skippableBytes;
      this.meter.check();
      if ('skippableBytes' in header) await this.reader.skip(header.skippableBytes);
      else yield* this.frame(header);
      await yieldIfDue();
    }
  }

  private async *frame(header: FrameHeader): AsyncGenerator<Buffer> {
    const { maxWindowBytes = 2 ** MAX_WINDOW_LOG, onMemory } = this.options;
    if (header.windowBytes > maxWindowBytes)
      throw windowTooLarge(header.windowBytes, maxWindowBytes);
    this.frameBytes = this.expectedBytes = 0;
    const ahead = await this.readAhead(header);
    const maxOutputBytes = maxOutputOf(ahead);
    const neededBytes = this.neededWindowBytes(header, maxOutputBytes);
    const windowBytes = Math.min(neededBytes, FRAME_DECODER.maxWindowBytes);
    onMemory?.(this.frameBytes + FRAME_DECODER.memoryBytes(windowBytes));
    const parts = this.parts(header, windowBytes, ahead);
    let outputBytes = 0;
    try {
      for await (const piece of FRAME_DECODER.decode(parts, maxOutputBytes)) {
        outputBytes += piece.length;
        this.meter.outputBytes += piece.length;
        yield piece;
      }
    } catch (error) {
      // A window that is too small for the frame fails only at a block that refers back past it.
      const mayBeWindow = windowBytes < neededBytes && outputBytes > 0 && !this.hasReadFailed;
      throw mayBeWindow ? beyondDecoder(header.windowBytes) : error;
    }
    if (outputBytes !== (header.contentBytes ?? outputBytes))
      throw notZstd('a frame does not have the size that it states');
    onMemory?.(0);
  }

  private async readAhead(header: FrameHeader): Promise<Block[]> {
    const enoughBytes = Math.min(header.windowBytes, READ_AHEAD_OUTPUT_BYTES);
    const blocks: Block[] = [];
    for (let maxOutputBytes = 0; ;) {
      const block = await this.block(header);
      blocks.push(block);
      maxOutputBytes += block.maxOutputBytes;
      if (block.isLast || maxOutputBytes > enoughBytes || blocks.length === READ_AHEAD_BLOCKS)
        return blocks;
      this.options.onMemory?.(this.frameBytes + blocks.length * BLOCK_OBJECT_BYTES);
    }
  }

  private neededWindowBytes(header: FrameHeader, frameOutputBytes: number): number {
    const outputBytes = Math.min(frameOutputBytes, this.options.maxOutputBytes ?? Infinity);
    const powerOfTwo = 2 ** Math.ceil(Math.log2(Math.max(outputBytes, MAX_BLOCK_BYTES)));
    return Math.min(header.windowBytes, powerOfTwo);
  }

  private async *parts(
    header: FrameHeader,
    windowBytes: number,
    ahead: Block[],
  ): AsyncGenerator<Buffer> {
    yield windowBytes < header.windowBytes ? withWindow(header, windowBytes) : header.bytes;
    for (let isLast = false; !isLast;) {
      const block = ahead.shift() ?? (await this.block(header));
      isLast = block.isLast;
      await yieldIfDue();
      yield block.bytes;
    }
  }

  private async block(header: FrameHeader): Promise<Block> {
    try {
      const block = await this.reader.block(header);
      this.frameBytes += block.bytes.length;
      this.meter.inputBytes += block.bytes.length + BLOCK_COST_BYTES;
      this.expectedBytes += Math.min(block.bytes.length, block.maxOutputBytes);
      // A decoder may hold back up to a window of output.
      this.meter.check(Math.min(this.expectedBytes, header.windowBytes + MAX_BLOCK_BYTES));
      return block;
    } catch (error) {
      this.hasReadFailed = true;
      throw error;
    }
  }
}

/** No piece of the output is empty, or over 1 MiB. */
export async function* unzstd(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  options: UnzstdOptions = {},
): AsyncGenerator<Buffer> {
  const reader = new FrameReader(
    Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator](),
  );
  try {
    yield* new Decompression(reader, options).output();
  } finally {
    reader.close();
  }
}
