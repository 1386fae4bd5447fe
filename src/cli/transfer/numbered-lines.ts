/* `--format lines`: each line is a string, and its number from 0 is its id. */
import type { LineBlock } from '../../wire/text/lines.js';
import { countLineEnds } from '../../wire/text/line-ends.js';
import { CR, LF, SPACE, TAB } from '../../wire/bytes.js';
import { WORD_BYTES } from '../../wire/frames.js';
import type { Batch } from './rows.js';

const PADDED =
  'has a space at its start or end, which is kept: " a" and "a" are different strings. Pass --trim if such spaces are only layout, or --no-trim if they are not.';

function isPadding(byte: number): boolean {
  return byte === SPACE || byte === TAB;
}

/** A directory's files come in the order of their characters, which puts part-10 before part-2. */
export function warnOfFileOrder(files: readonly string[], warn: (message: string) => void): void {
  const padded = files.map((file) => file.replace(/\d+/g, (digits) => digits.padStart(20, '0')));
  const late = padded.findIndex((name, at) => at > 0 && name < padded[at - 1]);
  if (late > 0)
    warn(
      `${files[late - 1]} is read before ${files[late]}, so its lines get the lower ids. To settle the order, name the files one by one.`,
    );
}

/** Numbers the lines of one file after another, as one list. */
export class NumberedLines {
  private nextId = 0;
  /** The first of the blank lines since the last string. At the very end they shift nothing. */
  private blank: { path: string | undefined; line: number } | undefined;
  /** The first line that has a space at its start or end. */
  private paddedLine: number | undefined;
  private hasWarned = false;

  /** `trims` is undefined if the user has not said whether spaces around a line are layout. */
  constructor(private readonly trims: boolean | undefined) {}

  read(
    { text, firstLine }: LineBlock,
    path: string | undefined,
    warn: (message: string) => void,
  ): Batch {
    const most = countLineEnds(text) + 1;
    const [ids, lines] = [new Uint32Array(most), new Uint32Array(most)];
    const strings = Buffer.allocUnsafe(text.length + most * WORD_BYTES);
    const firstId = this.nextId;
    const sizeBytes = this.split(text, firstLine, path, { ids, lines, strings });
    if (this.paddedLine !== undefined && !this.hasWarned) {
      this.hasWarned = true;
      warn(`Line ${this.paddedLine} ${PADDED}`);
    }
    return {
      ids: ids.subarray(0, this.nextId - firstId),
      lines: lines.subarray(0, this.nextId - firstId),
      strings: strings.subarray(0, sizeBytes),
    };
  }

  /** Fills the start of the batch with the lines, and returns the bytes of its strings. */
  private split(
    text: Buffer,
    firstLine: number,
    path: string | undefined,
    { ids, lines, strings }: Batch,
  ): number {
    const view = new DataView(strings.buffer, strings.byteOffset, strings.length);
    let to = 0;
    for (let next = 0, count = 0, line = firstLine; next < text.length; line++) {
      let start = next;
      let end = next;
      while (end < text.length && text[end] !== LF && text[end] !== CR) end++;
      next = end + (end + 1 < text.length && text[end] === CR && text[end + 1] === LF ? 2 : 1);
      while (this.trims && start < end && isPadding(text[start])) start++;
      while (this.trims && start < end && isPadding(text[end - 1])) end--;
      if (start === end) {
        this.blank ??= { path, line };
        continue;
      }
      this.checkNoBlank(path);
      if (isPadding(text[start]) || isPadding(text[end - 1]))
        this.notePadding(text.subarray(start, end), line);
      ids[count] = this.nextId++;
      lines[count++] = line;
      view.setUint32(to, end - start, true);
      for (to += WORD_BYTES; start < end;) strings[to++] = text[start++];
    }
    return to;
  }

  private notePadding(string: Buffer, line: number): void {
    if (this.trims !== undefined) return;
    this.paddedLine ??= line;
    if (string.every(isPadding))
      throw new Error(
        `Line ${line} has only spaces. Pass --no-trim if that is a string, or --trim if the line is blank.`,
      );
  }

  private checkNoBlank(path: string | undefined): void {
    if (!this.blank) return;
    const file = this.blank.path === path ? '' : ` of ${this.blank.path}`;
    throw new Error(
      `Line ${this.blank.line}${file} is blank. It may or may not have an id, and that would shift the ids of the rest. Remove it, or put a string there.`,
    );
  }
}
