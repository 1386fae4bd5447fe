import { once } from 'node:events';
import { open, stat } from 'node:fs/promises';
import { messageOf } from '../wire/errors.js';
import { expectBlocking } from './signals.js';

const REDRAW_MS = 100;
const READ_BYTES = 768 * 1024;
const CLEAR_LINE = '\r\x1b[K';

/** One line on standard error, redrawn in place. Silent unless that is a terminal. */
export class Progress {
  private drawnMs = performance.now();
  private isShown = false;

  update(describe: () => string): void {
    if (!process.stderr.isTTY || performance.now() - this.drawnMs < REDRAW_MS) return;
    this.drawnMs = performance.now();
    this.isShown = true;
    process.stderr.write(CLEAR_LINE + describe());
  }

  clear(): void {
    if (this.isShown) process.stderr.write(CLEAR_LINE);
    this.isShown = false;
  }
}

interface Input {
  readonly chunks: AsyncIterable<Uint8Array>;
  /** Where it is a plain file. */
  readonly path?: string;
  readonly close: () => void;
  /** Such as " (42%)", where the size is known. */
  readonly share: () => string;
}

/** No file, or "-", is standard input. */
export async function openInput(path: string | undefined): Promise<Input> {
  if (path === undefined || path === '-')
    return { chunks: process.stdin, share: () => '', close: () => undefined };
  try {
    if (!(await stat(path)).isFile()) expectBlocking();
    const handle = await open(path);
    const stats = await handle.stat();
    if (stats.isDirectory()) throw new Error('it is a directory');
    const chunks = handle.createReadStream({ highWaterMark: READ_BYTES });
    const percent = (): number => Math.floor((100 * chunks.bytesRead) / stats.size);
    return {
      chunks,
      path: stats.isFile() ? path : undefined,
      share: () => (stats.size > 0 ? ` (${percent()}%)` : ''),
      close: () => chunks.destroy(),
    };
  } catch (error) {
    throw new Error(`${path} can't be read (${messageOf(error)}).`, { cause: error });
  }
}

/** One line on standard error. */
export function warn(message: string): void {
  process.stderr.write(
    `${process.stderr.isTTY ? CLEAR_LINE : ''}internd: ${message.trim().replaceAll('\n', ' ')}\n`,
  );
}

/** For a store that a command opens. An error also fails the call that met it, and is said once, there. */
export const WARNINGS = { info: (): void => undefined, warn, error: (): void => undefined };

export async function writeOut(bytes: Uint8Array | string): Promise<void> {
  if (!process.stdout.write(bytes)) await once(process.stdout, 'drain');
}

export function formatCount(count: number): string {
  return count.toLocaleString('en-US', { maximumFractionDigits: 0 });
}

/** Columns, with the first `leftColumns` aligned left and the rest right. */
export function formatTable(rows: readonly (readonly string[])[], leftColumns: number): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    column < leftColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return rows.map((row) => `${row.map(pad).join('  ').trimEnd()}\n`).join('');
}
