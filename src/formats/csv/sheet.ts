/* The host's side of the kernel's scanner of delimited text. */
import { CsvFlag, Doubt } from '../../table/wasm/columns-contract.js';
import { NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { countLineEnds } from '../../wire/text/line-ends.js';
import { type Block, type Results, type SpliceLists, Splicer, type Warning } from '../splicer.js';
import { type Dialect, setDialect } from './dialect.js';

const ALL_ROWS = -1;

/** A last line that has the label of a spreadsheet's totals, and after it a number but no word. */
const TOTALS_ROW = /[\r\n]"?(?:grand |sub)?totals?:?"?[^\p{L}\d\r\n]+\d[^\p{L}\r\n]*[\r\n]*$/iu;
const MAX_TOTALS_BYTES = 1024;

// prettier-ignore
const DOUBTS: [Doubt, string][] = [
  [Doubt.Padding, 'has a space at the start or end of a cell, which is kept: " a" and "a" get different ids. Pass --trim if such spaces are only layout, or --no-trim if they are not.'],
  [Doubt.LongRow, 'has more cells than the table has columns, so a cell may hold the delimiter. Pass --ragged if rows may be longer.'],
  [Doubt.ShortRow, 'has fewer cells than the table has columns, so a delimiter may be lost and its cells shifted. Pass --ragged if rows may be shorter.'],
  [Doubt.CommentLikeRow, 'passes through as a comment, though it looks like a row. Pass --comment none if it is a row, or --comment \'#\' if it is not.'],
  [Doubt.RowLikeComment, 'is read as a row, though it looks like a comment. Pass --comment \'#\' if it is one, or --comment none if it is not.'],
  [Doubt.QuotedRows, 'opens a quote that makes one cell of what may be several. Pass --quote none if quotes are plain characters in this file, or --quote \'"\' if it is one cell.'],
  [Doubt.RepeatedHeader, 'repeats the header, and is read as a row. Give the files one by one, and do not join them; or pass --header-line with the header\'s line if this is a row.'],
  [Doubt.LoneGap, 'has only an empty cell, which stays "" so that the row is not lost, though polars then reads the column as text. Pass --missing ID to give it an id.'],
];
const TOTALS =
  'looks like a row of totals, and its label would get an id. Remove it, or pass --ragged if it is a row like the others.';
const FORMULA =
  'has a cell that a spreadsheet could run as a formula. Pass --spreadsheet to keep such cells as text, or --no-spreadsheet to write them as they are.';
const LONE_UNKNOWN =
  'has only an unknown string, which is written as "" so that the row is not lost, though polars then reads the column as text. Pass --unknown ID to give it an id.';
const LOST_UNKNOWN =
  'has an unknown string, and with no quotes nothing can mark its empty cell, so a reader may lose the cell or the row. Pass --unknown ID to give it an id.';

export interface SheetOptions extends Results {
  /** What the chosen cells hold. */
  readonly holds: 'strings' | 'ids';
  /** Whether a pair of quotes is the empty string, and not a missing value. */
  readonly takesEmpty?: boolean;
  /** Undefined if a string that could run as a formula is to be warned of. */
  readonly keepsAsText?: boolean;
  /** The header's row, if a row that repeats it is to be warned of. */
  readonly header?: Buffer;
}

export class Sheet extends Splicer {
  readonly endlessRowHint = 'It may have a quote that never closes.';
  private readonly dialect: Dialect;
  private isFirst = true;

  constructor(
    kernel: Kernel,
    dialect: Dialect,
    private readonly options: SheetOptions,
  ) {
    super(kernel, options);
    const flags =
      dialect.flags |
      (options.header ? CsvFlag.SeeksHeader : 0) |
      (options.suffix === undefined ? 0 : CsvFlag.Beside);
    this.dialect = { ...dialect, flags };
  }

  scan(text: Buffer, isLast: boolean): Block {
    const { kernel, dialect, isFirst } = this;
    const { call, ids: columns, spare: cells } = kernel;
    const { groups } = dialect;
    const { holds, header, takesEmpty = false } = this.options;
    this.isFirst = false;
    setDialect(kernel, dialect);
    if (header) {
      kernel.load(header);
      call.setHeader(kernel.text.pointer);
    }
    kernel.load(text);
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
      warnings: [...this.warnings(), ...this.totals(rows)],
      requests: this.requests(Math.max(...groups) + 1, (...args) =>
        holds === 'ids' ? call.writeCellIds(...args) : call.writeCellStrings(...args, takesEmpty),
      ),
    };
  }

  protected spliceIds(lists: SpliceLists, block: Block): void {
    setDialect(this.kernel, this.dialect);
    this.kernel.call.spliceCsvIds(...lists);
    this.warnOfNote(block, this.dialect.quote === '' ? LOST_UNKNOWN : LONE_UNKNOWN);
  }

  protected spliceStrings(lists: SpliceLists, first: number, block: Block): number {
    const { keepsAsText } = this.options;
    setDialect(this.kernel, this.dialect);
    const next = this.kernel.call.spliceCsvStrings(...lists, first, keepsAsText ?? false);
    if (keepsAsText === undefined) this.warnOfNote(block, FORMULA);
    return next;
  }

  private warnings(): Warning[] {
    return DOUBTS.filter(([doubt]) => !this.isSettled(doubt))
      .map(([doubt, message]) => ({ index: this.kernel.call.doubtedLine(doubt), message }))
      .filter(({ index }) => index !== NONE);
  }

  /** Any block may be the last, since a file's end is known only after it. */
  private totals(rows: Buffer): Warning[] {
    const { groups, width, flags } = this.dialect;
    const isLabelChosen = this.options.holds === 'strings' && groups[0] !== NONE && width > 1;
    if (!isLabelChosen || flags & CsvFlag.Ragged) return [];
    const found = TOTALS_ROW.exec(rows.subarray(-MAX_TOTALS_BYTES).toString());
    if (!found) return [];
    const above = rows.subarray(0, rows.length - Buffer.byteLength(found[0]) + 1);
    return [{ index: countLineEnds(above), message: TOTALS }];
  }

  private isSettled(doubt: Doubt): boolean {
    const { holds, takesEmpty, missingId, suffix } = this.options;
    // A cell that is no id is refused anyway, but a short row may put one id in another's place.
    if (holds === 'ids') return doubt !== Doubt.ShortRow;
    if (doubt === Doubt.LoneGap) return (takesEmpty ?? missingId ?? suffix) !== undefined;
    return doubt === Doubt.Padding && (this.dialect.flags & CsvFlag.KeepsSpaces) !== 0;
  }
}
