/* Streams text through a store, a block of rows at a time, replacing its chosen cells. */
import { setImmediate } from 'node:timers/promises';
import { KIB, MIB } from '../allocators/primitives/heap.js';
import { readAhead } from '../wire/text/blocks.js';
import { Collector } from '../wire/text/collector.js';
import { checkUtf8Lines, ENCODING_REMEDY } from '../wire/text/encoding.js';
import { countLineEnds } from '../wire/text/line-ends.js';
import { atIndex, invalidResponse } from '../wire/errors.js';
import { onLine } from '../wire/limits.js';
import type { Block, Joined, Splicer } from './splicer.js';
import type { Cells, Mapper, Piece, Plan } from './table.js';

const MAX_ROW_BYTES = 16 * MIB;
const BLOCK_BYTES = 512 * KIB;
const NOTHING = Buffer.alloc(0);

/** Runs `work`, and gives an error its line in the file. */
export function fromLine<T>(firstLine: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw onLine(error, firstLine);
  }
}

type NumberedBlock = Block & { readonly firstLine: number };

/** The rows of a file of text. It can be read once. Each kind of warning is given once. */
export class TextRows {
  private readonly said = new Set<string>();
  private readonly firstLine: number;

  /** `skipped` is the start of `chunks` that holds no rows: titles and a header. */
  constructor(
    private readonly chunks: AsyncIterable<Uint8Array>,
    private readonly skipped: Buffer,
    private readonly plan: Pick<Plan, 'operation' | 'warn'>,
  ) {
    this.firstLine = countLineEnds(skipped) + 1;
  }

  /** Refuses, or warns of, the first rows before the store is opened. */
  check(splicer: Splicer, head: Buffer, isWhole: boolean): void {
    const { firstLine, skipped } = this;
    const block = fromLine(firstLine, () => splicer.scan(head.subarray(skipped.length), isWhole));
    this.report({ ...block, firstLine });
  }

  /** `header` is written in place of what was skipped. */
  async *transcode(splicer: Splicer, mapper: Mapper, header: Buffer): AsyncGenerator<Piece> {
    yield { bytes: header, rows: 0 };
    yield* this.plan.operation === 'resolve'
      ? this.decode(splicer, mapper)
      : this.encode(splicer, mapper);
  }

  /** The splicer must find one cell of each group in every row. */
  async *cells(splicer: Splicer): AsyncGenerator<Cells> {
    for await (const block of this.blocks(splicer)) {
      const lines = splicer.linesOf(block, 0);
      for (let row = 0; row < lines.length; row++) lines[row] += block.firstLine;
      yield { columns: block.requests, rows: lines.length, lines };
    }
  }

  private async *encode(splicer: Splicer, mapper: Mapper): AsyncGenerator<Piece> {
    const ask = (block: NumberedBlock, group: number): Promise<Buffer> =>
      mapper
        .map(group, block.requests[group])
        .catch((error: unknown) => Promise.reject(placed(error, splicer, block, group)));
    let unknownCells = 0;
    for await (const { block, answers } of readAhead(this.answered(splicer, ask))) {
      // The next block goes out first, so that the store works on it while this one is joined.
      await setImmediate();
      const joined = fromLine(block.firstLine, () => splicer.joinIds(block, answers));
      this.report(block);
      unknownCells += joined.unknownCells;
      yield { bytes: joined.bytes, rows: block.firstLine - 1 + block.lines, unknownCells };
    }
  }

  /** A block's strings may be far larger than the block, so they come and go in pieces. */
  private async *decode(splicer: Splicer, mapper: Mapper): AsyncGenerator<Piece> {
    const ask = async (block: NumberedBlock, group: number): Promise<Resolving> => {
      const pieces = mapper.resolve(group, block.requests[group]);
      const more = (): Promise<Buffer> =>
        pieces.next().then(
          (step) => (step.done ? NOTHING : step.value.answer),
          (error: unknown) => Promise.reject(placed(error, splicer, block, group)),
        );
      return { held: await more(), more };
    };
    for await (const { block, answers: groups } of readAhead(this.answered(splicer, ask))) {
      await setImmediate();
      for (let next: number | undefined = 0; next !== undefined;) {
        for (const group of groups) if (group.held.length === 0) group.held = await group.more();
        const answers = groups.map(({ held }) => held);
        const joined: Joined = fromLine(block.firstLine, () =>
          splicer.joinStrings(block, answers, next),
        );
        if (joined.next === next) throw invalidResponse('The answer has too few strings.');
        groups.forEach((group, at) => (group.held = joined.unused[at]));
        next = joined.next;
        this.report(block);
        yield { bytes: joined.bytes, rows: block.firstLine - 1 + block.lines };
      }
    }
  }

  /** One block at a time, since new ids go in the order of the rows. */
  private async *answered<T>(
    splicer: Splicer,
    ask: (block: NumberedBlock, group: number) => Promise<T>,
  ): AsyncGenerator<{ block: NumberedBlock; answers: T[] }> {
    for await (const block of readAhead(this.blocks(splicer)))
      yield {
        block,
        answers: await Promise.all(block.requests.map((_, group) => ask(block, group))),
      };
  }

  /** A block's warnings are reported before it is yielded, so --strict keeps it from the store. */
  private async *blocks(splicer: Splicer): AsyncGenerator<NumberedBlock> {
    const held = new Collector();
    let { firstLine } = this;
    let restBytes = 0;
    const scan = (isLast: boolean): NumberedBlock => {
      const text = held.take();
      const block = { ...fromLine(firstLine, () => splicer.scan(text, isLast)), firstLine };
      fromLine(firstLine, () => checkUtf8Lines(block.text, ENCODING_REMEDY, 0));
      this.report(block);
      held.add(text.subarray(block.text.length));
      restBytes = held.length;
      firstLine += block.lines;
      return block;
    };
    let toSkip = this.skipped.length;
    for await (const chunk of this.chunks) {
      held.add(chunk.subarray(toSkip));
      toSkip = 0;
      // A long row is scanned again only as it doubles, or passes the limit.
      if (held.length >= Math.min(Math.max(BLOCK_BYTES, 2 * restBytes), MAX_ROW_BYTES + 1))
        yield scan(false);
      if (restBytes > MAX_ROW_BYTES) {
        throw new Error(
          `Line ${firstLine}: the row has no end within ${MAX_ROW_BYTES / MIB} MiB. ${splicer.endlessRowHint}`,
        );
      }
    }
    yield scan(true);
  }

  private report({ warnings, firstLine }: NumberedBlock): void {
    for (const { index, message } of warnings.splice(0).sort((a, b) => a.index - b.index)) {
      if (!this.said.has(message)) this.plan.warn(`Line ${firstLine + index} ${message}`);
      this.said.add(message);
    }
  }
}

/** The strings of one group of a block. */
interface Resolving {
  /** Those that have come, and are not yet written. */
  held: Buffer;
  /** Gives nothing once all have come. */
  readonly more: () => Promise<Buffer>;
}

/** Restates an error about an element of a group's request as one about its line. */
function placed(error: unknown, splicer: Splicer, block: NumberedBlock, group: number): Error {
  const onIndex = atIndex(error, (index) => splicer.lineOf(block, group, index));
  return onLine(onIndex, block.firstLine) as Error;
}
