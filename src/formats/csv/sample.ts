/* The start of a file, split in each of the ways that it might be meant. */
import { CsvFlag } from '../../table/wasm/columns-contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { CR, LF } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import { decodeStrings } from '../../wire/frames.js';
import { onLine } from '../../wire/limits.js';
import { countLineEnds } from '../../wire/text/line-ends.js';
import { delimiterName, setDialect, type Syntax } from './dialect.js';

const EVERY_GROUP = 0xffff;
const SAMPLE_ROWS = 1000;

/** A guess is tried with no doubts. They are raised when the dialect that was chosen is used. */
const LENIENT = CsvFlag.KeepsSpaces | CsvFlag.SureOfQuote | CsvFlag.SureOfComments;

export interface Rows {
  readonly rows: string[][];
  readonly sizeBytes: number;
}

export class Sample {
  /** What `rowsFrom` has given, since each step of a guess asks again. */
  private readonly splits = new Map<string, string[][]>();
  constructor(
    private readonly kernel: Kernel,
    readonly head: Buffer,
    /** Whether the head is the whole file. */
    private readonly isWhole: boolean,
    readonly syntax: Omit<Syntax, 'delimiter'>,
    /** How many columns are needed, where that is known. */
    private readonly wanted = EVERY_GROUP,
  ) {}

  /** The row at `start`. Undefined if it can't be read. */
  rowAt(start: number, delimiter: string): { cells: string[]; sizeBytes: number } | undefined {
    const scanned = this.scan(start, delimiter, 1, true);
    if (scanned instanceof InterndError) return undefined;
    return { cells: scanned.rows.at(0) ?? [], sizeBytes: scanned.sizeBytes };
  }

  /** The rows from `start` that are not blank or comments, up to any that can't be read. */
  rowsFrom(start: number, delimiter: string): string[][] {
    const key = `${start}:${delimiter}`;
    const rows = this.splits.get(key) ?? this.split(start, delimiter);
    this.splits.set(key, rows);
    return rows;
  }

  /** Throws if the quotes of the rows from `start` are at fault, which a guess lets pass. */
  checkQuotes(start: number, delimiter: string, maxRows = SAMPLE_ROWS): void {
    const scanned = this.scan(start, delimiter, maxRows, this.isWhole, CsvFlag.SureOfQuote);
    if (scanned instanceof InterndError)
      throw onLine(scanned, countLineEnds(this.head.subarray(0, start)) + 1);
  }

  private split(start: number, delimiter: string): string[][] {
    for (let maxRows = SAMPLE_ROWS; ;) {
      const scanned = this.scan(start, delimiter, maxRows, this.isWhole);
      if (!(scanned instanceof InterndError))
        return scanned.rows.filter((cells) => cells.some((cell) => cell.trim() !== ''));
      maxRows = Math.min(scanned.index ?? 0, maxRows - 1);
    }
  }

  /** An error's index is the line, from 0, that can't be read. */
  private scan(
    start: number,
    delimiter: string,
    maxRows: number,
    isLast: boolean,
    flags = LENIENT,
  ): Rows | InterndError {
    const { kernel, syntax } = this;
    const { call, text, ids: columns, spare: cells, out } = kernel;
    try {
      kernel.load(this.head.subarray(start));
      setDialect(kernel, { ...syntax, delimiter, flags: syntax.flags | flags });
      const sizeBytes = call.scanCsv(
        text.pointer,
        columns.pointer,
        this.wanted,
        cells.pointer,
        true,
        isLast,
        maxRows,
      );
      call.writeCellStrings(out.pointer, text.pointer, cells.pointer, EVERY_GROUP, false);
      const all = decodeStrings(out.toBuffer(), call.cellCount(cells.pointer)).map(String);
      out.resize(0);
      call.writeRowWidths(out.pointer, cells.pointer);
      let at = 0;
      return { rows: Array.from(out.words, (width) => all.slice(at, (at += width))), sizeBytes };
    } catch (error) {
      if (!(error instanceof InterndError)) throw error;
      return error;
    } finally {
      kernel.freeLists();
    }
  }
}

export function afterLine(text: Buffer, start: number): number {
  let at = start;
  while (at < text.length && text[at] !== LF && text[at] !== CR) at++;
  return Math.min(text.length, at + (text[at] === CR && text[at + 1] === LF ? 2 : 1));
}

/** The width that all the rows have, or 0. */
export function steadyWidth(rows: readonly string[][]): number {
  return rows.length > 0 && rows.every(({ length }) => length === rows[0].length)
    ? rows[0].length
    : 0;
}

/** The width that over half of the rows have, or 0. */
export function usualWidth(rows: readonly string[][]): number {
  const widths = rows.map(({ length }) => length).sort((left, right) => left - right);
  const median = widths.at(widths.length >> 1) ?? 0;
  return 2 * widths.filter((width) => width === median).length > widths.length ? median : 0;
}

/** What the start of a file says of the rest. */
export interface Layout {
  readonly delimiter: string;
  /** The place of each named column, from 0. */
  readonly places: number[];
  readonly width: number;
  /** The titles and the header, which pass through. */
  readonly headBytes: number;
  /** Whether a row longer than `width` is more likely a mistake than not. */
  readonly isStrict: boolean;
  /** `start` is where its first cell is. */
  readonly header?: { readonly cells: string[]; readonly line: number; readonly start: number };
}

export const USUAL_DELIMITERS = [',', ';', '\t', '|'];

export function eitherOf(delimiters: readonly string[], where: string): Error {
  return new Error(
    `${where} could be split by ${delimiters.map(delimiterName).join(' or by ')}. Say which with --delimiter.`,
  );
}
