/* The types of the kernel's exports for tables, which are described in `kernel/columns`. */
import type { Doubt } from './columns-contract.js';

/** `L` is a pointer to a list. */
type Splice<L> = [out: L, text: L, cells: L, answers: L];
type Group<L> = [out: L, text: L, cells: L, group: number];

export interface ColumnExports<L> {
  setDialect(
    delimiter: L,
    quote: number,
    comment: number,
    otherComment: number,
    width: number,
    minWidth: number,
    flags: number,
  ): void;
  setHeader(text: L): void;
  scanCsv(
    text: L,
    columns: L,
    wanted: number,
    cells: L,
    isFirst: boolean,
    isLast: boolean,
    maxRows: number,
  ): number;
  scannedLines(): number;
  doubtedLine(doubt: Doubt): number;

  scanJsonLines(
    text: L,
    names: L,
    nameCount: number,
    cells: L,
    spare: L,
    flags: number,
    isLast: boolean,
  ): number;
  scannedJsonLines(): number;
  emptyStringLine(): number;

  cellCount(cells: L): number;
  lineOfCell(cells: L, group: number, place: number): number;
  writeCellLines(out: L, cells: L, group: number): void;
  writeRowWidths(out: L, cells: L): void;
  writeCellStrings(...args: [...Group<L>, takesEmpty: boolean]): void;
  writeJsonCells(...args: Group<L>): void;
  writeCellIds(...args: Group<L>): void;

  startSplice(unknownId: number, missingId: number): void;
  spliceCsvIds(...args: Splice<L>): void;
  spliceCsvStrings(...args: [...Splice<L>, first: number, keepsAsText: boolean]): number;
  spliceJsonIds(...args: [...Splice<L>, names: L, suffixBytes: number]): void;
  spliceJsonStrings(...args: [...Splice<L>, first: number, names: L, suffixBytes: number]): number;
  splicedUnknownCells(): number;
  splicedNote(): number;
}
