/* Streams text through a store, a block of rows at a time, replacing its chosen cells. */
import { setImmediate } from 'node:timers/promises';
import { KIB, MIB, WORD_BYTES } from '../allocators/primitives/heap.js';
import { readAhead } from '../wire/text/blocks.js';
import { Collector } from '../wire/text/collector.js';
import { checkUtf8Lines, ENCODING_REMEDY } from '../wire/text/encoding.js';
import { countLineEnds } from '../wire/text/line-ends.js';
import type { ListPointer } from '../table/wasm/exports.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { atIndex } from '../wire/errors.js';
import { onLine } from '../wire/limits.js';
import type { Mapper, Piece, Plan } from './table.js';

const MAX_ROW_BYTES = 16 * MIB;
const BLOCK_BYTES = 512 * KIB;

/** Whole rows, and where their cells are. */
export interface Block {
  readonly text: Buffer;
  readonly lines: number;
  readonly cells: Buffer;
  /** For each group, its cells as a request. */
  readonly requests: Buffer[];
  /** What may have been misread, by its line in the block. */
  readonly warnings: Warning[];
}

export interface Warning {
  readonly index: number;
  readonly message: string;
}

/** The host's side of one of the kernel's scanners. An error's index is a line of the block, from 0. */
export abstract class Splicer {
  constructor(protected readonly kernel: Kernel) {}

  /** The whole rows at the start of `text`, which is all of it if it `isLast`. */
  abstract scan(text: Buffer, isLast: boolean): Block;

  /** The block, with each cell replaced by its answer. It may add to the block's warnings. */
  abstract join(block: Block, answers: readonly Buffer[]): Buffer;

  /** The line of the element at `index` of a group's request. */
  lineOf({ cells }: Block, group: number, index: number): number {
    const { call, spare } = this.kernel;
    spare.set(cells);
    return call.lineOfCell(spare.pointer, group, index);
  }

  /** Of the cells that have just been scanned. */
  protected requests(
    groups: number,
    write: 'writeCellStrings' | 'writeJsonCells' | 'writeCellIds',
  ): Buffer[] {
    const { call, out, text, spare: cells } = this.kernel;
    return Array.from({ length: groups }, (_, group) => {
      out.resize(0);
      call[write](out.pointer, text.pointer, cells.pointer, group);
      return out.toBuffer();
    });
  }

  /** Returns the lists that each of the kernel's splices takes. */
  protected load(
    block: Block,
    answers: readonly Buffer[],
  ): [ListPointer, ListPointer, ListPointer, ListPointer] {
    const { text, spare: cells, ids: all, out } = this.kernel;
    let offset = answers.length * WORD_BYTES;
    const offsets = Uint32Array.from(answers, ({ length }) => (offset += length) - length);
    this.kernel.load(block.text);
    cells.set(block.cells);
    all.set(Buffer.concat([new Uint8Array(offsets.buffer), ...answers]));
    out.resize(0);
    return [out.pointer, text.pointer, cells.pointer, all.pointer];
  }
}

/** Up to four ASCII characters, as `spliceIds` takes them. */
export function asWord(text: string): number {
  return Buffer.from(text.padEnd(WORD_BYTES, '\0')).readUInt32LE();
}

/** Runs `work`, and gives an error its line in the file. */
export function fromLine<T>(firstLine: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw onLine(error, firstLine);
  }
}

type NumberedBlock = Block & { readonly firstLine: number };

async function* blocksOf(
  splicer: Splicer,
  chunks: AsyncIterable<Uint8Array>,
  header: Buffer,
): AsyncGenerator<NumberedBlock> {
  const held = new Collector();
  let firstLine = countLineEnds(header) + 1;
  let restBytes = 0;
  const scan = (isLast: boolean): NumberedBlock =>
    fromLine(firstLine, () => {
      const text = held.take();
      const block = { ...splicer.scan(text, isLast), firstLine };
      checkUtf8Lines(block.text, ENCODING_REMEDY, 0);
      held.add(text.subarray(block.text.length));
      restBytes = held.length;
      firstLine += block.lines;
      return block;
    });
  let toSkip = header.length;
  for await (const chunk of chunks) {
    held.add(chunk.subarray(toSkip));
    toSkip = 0;
    // A long row is scanned again only as it doubles, or passes the limit.
    if (held.length >= Math.min(Math.max(BLOCK_BYTES, 2 * restBytes), MAX_ROW_BYTES + 1))
      yield scan(false);
    if (restBytes > MAX_ROW_BYTES) {
      throw new Error(
        `Line ${firstLine}: the row has no end within ${MAX_ROW_BYTES / MIB} MiB. It may have a quote that never closes.`,
      );
    }
  }
  yield scan(true);
}

/** One block at a time, since new ids go in the order of the rows. */
async function* answered(
  splicer: Splicer,
  blocks: AsyncIterable<NumberedBlock>,
  mapper: Mapper,
  report: (block: NumberedBlock) => void,
): AsyncGenerator<{ block: NumberedBlock; answers: Buffer[] }> {
  for await (const block of blocks) {
    report(block);
    const ask = (request: Buffer, group: number): Promise<Buffer> =>
      mapper.map(group, request).catch((error: unknown) => {
        const onIndex = atIndex(error, (index) => splicer.lineOf(block, group, index));
        throw onLine(onIndex, block.firstLine);
      });
    yield { block, answers: await Promise.all(block.requests.map(ask)) };
  }
}

/** `header` is the start of `chunks` that passes through. Each kind of warning is given once. */
export async function* transcodeText(
  splicer: Splicer,
  chunks: AsyncIterable<Uint8Array>,
  header: Buffer,
  mapper: Mapper,
  warn: Plan['warn'],
): AsyncGenerator<Piece> {
  const said = new Set<string>();
  const report = ({ warnings, firstLine }: NumberedBlock): void => {
    for (const { index, message } of warnings.sort((left, right) => left.index - right.index)) {
      if (!said.has(message)) warn(`Line ${firstLine + index} ${message}`);
      said.add(message);
    }
  };
  yield { bytes: header, rows: 0 };
  const blocks = readAhead(blocksOf(splicer, chunks, header));
  for await (const { block, answers } of readAhead(answered(splicer, blocks, mapper, report))) {
    // The next block goes out first, so that the store works on it while this one is joined.
    await setImmediate();
    const bytes = fromLine(block.firstLine, () => splicer.join(block, answers));
    report(block);
    yield { bytes, rows: block.firstLine - 1 + block.lines };
  }
}
