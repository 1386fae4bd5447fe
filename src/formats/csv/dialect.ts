/* How a file of delimited text is written. */
import { CsvFlag } from '../../table/wasm/columns-contract.js';
import { NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';

/** The delimiter of a file whose rows are one cell each. */
export const NO_DELIMITER = '\n';

/** As a delimiter: any run of spaces and tabs. No text can be mistaken for it. */
export const RUNS = '\n ';

export const DELIMITERS = { comma: ',', semicolon: ';', tab: '\t', bar: '|', space: RUNS };

/** What is needed to split rows into cells. */
export interface Syntax {
  readonly delimiter: string;
  /** Empty for none. */
  readonly quote: string;
  /** A line that starts with one of these, at most two, is a comment. */
  readonly comments: string;
  /** A set of `CsvFlag`. */
  readonly flags: number;
}

export interface Dialect extends Syntax {
  /** The cells of a row. */
  readonly width: number;
  /** A row with fewer cells is warned of. */
  readonly minWidth: number;
  /** The group of each column, up to the last that is wanted; NONE for those that pass through. */
  readonly groups: readonly number[];
}

/** As `--delimiter` takes it. */
export function delimiterName(delimiter: string): string {
  if (delimiter === NO_DELIMITER) return 'none';
  return Object.entries(DELIMITERS).find(([, text]) => text === delimiter)?.[0] ?? `'${delimiter}'`;
}

export function describeDialect({ delimiter, quote, comments, flags, width }: Dialect): string {
  return [
    `${width} column${width === 1 ? '' : 's'}`,
    `delimiter ${delimiterName(delimiter)}`,
    `quote ${quote || 'none'}`,
    `escape ${flags & CsvFlag.Backslash ? 'backslash' : 'double'}`,
    `comment ${comments.split('').join(' or ') || 'none'}`,
    flags & CsvFlag.Trim ? 'spaces trimmed' : 'spaces kept',
  ].join(', ');
}

/** Hands it to the kernel, until `keys` is next used. */
export function setDialect({ call, keys }: Kernel, dialect: Syntax & Partial<Dialect>): void {
  const { delimiter, quote, comments, flags, width = 0, minWidth = 0 } = dialect;
  const byteOf = (text: string, at = 0): number => text.codePointAt(at) ?? NONE;
  keys.set(Buffer.from(delimiter === RUNS ? ' ' : delimiter));
  const runs = delimiter === RUNS ? CsvFlag.Runs : 0;
  call.setDialect(
    keys.pointer,
    byteOf(quote),
    byteOf(comments),
    byteOf(comments, 1),
    width,
    minWidth,
    flags | runs,
  );
}
