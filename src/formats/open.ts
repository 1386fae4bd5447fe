/* Finds a file's format from its content, and opens it. */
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
function isParquet(head: Buffer): boolean {
  return (
    head.toString('latin1', 0, 4) === 'PAR1' && head[4] < 0x20 && ![TAB, LF, CR].includes(head[4])
  );
}

function textFormat(head: Buffer, { csv }: Plan, path = ''): 'csv' | 'jsonl' {
  // A part of a table may have no rows, and then only its name can tell.
  if (head.length === 0 && /\.(json|jsonl|ndjson)(\.\w+)?$/.test(path)) return 'jsonl';
  if (!csv.hasHeader || csv.delimiter !== undefined) return 'csv';
  const start = head.toString('utf8', 0, KIB);
  if (/^\s*\[\s*\{\s*"/.test(start))
    throw new Error('This is a JSON array, and not JSON lines. Convert it with jq -c ".[]".');
  // A comment or a fence above JSON lines is then refused as that, and not as a header.
  return /^(?:(?:#|\/\/|```).*\r?\n)*\s*\{\s*["}]/.test(start) ? 'jsonl' : 'csv';
}

/** Reads the start of the file, and refuses it there if it can. */
export async function openTable(source: Source, plan: Plan): Promise<Table> {
  const isEnough = ({ length }: Buffer): boolean => length >= 16;
  const raw = await peek(source.chunks, isEnough);
  const plain = await peek(decompressed(raw.all), isEnough);
  if (plan.format === 'parquet' || (plan.format === undefined && isParquet(plain.head))) {
    const { openParquet } = await import('./parquet/parquet-table.js');
    return openParquet(
      { chunks: plain.all, path: isParquet(raw.head) ? source.path : undefined },
      plan,
    );
  }
  const other = OTHER_FORMATS.find(([magic]) => magic.test(plain.head.toString('latin1', 0, 16)));
  if (other)
    throw new Error(
      `This is ${other[1]}. Only delimited text, JSON lines and plain Parquet are read.`,
    );

  if (plan.columns.length === 0)
    throw new Error('Give --columns. Only a Parquet file records which of its columns hold ids.');

  const utf8 = streamToUtf8(plain.all, plan.encoding, ENCODING_REMEDY);
  const { head, all } = await peek(utf8, ({ length }) => length >= SAMPLE_BYTES);
  // A header in another encoding is to be told as that, not as a column that is missing.
  fromLine(1, () => checkUtf8Lines(head.subarray(0, head.lastIndexOf(LF) + 1), ENCODING_REMEDY, 0));
  const open =
    (plan.format ?? textFormat(head, plan, source.path)) === 'csv' ? openCsv : openJsonLines;
  return open(standaloneKernel(GIB), { head, all, isWhole: head.length < SAMPLE_BYTES }, plan);
}
