/* A namespace as a table of `id` and `string`, with a row for each id that stands for a string. */
import { isUtf8 } from 'node:buffer';
import { SPACE } from '../../wire/bytes.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { warn } from '../terminal.js';
import { type Entries, liveEntries } from './live-entries.js';
import { ShortText, TextBuffer } from './text-buffer.js';

export type TableFormat = 'csv' | 'tsv' | 'parquet';

const LINE_END = new ShortText('\n');
const BACKSLASH = 0x5c;

/** 1 for the bytes that put a cell in quotes: control characters, quotes, and the usual delimiters. */
const QUOTED = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte < SPACE || '",;|'.includes(String.fromCharCode(byte))),
);

/** Readers take an empty cell for null, and may trim spaces. To PostgreSQL a backslash is a mark. */
function hasDoubtfulEnds(bytes: Buffer, start: number, end: number): boolean {
  if (start === end) return true;
  return bytes[start] === SPACE || bytes[start] === BACKSLASH || bytes[end - 1] === SPACE;
}

function checkText({ ids, strings }: Entries): void {
  for (let index = 0, at = 0; index < ids.length; index++) {
    const start = at + WORD_BYTES;
    if (isUtf8(strings.subarray(start, (at = start + strings.readUInt32LE(at))))) continue;
    throw new Error(
      `The string of id ${ids[index]} is not UTF-8, so it can't be written as delimited text. Export as Parquet or as JSON lines, which hold any bytes.`,
    );
  }
}

async function* delimited(all: AsyncIterable<Entries>, delimiter: string): AsyncGenerator<Buffer> {
  const out = new TextBuffer();
  const between = new ShortText(delimiter);
  yield Buffer.from(`id${delimiter}string\n`);
  for await (const entries of all) {
    const { ids, strings } = entries;
    for (let index = 0, at = 0; index < ids.length; index++) {
      const start = at + WORD_BYTES;
      at = start + strings.readUInt32LE(at);
      out.addNumber(ids[index]);
      out.add(between);
      if (hasDoubtfulEnds(strings, start, at) || !out.addUnlessAny(QUOTED, strings, start, at))
        out.addText(`"${strings.toString('latin1', start, at).replaceAll('"', '""')}"`, 'latin1');
      out.add(LINE_END);
    }
    const text = out.take();
    if (!isUtf8(text)) checkText(entries);
    yield text;
  }
}

/**
 * `blocks` is the export of the ids from `firstId` up to `endId`. A table can't show that its last
 * ids are retired, and a namespace that is filled from it would give them again, so that is said.
 */
export async function* exportAsTable(
  blocks: AsyncIterable<Buffer>,
  format: TableFormat,
  { firstId, endId }: { firstId: number; endId: number },
): AsyncGenerator<Uint8Array> {
  let nextId = firstId;
  async function* entries(): AsyncGenerator<Entries> {
    for await (const each of liveEntries(blocks)) {
      nextId = each.ids[each.ids.length - 1] + 1;
      yield each;
    }
  }
  if (format === 'parquet') {
    const { writePairs } = await import('../../formats/parquet/pairs.js');
    yield* writePairs(entries(), warn);
  } else {
    yield* delimited(entries(), format === 'csv' ? ',' : '\t');
  }
  if (nextId < endId) {
    warn(
      `The table has no rows for the namespace's last ids, from ${nextId} on, which are retired. If you import it, pass --next-id ${endId}, so that they are not given again.`,
    );
  }
}
