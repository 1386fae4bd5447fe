/* Finds a file's format from its content, and opens it. */
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { GIB, KIB } from '../allocators/primitives/heap.js';
import { peek } from '../wire/text/blocks.js';
import { decompressed } from '../wire/text/compression.js';
import { checkUtf8Lines, ENCODING_REMEDY, streamToUtf8 } from '../wire/text/encoding.js';
import { standaloneKernel } from '../table/wasm/standalone.js';
import { CR, LF, TAB } from '../wire/bytes.js';
import { fromLine } from './blocks.js';
import { openCsv } from './csv/csv-table.js';
import { openJsonLines } from './json-lines.js';
import type { Plan, Source, Table } from './table.js';

const SAMPLE_BYTES = 512 * KIB;

const OTHER_FORMATS: [RegExp, string][] = [
  [/^ORC.{0,3}[^\t\n\r -\xff]/s, 'ORC'],
  [/^ARROW1\0/, 'Arrow'],
  [/^Obj[^\t\n\r -\xff]/, 'Avro'],
  [/^SQLite format 3\0/, 'an SQLite database'],
  [/^PARE.{0,3}\0/s, 'encrypted Parquet'],
];

/** A table's first cell may be PAR1 too, but no control character follows it. */
export function isParquet(head: Buffer): boolean {
  const next = head.at(4) ?? 0;
  return head.toString('latin1', 0, 4) === 'PAR1' && next < 0x20 && ![TAB, LF, CR].includes(next);
}

/** Decompresses the source, and says whether it is Parquet. `head` is its first few bytes. */
export async function sniff(
  source: Source,
  format: Plan['format'],
): Promise<{ isParquet: boolean; source: Source; head: Buffer }> {
  const isEnough = ({ length }: Buffer): boolean => length >= 16;
  const raw = await peek(source.chunks, isEnough);
  const { head, all } = await peek(decompressed(raw.all), isEnough);
  // A file that was never written to has only its name to tell.
  const isUnwritten = head.length === 0 && /\.(parquet|parq|pq)$/i.test(source.path ?? '');
  return {
    isParquet: format === undefined ? isParquet(head) || isUnwritten : format === 'parquet',
    source: { chunks: all, path: isParquet(raw.head) ? source.path : undefined },
    head,
  };
}

function textFormat(head: Buffer, { csv }: Plan): 'csv' | 'jsonl' {
  if (!csv.hasHeader || csv.delimiter !== undefined) return 'csv';
  const start = head.toString('utf8', 0, KIB);
  if (/^\s*\[\s*\{\s*"/.test(start))
    throw new Error('This is a JSON array, and not JSON lines. Convert it with jq -c ".[]".');
  // A comment or a fence above JSON lines is then refused as that, and not as a header.
  return /^(?:(?:#|\/\/|```).*\r?\n)*\s*\{\s*["}]/.test(start) ? 'jsonl' : 'csv';
}

/** A file with no rows and no header, as Spark writes for a part that has no rows. */
function emptyTable(text: Buffer): Table {
  const only = <T>(items: T[]): AsyncGenerator<T> =>
    Readable.from(items)[Symbol.asyncIterator]() as AsyncGenerator<T>;
  return {
    describe: () => Promise.resolve({ dialect: 'empty', rows: [] }),
    transcode: () => only([{ bytes: text, rows: 0 }]),
    cells: () => only([]),
  };
}

/** A part of a table may have no rows, and a format with no header then has no bytes either. */
function mayBeEmpty({ path = '', isPart }: Source, { csv, format }: Plan): boolean {
  const isNamedSo = /^part-\d|\.(json|jsonl|ndjson)(\.\w+)?$/.test(basename(path));
  return isPart === true || isNamedSo || !csv.hasHeader || format !== undefined;
}

/** Reads the start of the file, and finds its layout. */
export async function openTable(given: Source, plan: Plan): Promise<Table> {
  const { source, ...start } = await sniff(given, plan.format);
  if (start.isParquet) {
    const { openParquet } = await import('./parquet/parquet-table.js');
    return openParquet(source, plan);
  }
  const other = OTHER_FORMATS.find(([magic]) => magic.test(start.head.toString('latin1', 0, 16)));
  if (other)
    throw new Error(
      `This is ${other[1]}. Only delimited text, JSON lines and plain Parquet are read.`,
    );

  const utf8 = streamToUtf8(source.chunks, plan.encoding, ENCODING_REMEDY);
  const { head, all } = await peek(utf8, ({ length }) => length >= SAMPLE_BYTES);
  const isWhole = head.length < SAMPLE_BYTES;
  if (isWhole && head.every((byte) => byte === LF || byte === CR)) {
    if (!mayBeEmpty(given, plan))
      plan.warn(
        'The input is empty, as a failed export leaves it. If it may be, give its --format.',
      );
    return emptyTable(head);
  }
  if (plan.columns.length === 0)
    throw new Error('Give --columns. Only a Parquet file records which of its columns hold ids.');
  // A header in another encoding is to be told as that, not as a column that is missing.
  fromLine(1, () => checkUtf8Lines(head.subarray(0, head.lastIndexOf(LF) + 1), ENCODING_REMEDY, 0));
  const open = (plan.format ?? textFormat(head, plan)) === 'csv' ? openCsv : openJsonLines;
  return open(standaloneKernel(GIB), { head, all, isWhole }, plan);
}
