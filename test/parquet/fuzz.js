/*
 * A process that fuzzes the Parquet reader, and prints what it found. It changes valid files where
 * the reader decides something: a number in the footer or in a page's header, or a few bytes of a
 * page or of the metadata. Offsets are then mended, so that the change is reached.
 */
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { PAGE } from '#dist/src/formats/parquet/metadata.js';
import { openPairs } from '#dist/src/formats/parquet/pairs.js';
import { range, seeded } from '../helpers/random.js';
import { assemble, bytes, disassemble, thrift, varint, word } from './files.js';
import { transcoded, usage, Vocabulary } from './transcode.js';

const [path, runs] = process.argv.slice(2);
const random = seeded();
const ROWS = range(40);
const COLUMNS = ['user', 'tags', 'n', 'key'];
const NUMBERS = [0, 1, 2, 3, 7, 8, 64, 255, 65_536, 2 ** 24, 2 ** 27, 2 ** 31 - 1, -1, -(2 ** 31)];

/** What pyarrow writes for these four columns, where `user` is a dictionary. */
const ARROW_SCHEMA =
  '/////2ABAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAEAAAA7P7//wQAAAAEAAAA4AAAAGgAAAA4AAAABAAAAHj///8AAAEPEAAAABwAAAAEAAAAAAAAAAMAAABrZXkAAAAGAAgABAAGAAAAEAAAAKj///8AAAECEAAAABQAAAAEAAAAAAAAAAEAAABuAAAASP///wAAAAFAAAAA1P///wAAAQwUAAAAHAAAAAQAAAABAAAAJAAAAAQAAAB0YWdzAAAAAGj///8QABQACAAGAAcADAAAABAAEAAAAAAAAQUQAAAAGAAAAAQAAAAAAAAABAAAAGl0ZW0AAAAAoP///xAAGAAIAAYABwAMABAAFAAQAAAAAAABBRQAAABEAAAAIAAAAAQAAAAAAAAABAAAAHVzZXIAAAAACAAIAAAABAAIAAAADAAAAAgADAAIAAcACAAAAAAAAAEIAAAABAAEAAQAAAAAAAAA';

const SPARK_TYPES = ['string', { type: 'array', elementType: 'string' }, 'long', 'binary'];
const METADATA = {
  'ARROW:schema': ARROW_SCHEMA,
  pandas: JSON.stringify({ columns: COLUMNS.map((name) => ({ name })) }),
  'org.apache.spark.sql.parquet.row.metadata': JSON.stringify({
    fields: COLUMNS.map((name, at) => ({ name, type: SPARK_TYPES[at] })),
  }),
};

