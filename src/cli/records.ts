/* The records of a command's input: lines of text, or NUL-separated bytes. */
import { MIB } from '../allocators/primitives/heap.js';
import { wholeRecords } from '../wire/text/blocks.js';
import { decompressed } from '../wire/text/compression.js';
import { ENCODING_REMEDY, streamToUtf8 } from '../wire/text/encoding.js';
import { type LineBlock, readLines } from '../wire/text/lines.js';
import { CR, LF } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import { MAX_ID } from '../wire/wire.js';

/** No server takes a longer string. */
const MAX_RECORD_BYTES = 16 * MIB;

interface RecordBlock {
  /** From 1. */
  readonly firstLine: number;
  readonly records: Buffer[];
}

export type Separator = 'line' | 'nul';

/** Text as people save it, compressed too, in checked blocks of whole lines of UTF-8. */
export function readText(
  chunks: AsyncIterable<Uint8Array>,
  encoding: string | undefined,
  maxLineBytes = MAX_RECORD_BYTES,
): AsyncGenerator<LineBlock> {
  const tooLong = `has no end within ${maxLineBytes / MIB} MiB.`;
  return readLines(decompressed(chunks), {
    encoding,
    remedy: ENCODING_REMEDY,
    minBytes: 1,
    maxLineBytes,
    tooLong,
  });
}

function split(block: Buffer, separator: Separator): Buffer[] {
  const records: Buffer[] = [];
  const isEnd = (byte: number): boolean =>
    separator === 'line' ? byte === LF || byte === CR : byte === 0;
  for (let start = 0, end = 0; start < block.length; start = ++end) {
    while (end < block.length && !isEnd(block[end])) end++;
    records.push(block.subarray(start, end));
    if (block[end] === CR && block[end + 1] === LF) end++;
  }
  return records;
}

/** Lines are decoded and checked. NUL-separated bytes are taken as they are, unless told otherwise. */
export async function* readRecords(
  chunks: AsyncIterable<Uint8Array>,
  separator: Separator,
  encoding: string | undefined,
): AsyncGenerator<RecordBlock> {
  if (separator === 'line') {
    for await (const { firstLine, text } of readText(chunks, encoding))
      yield { firstLine, records: split(text, separator) };
    return;
  }
  let firstLine = 1;
  const blocks = wholeRecords(
    encoding === undefined ? chunks : streamToUtf8(chunks, encoding, ENCODING_REMEDY),
    {
      completeBytes: (bytes) => bytes.lastIndexOf(0) + 1,
      minBytes: 1,
      maxRecordBytes: MAX_RECORD_BYTES,
      tooLong: () =>
        new InterndError('STRING_TOO_LONG', `Line ${firstLine} has no end within 16 MiB.`),
    },
  );
  for await (const block of blocks) {
    const records = split(block, separator);
    yield { firstLine, records };
    firstLine += records.length;
  }
}

/** Null if there is only white space. Under -0, an id may have the line end that echo gave it. */
export function idOf(record: Buffer, index: number): number | null {
  const digits = /^[ \t]*(\d*)[ \t]*\n?$/.exec(record.toString('latin1'))?.[1];
  if (digits === '') return null;
  if (Number(digits) <= MAX_ID) return Number(digits);
  const message = `This is not an id. Give one whole number from 0 to ${MAX_ID}, in digits alone.`;
  throw new InterndError('INVALID_REQUEST', message, index);
}
