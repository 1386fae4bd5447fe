/* The host's side of the kernel's CSV scanner. An error's index is a line of the block, from 0. */
import { decodeStrings } from '../../interner/framing.js';
import { WORD_BYTES } from '../../primitives/heap.js';
import { NONE } from '../../wasm/contract.js';
import type { Kernel } from '../../wasm/kernel.js';
import { COMMA, LF } from '../../wire/bytes.js';

/** The delimiter of a file whose rows are one cell each. */
export const NO_DELIMITER = LF;

const ALL_ROWS = -1;
const EVERY_GROUP = 0xffff;

export interface Dialect {
  readonly delimiter: number;
  /** The group of each column, up to the last that is wanted; NONE for those that pass through. */
  readonly groups: readonly number[];
  readonly hasComments: boolean;
}

/** Whole rows, and where their cells are. */
export interface Block {
  readonly text: Buffer;
  readonly lines: number;
  readonly cells: Buffer;
  /** For each group, its cells as a request. */
  readonly requests: Buffer[];
  /** The first line where a space beside a delimiter has become part of a string. */
  readonly paddedIndex: number | undefined;
}

/** The cells of the row that `text` starts with, and its bytes. Undefined if it is no whole row. */
export function firstRow(
  kernel: Kernel,
  text: Buffer,
  delimiter: number,
): { cells: string[]; sizeBytes: number } | undefined {
  const { call, ids: columns, spare: cells, out } = kernel;
  try {
    kernel.load(text);
    call.openCsv(delimiter);
    const sizeBytes = call.scanCsv(
      kernel.text.pointer,
      columns.pointer,
      cells.pointer,
      false,
      true,
      1,
    );
    call.writeCellStrings(out.pointer, kernel.text.pointer, cells.pointer, EVERY_GROUP);
    return {
      cells: decodeStrings(out.toBuffer(), call.cellCount(cells.pointer)).map(String),
      sizeBytes,
    };
  } catch (error) {
    if (error instanceof WebAssembly.RuntimeError) throw error;
    return undefined;
  } finally {
    kernel.freeLists();
  }
}

export class Sheet {
  /** The line, in the last block joined, of the first string that could run as a formula. */
  formulaIndex: number | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly dialect: Dialect,
    /** What the chosen cells hold. */
    private readonly holds: 'strings' | 'ids',
  ) {
    kernel.call.openCsv(dialect.delimiter);
  }

  /** The whole rows at the start of `text`, which is all of it if it `isLast`. */
  scan(text: Buffer, isLast: boolean): Block {
    const { kernel, dialect } = this;
    const { call, ids: columns, spare: cells, out } = kernel;
    kernel.load(text);
    columns.set(new Uint8Array(Int32Array.from(dialect.groups).buffer));
    const sizeBytes = call.scanCsv(
      kernel.text.pointer,
      columns.pointer,
      cells.pointer,
      dialect.hasComments,
      isLast,
      ALL_ROWS,
    );
    const requests = Array.from({ length: Math.max(...dialect.groups) + 1 }, (_, group) => {
      out.resize(0);
      call[this.holds === 'strings' ? 'writeCellStrings' : 'writeCellIds'](
        out.pointer,
        kernel.text.pointer,
        cells.pointer,
        group,
      );
      return out.toBuffer();
    });
    const padded = call.firstPaddedLine(kernel.text.pointer, cells.pointer);
    return {
      text: text.subarray(0, sizeBytes),
      lines: call.scannedLines(),
      cells: cells.toBuffer(),
      requests,
      paddedIndex: padded === NONE || this.holds === 'ids' ? undefined : padded,
    };
  }

  /** The line of the element at `index` of a group's request. */
  lineOf({ cells }: Block, group: number, index: number): number {
    const { call, spare } = this.kernel;
    spare.set(cells);
    return call.lineOfCell(spare.pointer, group, index);
  }

  /** The block, with each cell replaced by its answer. */
  join(block: Block, answers: readonly Buffer[], keepsAsText = false): Buffer {
    const { kernel, dialect } = this;
    const { call, text, spare: cells, ids: all, out } = kernel;
    let offset = answers.length * WORD_BYTES;
    const offsets = Uint32Array.from(answers, ({ length }) => (offset += length) - length);
    kernel.load(block.text);
    cells.set(block.cells);
    all.set(Buffer.concat([new Uint8Array(offsets.buffer), ...answers]));
    out.resize(0);
    const lists = [out.pointer, text.pointer, cells.pointer, all.pointer] as const;
    if (this.holds === 'strings') {
      call.spliceIds(...lists);
    } else {
      // Other programs take a file of one column for comma-separated.
      const delimiter = dialect.delimiter === NO_DELIMITER ? COMMA : dialect.delimiter;
      const index = call.spliceStrings(...lists, delimiter, dialect.hasComments, keepsAsText);
      this.formulaIndex = index === NONE ? undefined : index;
    }
    return out.toBuffer();
  }
}
