/* What must hold of any text that is read a line at a time, in a body, an import or a file. */
import { bufferOf, CR, LF } from '../bytes.js';
import { InterndError } from '../errors.js';
import { onLine } from '../limits.js';
import { wholeRecords } from './blocks.js';
import { checkUtf8Lines, type Remedy, streamToUtf8 } from './encoding.js';
import { completeLinesBytes, countLineEnds } from './line-ends.js';

const MARK = Buffer.from('\ufeff');

/** Files that `cat` has joined each bring their own mark, at the start of a line. */
function withoutMarks(text: Buffer): Buffer {
  let at = text.indexOf(MARK);
  if (at < 0) return text;
  const kept = Buffer.allocUnsafeSlow(text.length);
  let keptBytes = 0;
  let from = 0;
  for (; at >= 0; at = text.indexOf(MARK, at + 1)) {
    if (at !== from && text[at - 1] !== LF && text[at - 1] !== CR) continue;
    keptBytes += text.copy(kept, keptBytes, from, at);
    from = at + MARK.length;
  }
  return kept.subarray(0, keptBytes + text.copy(kept, keptBytes, from));
}

/** The first CR that neither comes before an LF nor ends the text; or -1. */
function firstBareCr(text: Buffer): number {
  let at = text.indexOf(CR);
  while (at >= 0 && text[at + 1] === LF) at = text.indexOf(CR, at + 2);
  return at;
}

/** Checks one text's blocks of whole lines, in order. An error's index is the line, from 0. */
export class LineChecker {
  private hasLf = false;
  private bareCrIndex: number | undefined;
  /** A CR at the very end is no doubt: it ends the last line, however that is read. */
  private lastCrIndex: number | undefined;

  constructor(private readonly remedy: Remedy) {}

  /** `firstIndex` is the number of lines before the block. */
  clean(block: Uint8Array, firstIndex = 0): Buffer {
    const text = bufferOf(block);
    checkUtf8Lines(text, this.remedy, firstIndex);
    this.hasLf ||= text.includes(LF);
    this.bareCrIndex ??= this.lastCrIndex;
    const at = this.bareCrIndex === undefined ? firstBareCr(text) : -1;
    if (at >= 0) {
      const index = firstIndex + countLineEnds(text.subarray(0, at));
      if (at === text.length - 1) this.lastCrIndex = index;
      else this.bareCrIndex = index;
    }
    if (!this.hasLf || this.bareCrIndex === undefined) return withoutMarks(text);
    const message =
      'It has a CR with no LF after it, and other lines end with LF, so the CR may be a line end or part of a string. Remove it, or end all the lines alike.';
    throw new InterndError('INVALID_REQUEST', message, this.bareCrIndex);
  }
}

export interface LineBlock {
  /** From 1. */
  readonly firstLine: number;
  readonly text: Buffer;
}

interface LineOptions {
  readonly encoding: string | undefined;
  readonly remedy: Remedy;
  readonly minBytes: number;
  readonly maxLineBytes: number;
  /** What to say of a longer line. */
  readonly tooLong: string;
}

/** A stream of text, however it was saved, as checked blocks of whole lines of UTF-8. */
export async function* readLines(
  source: AsyncIterable<Uint8Array>,
  { encoding, remedy, minBytes, maxLineBytes, tooLong }: LineOptions,
): AsyncGenerator<LineBlock> {
  const checker = new LineChecker(remedy);
  let firstLine = 1;
  const blocks = wholeRecords(streamToUtf8(source, encoding, remedy), {
    completeBytes: completeLinesBytes,
    minBytes,
    maxRecordBytes: maxLineBytes,
    tooLong: () =>
      new InterndError('STRING_TOO_LONG', `Line ${firstLine} ${tooLong}`, firstLine - 1),
  });
  for await (const block of blocks) {
    let text: Buffer;
    try {
      text = checker.clean(block, firstLine - 1);
    } catch (error) {
      throw onLine(error);
    }
    const lines = countLineEnds(text);
    yield { firstLine, text };
    firstLine += lines;
  }
}