const SCHEMA = [
  { name: 'root', num_children: 4 },
  { name: 'user', type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type: 'OPTIONAL' },
  { name: 'tags', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
  { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
  { name: 'element', type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type: 'OPTIONAL' },
  { name: 'n', type: 'INT64', repetition_type: 'REQUIRED' },
  { name: 'key', type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16, repetition_type: 'REQUIRED' },
];
const DATA = [
  ROWS.map((row) => (row % 5 === 0 ? null : `user${row % 7}`)),
  ROWS.map((row) => [[`t${row}`, null, ''], [], null][row % 3]),
  ROWS.map((row) => BigInt(row * row) << BigInt(row % 3 === 0 ? 40 : 0)),
  ROWS.map((row) => new Uint8Array(16).fill(row % 4)),
];

const lz4Literals = (plain) =>
  bytes(
    0xf0,
    Buffer.alloc(Math.floor((plain.length - 15) / 255), 255),
    (plain.length - 15) % 255,
    plain,
  );
const lz4 = (plain) => (plain.length < 15 ? bytes(plain.length << 4, plain) : lz4Literals(plain));
const rawZstd = (plain) =>
  bytes(word(0xfd2fb528), 0, 0x38, word(8 * plain.length + 1).subarray(0, 3), plain);
const COMPRESSORS = {
  GZIP: gzipSync,
  BROTLI: brotliCompressSync,
  LZ4: lz4,
  LZ4_RAW: lz4,
  ZSTD: rawZstd,
};

function seed(codec, encodings) {
  const columnData = COLUMNS.map((name, at) => ({ name, data: DATA[at], encoding: encodings[at] }));
  const kvMetadata = Object.entries(METADATA).map(([key, value]) => ({ key, value }));
  const options = { columnData, schema: SCHEMA, codec, compressors: COMPRESSORS, kvMetadata };
  return Buffer.from(parquetWriteBuffer({ ...options, rowGroupSize: 25, pageSize: 100 }));
}

function changedBytes(original) {
  const at = random.below(original.length + 1);
  const number = Math.abs(random.pick(NUMBERS));
  const put = random.pick([bytes(random.below(256)), varint(number), word(number), bytes()]);
  return bytes(
    original.subarray(0, at),
    put,
    original.subarray(at + random.pick([put.length, put.length, 1])),
  );
}

/** A copy of a struct, with one value somewhere in it changed or left out. */
function changedValue(value) {
  if (typeof value === 'number')
    return random.pick([random.pick(NUMBERS), value + 1, value - 1]) | 0;
  if (typeof value === 'bigint')
    return random.pick([BigInt(random.pick(NUMBERS)), value + 1n, 2n ** 62n]);
  if (typeof value === 'boolean') return !value;
  if (value instanceof Uint8Array) {
    const text = Buffer.from(value).toString('latin1');
    const isBase64 = /^[\w+/]{40,}=*$/.test(text);
    return isBase64
      ? changedBytes(Buffer.from(text, 'base64')).toString('base64')
      : changedBytes(value);
  }
  const key = random.pick(Object.keys(value));
  if (value?.[key] === undefined || value.fields) return value;
  if (Array.isArray(value))
    return value.toSpliced(
      key,
      1,
      ...random.pick([[], [value[key], value[key]], ...Array(6).fill([changedValue(value[key])])]),
    );
  return {
    ...value,
    [key]: random.below(12) === 0 ? random.pick([undefined, 1, []]) : changedValue(value[key]),
  };
}

function changedFile(file) {
  const { footer, chunks } = disassemble(file);
  const pages = random.pick(chunks);
  const page = random.pick(pages);
  const kind = random.pick(['file', 'footer', 'footer', 'header', 'body', 'body']);
  if (kind === 'file') return changedBytes(file);
  if (kind === 'header') page.header = changedValue(page.header);
  if (kind === 'body') {
    const body = changedBytes(page.body);
    const isStored = page.header[PAGE.plainBytes.key] === page.body.length;
    page.header = thrift(
      PAGE,
      { bytes: body.length, ...(isStored && { plainBytes: body.length }) },
      page.header,
    );
    page.body = body;
  }
  return assemble({ footer, chunks }, kind === 'footer' ? changedValue : undefined);
}

/** Whether the runtime, and no check of ours, stopped the reader. A FlatBuffer's bounds are Buffer's. */
function isCrash(error) {
  if (error === undefined || / (is damaged)\b/.test(error.message)) return false;
  return error instanceof TypeError || error instanceof RangeError || isCrash(error.cause);
}

const vocabulary = new Vocabulary();
const ENCODE = { columns: COLUMNS, asText: true };
const DECODE = { operation: 'resolve', columns: [] };

/** Whatever is encoded must decode again, unless a string was no text. */
async function encodeAndDecode(file) {
  const suffix = random.pick([undefined, '_id']);
  const encoded = await transcoded(path, file, vocabulary, { ...ENCODE, suffix });
  await transcoded(path, encoded, vocabulary, DECODE).catch((error) => {
    if (!/not UTF-8|does not fit/.test(error.message)) throw new TypeError(error.message);
  });
}

async function readAsPairs(file) {
  const table = await openPairs({ chunks: [file] }, ['n', 'user']);
  try {
    for await (const batch of table.batches())
      if (batch.ids.length === 0) throw new TypeError('No rows.');
  } finally {
    table.close();
  }
}

const targets = [];
for (const encodings of [
  ['RLE_DICTIONARY', 'RLE_DICTIONARY', 'RLE_DICTIONARY', 'RLE_DICTIONARY'],
  ['PLAIN', 'PLAIN', 'PLAIN', 'PLAIN'],
  ['DELTA_BYTE_ARRAY', 'DELTA_LENGTH_BYTE_ARRAY', 'DELTA_BINARY_PACKED', 'BYTE_STREAM_SPLIT'],
]) {
  const stored = seed('UNCOMPRESSED', encodings);
  const encoded = await transcoded(path, stored, vocabulary, ENCODE);
  const decode = (file) => transcoded(path, file, vocabulary, DECODE);
  targets.push(
    ...Array(4).fill([stored, encodeAndDecode]),
    [stored, readAsPairs],
    ...Array(3).fill([encoded, decode]),
  );
  for (const codec of ['SNAPPY', ...Object.keys(COMPRESSORS)])
    targets.push([seed(codec, encodings), encodeAndDecode]);
}
for (const [file, read] of new Set(targets)) await read(file);

const found = { read: 0, causes: new Set(), crashes: [], slowestSeconds: 0 };
for (let run = 0; run < Number(runs); run++) {
  const [file, read] = random.pick(targets);
  const changed = changedFile(file);
  const before = usage().seconds;
  await read(changed).then(
    () => found.read++,
    (error) => {
      found.causes.add(error.message.replace(/^.*Parquet: |"[^"]*"|\d+/gs, ''));
      if (isCrash(error)) found.crashes.push(`Run ${run}: ${error.cause?.stack ?? error.stack}`);
    },
  );
  found.slowestSeconds = Math.max(found.slowestSeconds, usage().seconds - before);
}
console.log(JSON.stringify({ ...found, causes: found.causes.size, peakMib: usage().peakMib }));
