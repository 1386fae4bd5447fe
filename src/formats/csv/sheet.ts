/* The host's side of the kernel's scanner of delimited text. */
import { countLineEnds } from '../../wire/text/line-ends.js';
import { CsvFlag, Doubt, NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { LF } from '../../wire/bytes.js';
import { asWord, type Block, Splicer, type Warning } from '../blocks.js';
import { type Dialect, RUNS, setDialect } from './dialect.js';

const ALL_ROWS = -1;

// prettier-ignore
const DOUBTS: [Doubt, string][] = [
  [Doubt.Padding, 'has a space at the start or end of a cell, which is kept: " a" and "a" get different ids. Pass --trim if such spaces are only layout, or --no-trim if they are not.'],
  [Doubt.LongRow, 'has more cells than the table has columns, so a cell may hold the delimiter. Pass --ragged if rows may be longer.'],
  [Doubt.CommentLikeRow, 'passes through as a comment, though it looks like a row. Pass --comment none if it is a row, or --comment \'#\' if it is not.'],
  [Doubt.RowLikeComment, 'is read as a row, though it looks like a comment. Pass --comment \'#\' if it is one, or --comment none if it is not.'],
  [Doubt.QuotedRows, 'opens a quote that makes one cell of what may be several. Pass --quote none if quotes are plain characters in this file, or --quote \'"\' if it is one cell.'],
];
const FORMULA =
  'has a cell that a spreadsheet could run as a formula. Pass --spreadsheet to keep such cells as text, or --no-spreadsheet to write them as they are.';
const REPEATED_HEADER =
  'repeats the header, and is read as a row. Give the files one by one, and do not join them.';

interface SheetOptions {
  /** What the chosen cells hold. */
  readonly holds: 'strings' | 'ids';
  readonly keepsAsText?: boolean;
  /** The header's line, with its end. */
  readonly header?: Buffer;
}

export class Sheet extends Splicer {
  private isFirst = true;

  constructor(
    kernel: Kernel,
    private readonly dialect: Dialect,
    private readonly options: SheetOptions,
  ) {
    super(kernel);
  }

  scan(text: Buffer, isLast: boolean): Block {
    const { kernel, dialect, isFirst } = this;
    const { call, ids: columns, spare: cells } = kernel;
    const { groups } = dialect;
    const holdsStrings = this.options.holds === 'strings';
    this.isFirst = false;
    kernel.load(text);
    setDialect(kernel, dialect, dialect.width);
    columns.set(new Uint8Array(Int32Array.from(groups).buffer));
    const sizeBytes = call.scanCsv(
      kernel.text.pointer,
      columns.pointer,
      groups.length,
      cells.pointer,
      isFirst,
      isLast,
      ALL_ROWS,
    );
    const rows = text.subarray(0, sizeBytes);
    return {
      text: rows,
      lines: call.scannedLines(),
      cells: cells.toBuffer(),
      warnings: holdsStrings ? this.warnings(rows) : [],
      requests: this.requests(
        Math.max(...groups) + 1,
        holdsStrings ? 'writeCellStrings' : 'writeCellIds',
      ),
    };
  }

  join(block: Block, answers: readonly Buffer[]): Buffer {
    const { kernel, dialect } = this;
    const { holds, keepsAsText } = this.options;
    const lists = this.load(block, answers);
    setDialect(kernel, dialect, dialect.width);
    if (holds === 'strings') {
      kernel.call.spliceIds(...lists, asWord(this.emptyCell));
    } else {
      const index = kernel.call.spliceStrings(...lists, keepsAsText ?? false);
      if (index !== NONE && keepsAsText === undefined)
        block.warnings.push({ index, message: FORMULA });
    }
    return kernel.out.toBuffer();
  }

  /** Between runs of spaces, nothing is no cell at all. */
  private get emptyCell(): string {
    const { delimiter, flags, quote } = this.dialect;
    return delimiter === RUNS && !(flags & CsvFlag.Gaps) ? quote.repeat(2) : '';
  }

  private warnings(rows: Buffer): Warning[] {
    const keepsSpaces = (this.dialect.flags & CsvFlag.KeepsSpaces) !== 0;
    const warnings = DOUBTS.filter(([doubt]) => doubt !== Doubt.Padding || !keepsSpaces)
      .map(([doubt, message]) => ({ index: this.kernel.call.doubtedLine(doubt), message }))
      .filter(({ index }) => index !== NONE);
    const at = this.options.header ? rows.indexOf(this.options.header) : NONE;
    if (at === 0 || rows[at - 1] === LF)
      warnings.push({ index: countLineEnds(rows.subarray(0, at)), message: REPEATED_HEADER });
    return warnings;
  }
}
