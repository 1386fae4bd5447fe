/* The records of a command's input: lines of text, or NUL-separated bytes. */
import { LF } from '../codec/ascii.js';
import { wholeRecords } from '../codec/blocks.js';
import { checkUtf8Lines, type Remedy, streamToUtf8 } from '../codec/encoding.js';
import { InterndError } from '../codec/errors.js';
import { onLine } from '../codec/limits.js';
import { completeLinesBytes, lineEnd, nextLine } from '../codec/line-ends.js';
import { MIB } from '../memory/heap.js';

/** No server takes a longer string. */
const MAX_RECORD_BYTES = 16 * MIB;

export const ENCODING_REMEDY: Remedy = (encoding) => `pass --encoding ${encoding}`;

interface RecordBlock {
  /** From 1. */
  readonly firstLine: number;
  readonly records: Buffer[];
}

export type Separator = 'line' | 'nul';

export function separatorByte(separator: Separator): number {
  return separator === 'line' ? LF : 0;
}

function split(block: Buffer, separator: Separator): Buffer[] {
  const records: Buffer[] = [];
  for (let start = 0; start < block.length;) {
    const found = separator === 'line' ? lineEnd(block, start) : block.indexOf(0, start);
    const end = found < 0 ? block.length : found;
    records.push(block.subarray(start, end));
    start = separator === 'line' ? nextLine(block, end) : end + 1;
  }
  return records;
}

/** Lines are decoded and checked. NUL-separated bytes are taken as they are, unless told otherwise. */
export async function* readRecords(
  chunks: AsyncIterable<Uint8Array>,
  separator: Separator,
  encoding: string | undefined,
): AsyncGenerator<RecordBlock> {
  const isText = separator === 'line' || encoding !== undefined;
  let firstLine = 1;
  const blocks = wholeRecords(isText ? streamToUtf8(chunks, encoding, ENCODING_REMEDY) : chunks, {
    completeBytes: separator === 'line' ? completeLinesBytes : (bytes) => bytes.lastIndexOf(0) + 1,
    minBytes: 1,
    maxRecordBytes: MAX_RECORD_BYTES,
    tooLong: () =>
      new InterndError('STRING_TOO_LONG', `Line ${firstLine} has no end within 16 MiB.`),
  });
  for await (const block of blocks) {
    try {
      if (separator === 'line') checkUtf8Lines(block, ENCODING_REMEDY);
    } catch (error) {
      throw onLine(error, firstLine);
    }
    const records = split(block, separator);
    yield { firstLine, records };
    firstLine += records.length;
  }
}
