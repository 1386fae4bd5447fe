/* Streams a table through the server, a block of rows at a time, replacing its chosen cells. */
import { setImmediate } from 'node:timers/promises';
import type { Session } from '../../interner/session.js';
import { GIB, KIB, MIB } from '../../primitives/heap.js';
import { peek } from '../../text/blocks.js';
import { Collector } from '../../text/collector.js';
import { checkUtf8Lines, streamToUtf8 } from '../../text/encoding.js';
import { inflatedIfGzip } from '../../text/gzip.js';
import { countLineEnds } from '../../text/line-ends.js';
import { NONE } from '../../wasm/contract.js';
import { standaloneKernel } from '../../wasm/standalone.js';
import { atIndex } from '../../wire/errors.js';
import { onLine } from '../../wire/limits.js';
import type { Operation } from '../../wire/wire.js';
import { ENCODING_REMEDY } from '../../cli/records.js';
import { readAhead, send } from '../../cli/send.js';
import { warn } from '../../cli/terminal.js';
import { layoutByHeader, layoutByNumber } from './layout.js';
import { type Block, Sheet } from './sheet.js';

const MAX_ROW_BYTES = 16 * MIB;
const SAMPLE_BYTES = 512 * KIB;
const BLOCK_BYTES = 512 * KIB;

const PADDED =
  'has a space at the start or end of a cell, which is kept: " a" and "a" get different ids. Remove such spaces if they are only layout, or quote the cell.';
const FORMULA =
  'has a cell that a spreadsheet could run as a formula. Pass --spreadsheet to keep such cells as text.';

export interface Plan {
  readonly operation: Operation;
  /** Each named column, and the index of its namespace. */
  readonly columns: readonly { readonly name: string; readonly group: number }[];
  readonly hasHeader: boolean;
  readonly delimiter: number | undefined;
  readonly encoding: string | undefined;
  readonly isForSpreadsheet: boolean;
}

export interface Piece {
  readonly bytes: Buffer;
  /** The lines up to its end. */
  readonly lines: number;
}

type NumberedBlock = Block & { readonly firstLine: number };

async function* blocksOf(
  sheet: Sheet,
  chunks: AsyncIterable<Uint8Array>,
  skippedBytes: number,
  skippedLines: number,
): AsyncGenerator<NumberedBlock> {
  const held = new Collector();
  let firstLine = skippedLines + 1;
  let restBytes = 0;
  const scan = (isLast: boolean): NumberedBlock => {
    const text = held.take();
    try {
      const block = { ...sheet.scan(text, isLast), firstLine };
      checkUtf8Lines(block.text, ENCODING_REMEDY, 0);
      held.add(text.subarray(block.text.length));
      restBytes = held.length;
      firstLine += block.lines;
      return block;
    } catch (error) {
      throw onLine(error, firstLine);
    }
  };
  let toSkip = skippedBytes;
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

function onceOnLine(message: string): (block: NumberedBlock, index: number | undefined) => void {
  let isSaid = false;
  return ({ firstLine }, index) => {
    if (isSaid || index === undefined) return;
    isSaid = true;
    warn(`Line ${firstLine + index} ${message}`);
  };
}

/** One block at a time, since new ids go in the order of the rows. */
async function* answered(
  blocks: AsyncIterable<NumberedBlock>,
  ask: (block: Block, group: number) => Promise<Buffer>,
): AsyncGenerator<{ block: NumberedBlock; answers: Buffer[] }> {
  for await (const block of blocks) {
    const answers = await Promise.all(block.requests.map((_, group) => ask(block, group))).catch(
      (error: unknown) => Promise.reject(onLine(error, block.firstLine) as Error),
    );
    yield { block, answers };
  }
}

/** Reads the start of the file, and refuses it there if it can. `through` then does the rest. */
export async function openTable(
  source: AsyncIterable<Uint8Array>,
  plan: Plan,
): Promise<{ through: (sessions: readonly Session[]) => AsyncGenerator<Piece> }> {
  const { operation, columns, hasHeader } = plan;
  const text = streamToUtf8(inflatedIfGzip(source), plan.encoding, ENCODING_REMEDY);
  const { head, all } = await peek(text, ({ length }) => length >= SAMPLE_BYTES);
  const kernel = standaloneKernel(GIB);
  const check = (bytes: Buffer): void => {
    try {
      checkUtf8Lines(bytes, ENCODING_REMEDY, 0);
    } catch (error) {
      throw onLine(error);
    }
  };
  // A header in another encoding is to be told as that, not as a column that is missing.
  check(head.subarray(0, head.lastIndexOf('\n') + 1));
  const names = columns.map(({ name }) => name);
  const { delimiter, places, headBytes } = (hasHeader ? layoutByHeader : layoutByNumber)(
    kernel,
    head,
    names,
    plan.delimiter,
  );
  if (new Set(places).size < places.length) throw new Error('--columns names one column twice.');
  const groups = new Array<number>(Math.max(...places) + 1).fill(NONE);
  places.forEach((place, at) => (groups[place] = columns[at].group));
  const sheet = new Sheet(
    kernel,
    { delimiter, groups, hasComments: !hasHeader },
    operation === 'resolve' ? 'ids' : 'strings',
  );

  async function* through(sessions: readonly Session[]): AsyncGenerator<Piece> {
    const header = head.subarray(0, headBytes);
    const lines = countLineEnds(header);
    const [warnOfSpaces, warnOfFormulas] = [PADDED, FORMULA].map(onceOnLine);
    check(header);
    yield { bytes: header, lines };
    const ask = (block: Block, group: number): Promise<Buffer> =>
      send(sessions[group], operation, 'frames', block.requests[group]).catch((error: unknown) => {
        throw atIndex(error, (index) => sheet.lineOf(block, group, index));
      });
    const blocks = readAhead(blocksOf(sheet, all, headBytes, lines));
    for await (const { block, answers } of readAhead(answered(blocks, ask))) {
      // The next block goes out first, so that the server works on it while this one is joined.
      await setImmediate();
      let bytes: Buffer;
      try {
        bytes = sheet.join(block, answers, plan.isForSpreadsheet);
      } catch (error) {
        throw onLine(error, block.firstLine);
      }
      warnOfSpaces(block, block.paddedIndex);
      if (!plan.isForSpreadsheet) warnOfFormulas(block, sheet.formulaIndex);
      yield { bytes, lines: block.firstLine - 1 + block.lines };
    }
  }
  return { through };
}
