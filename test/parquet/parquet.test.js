/* Parquet through the reader and writer, checked by an independent reader. */
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fc from 'fast-check';
import { parquetMetadata, parquetReadObjects } from 'hyparquet';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test } from 'vitest';
import { INTERND } from '#dist/load/server-process.js';
import { encodeValues } from '#dist/src/client/interner/framing.js';
import { Codec } from '#dist/src/formats/parquet/codecs.js';
import { ID_ELEMENT } from '#dist/src/formats/parquet/column-type.js';
import { Converted, ELEMENT, Encoding, Type } from '#dist/src/formats/parquet/metadata.js';
import { openPairs, writePairs } from '#dist/src/formats/parquet/pairs.js';
import { ChunkWriter } from '#dist/src/formats/parquet/write-chunk.js';
import { decodeStrings } from '#dist/src/wire/frames.js';
import { range } from '../helpers/random.js';
import { all, cli, tempDirectory } from '../helpers/server.js';
import {
  bytes,
  column,
  dataPage,
  dictionaryPage,
  levels,
  oneColumn,
  plain,
  repeated,
  thrift,
  word,
} from './files.js';
import { transcoded, Vocabulary } from './transcode.js';

const SPARK = 'org.apache.spark.sql.parquet.row.metadata';
const DECODE = { operation: 'resolve' };
const IDS = { schema: [column('a', 0, ID_ELEMENT)] };

const bufferOf = (file) => new Uint8Array(file).buffer;
const rowsOf = (file) => parquetReadObjects({ file: bufferOf(file), utf8: false });
const valuesOf = async (file) => (await rowsOf(file)).map(({ a }) => a);
const pairOf = (file, wanted) =>
  parquetMetadata(bufferOf(file)).key_value_metadata?.find(({ key }) => key === wanted)?.value;
const written = (options) => Buffer.from(parquetWriteBuffer(options));
const convert = (...args) => transcoded(join(tempDirectory(), 'in'), ...args);

test('ids go row by row, whatever the encodings, pages and row groups', async () => {
  const path = join(tempDirectory(), 'in');
  const text = fc.option(fc.stringMatching(/^[ab]{1,3}$/));
  const rows = fc.array(fc.record({ a: text, b: fc.option(fc.array(text, { maxLength: 4 })) }), {
    minLength: 1,
    size: 'medium',
  });
  const encoding = fc.constantFrom(
    'PLAIN',
    'RLE_DICTIONARY',
    'DELTA_BYTE_ARRAY',
    'DELTA_LENGTH_BYTE_ARRAY',
  );
  const string = { type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type: 'OPTIONAL' };
  const schema = [
    { name: 'root', num_children: 2 },
    { name: 'a', ...string },
    { name: 'b', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { name: 'element', ...string },
  ];
  const size = fc.integer({ min: 10, max: 100 });
  const property = fc.asyncProperty(
    rows,
    fc.record({ a: encoding, b: encoding }),
    size,
    size,
    async (table, encodings, rowGroupSize, pageSize) => {
      const columnData = ['a', 'b'].map((name) => ({
        name,
        data: table.map((row) => row[name]),
        encoding: encodings[name],
      }));
      const file = written({ columnData, schema, rowGroupSize, pageSize });
      const [vocabulary, model] = [new Vocabulary(), new Vocabulary()];
      const idOf = (value) => value && model.idOf(Buffer.from(value), true);
      const encoded = await transcoded(path, file, vocabulary, { columns: ['b', 'a'] });
      expect(await rowsOf(encoded)).toEqual(
        table.map(({ a, b }) => ({ a: idOf(a), b: b && b.map(idOf) })),
      );
      const decoded = await transcoded(path, encoded, vocabulary, { ...DECODE, columns: [] });
      expect(await rowsOf(decoded)).toEqual(await rowsOf(file));
    },
  );
  await fc.assert(property, { numRuns: 40 });
});

test('a dictionary keeps its order, and its unused strings are not interned', async () => {
  const indexes = bytes(2, repeated(1, 2), repeated(1, 0));
  const pages = [
    dictionaryPage(3, plain('S', 'M', 'L')),
    dataPage(2, indexes, { encoding: Encoding.RleDictionary }),
  ];
  const vocabulary = new Vocabulary();
  const encoded = await convert(oneColumn(pages, { rows: 2 }), vocabulary);
  expect(vocabulary.strings.map(String)).toEqual(['L', 'S']);
  const decoded = await convert(encoded, vocabulary, DECODE);
  expect(await valuesOf(decoded)).toEqual(['L', 'S']);
  expect(decoded.includes(plain('S', 'L'))).toBe(true);
  await expect(convert(encoded, new Vocabulary(['L']), DECODE)).rejects.toThrow(
    'Row 2, column "a": No string has this id',
  );
});

const bigEndian = (value) => word(value).reverse();
const FIRST_BLOCK = bytes(0x5f, word(30), 'a', 1, 0, 0, 0);
const SECOND_BLOCK = bytes(0xa0, 'aaaaaaaaaa');
const WHOLE_BLOCK = bytes(FIRST_BLOCK.subarray(0, -1), SECOND_BLOCK);
const framed = (block) => bytes(bigEndian(block.length), block);

test.each([
  ['raw', Codec.Lz4, WHOLE_BLOCK],
  ['of the older codec, unframed', Codec.Lz4Hadoop, WHOLE_BLOCK],
  [
    'in two frames',
    Codec.Lz4Hadoop,
    bytes(bigEndian(24), framed(FIRST_BLOCK), bigEndian(10), framed(SECOND_BLOCK)),
  ],
  [
    'in one frame of two blocks',
    Codec.Lz4Hadoop,
    bytes(bigEndian(34), framed(FIRST_BLOCK), framed(SECOND_BLOCK)),
  ],
])('LZ4 is read %s', async (_, codec, stored) => {
  const vocabulary = new Vocabulary();
  const file = oneColumn([dataPage(1, stored, { plainBytes: 34 })], { codec });
  expect(await valuesOf(await convert(file, vocabulary))).toEqual([0]);
  expect(vocabulary.strings.map(String)).toEqual(['a'.repeat(30)]);
});

test('a column that an earlier release recorded as binary is decoded as binary', async () => {
  const file = oneColumn([dataPage(1, word(0))], { ...IDS, pairs: { 'internd.binary': '["a"]' } });
  const decoded = await convert(file, new Vocabulary([[255]]), DECODE);
  expect(await valuesOf(decoded)).toEqual([Uint8Array.of(255)]);
  expect(pairOf(decoded, 'internd.binary')).toBeUndefined();
});

test("Spark's schema changes with the column, and keeps the others' types", async () => {
  const varchar = { __CHAR_VARCHAR_TYPE_STRING: 'varchar(9)' };
  const span = { name: 'span', type: 'interval day', nullable: true, metadata: { comment: 'x' } };
  const field = (name, type, nullable, metadata = {}) => ({ name, type, nullable, metadata });
  const value = JSON.stringify({
    type: 'struct',
    fields: [field('a', 'string', false, { ...varchar, vals: ['x'] }), span],
  });
  const columnData = [
    { name: 'a', data: ['x'], nullable: false },
    { name: 'span', data: [1n] },
  ];
  const file = written({ columnData, kvMetadata: [{ key: SPARK, value }] });
  const vocabulary = new Vocabulary(['x']);
  const fieldsOf = (output) => JSON.parse(pairOf(output, SPARK)).fields;
  expect(fieldsOf(await convert(file, vocabulary, { operation: 'lookup' }))).toEqual([
    field('a', 'long', true),
    span,
  ]);
  expect(fieldsOf(await convert(file, vocabulary, { suffix: '_id' })).slice(1)).toEqual([
    field('a_id', 'long', false),
    span,
  ]);
  const decoded = await convert(await convert(file, vocabulary), vocabulary, DECODE);
  expect(fieldsOf(decoded)).toEqual([field('a', 'string', false, varchar), span]);
});

test('a value that has no result is refused with its row and its cause', async () => {
  const refusal = (file, options, strings = []) =>
    convert(file, new Vocabulary(strings), options).catch((error) => error.message);
  const typed = (values, ...numbers) =>
    oneColumn([dataPage(numbers.length, bytes(...numbers.map(word)))], {
      rows: numbers.length,
      schema: [column('a', 0, thrift(ELEMENT, values))],
    });
  const int32 = typed({ type: Type.Int32 }, 0, -5);
  const date = typed({ type: Type.Int32, converted: 6 }, 0);
  const int8 = typed({ type: Type.Int32, converted: Converted.Int8 }, 7);
  const legacyList = (string) =>
    oneColumn([dataPage(1, bytes(levels(repeated(1, 0)), levels(repeated(1, 1)), plain(string)))], {
      schema: [column('a', 2)],
    });

  expect(await refusal(int32, DECODE, ['x'])).toBe('Row 2, column "a": This is not an id.');
  expect(await refusal(int32, {})).toMatch(/integers. With --as-text/);
  expect(await refusal(date, { asText: true })).toMatch(/takes only integers and UUIDs/);
  expect(await refusal(date, DECODE)).toMatch(/does not hold ids/);
  expect(await refusal(oneColumn([dataPage(1, word(0))], IDS), DECODE, [[255]])).toMatch(
    /^Row 1.* not UTF-8/,
  );
  const encoded = await convert(int8, new Vocabulary(), { asText: true });
  expect(await refusal(encoded, DECODE, ['128'])).toMatch(/^Row 1.* does not fit .* int8/);
  expect(await refusal(legacyList(''), {})).toMatch(/^Row 1.* is empty, .* can't hold a null/);
  expect(await refusal(legacyList('x'), { operation: 'lookup' })).toMatch(
    /has no id, .* Pass --unknown/,
  );
});

test('integers that were encoded with a stand-in id are decoded as text', async () => {
  const file = written({ columnData: [{ name: 'a', data: [7, 8], type: 'INT32' }] });
  const vocabulary = new Vocabulary(['<unk>', '7']);
  const encoded = await convert(file, vocabulary, {
    operation: 'lookup',
    asText: true,
    unknownId: 0,
  });
  expect(await valuesOf(await convert(encoded, vocabulary, DECODE))).toEqual(['7', '<unk>']);
});

test('a warning that stops the command comes before its row is interned', async () => {
  const file = written({
    columnData: ['a', 'b'].map((name) => ({ name, data: [name === 'a' ? 'x' : ''] })),
  });
  const vocabulary = new Vocabulary();
  const warn = (message) => {
    throw new Error(message);
  };
  await expect(convert(file, vocabulary, { columns: ['a', 'b'], warn })).rejects.toThrow(
    /^Row 1, column "b"/,
  );
  expect(vocabulary.strings).toEqual([]);
});

test('pages that wait in a temporary file come out whole and in order', async () => {
  const writer = new ChunkWriter({
    type: Type.Int32,
    path: [],
    codec: Codec.None,
    maxDefinition: 0,
    maxRepetition: 0,
  });
  const zeros = new Uint8Array(1);
  const pages = range(4).map((index) => Buffer.alloc(17 * 2 ** 20, index + 100));
  for (const page of pages) await writer.addPlain({ definitions: zeros, repetitions: zeros }, page);
  const pieces = [...writer.take()];
  expect(pieces.length).toBeGreaterThan(pages.length);
  const output = Buffer.concat(pieces);
  const stride = output.length / pages.length;
  for (const [index, page] of pages.entries())
    expect(
      output.subarray((index + 1) * stride - page.length, (index + 1) * stride).equals(page),
    ).toBe(true);
});

test('a table of ids and strings is written, and read with ids of any type', async () => {
  const warnings = [];
  const batches = [
    [
      [5, 2 ** 32 - 2],
      ['a', ''],
    ],
    [[], []],
    [[0], [Uint8Array.of(255)]],
  ];
  const pieces = writePairs(
    batches.map(([ids, strings]) => ({
      ids: Uint32Array.from(ids),
      strings: encodeValues(strings),
    })),
    (message) => warnings.push(message),
  );
  const pairsOf = async (file) => {
    const table = await openPairs({ chunks: [file] }, ['id', 'string']);
    const read = await all(table.batches());
    table.close();
    return read.flatMap(({ ids, strings }) =>
      decodeStrings(strings).map((string, at) => [ids[at], string?.toString('latin1')]),
    );
  };
  const file = Buffer.concat(await all(pieces));
  expect((await rowsOf(file)).map(({ id }) => id)).toEqual([5, 2 ** 32 - 2, 0]);
  expect(await pairsOf(file)).toEqual([
    [5, 'a'],
    [2 ** 32 - 2, ''],
    [0, '\xff'],
  ]);
  expect(warnings).toEqual(['The string of id 0 is not UTF-8, so the column "string" is binary.']);
  for (const data of [
    ['3', null, 'x'],
    [3n, null, -2n],
    [3, null, 0.5],
  ]) {
    const columnData = [
      { name: 'id', data },
      { name: 'string', data: ['a', 'b', null] },
    ];
    expect(await pairsOf(written({ columnData }))).toEqual([
      [3, 'a'],
      [NaN, 'b'],
      [-1, undefined],
    ]);
  }
});

test('an empty part is refused as that', async () => {
  const cwd = tempDirectory();
  mkdirSync(join(cwd, 'in'));
  writeFileSync(join(cwd, 'in/part-0.snappy.parquet'), '');
  const { status, stderr } = await cli('encode in -c a -o out --data-dir ids'.split(' '), { cwd });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/part-0.* is empty \(0 bytes\)/)]);
});

test('a kill leaves no copy of Parquet that came from a pipe', async () => {
  const [cwd, TMPDIR] = [tempDirectory(), tempDirectory()];
  const child = spawn(process.execPath, [INTERND, ...'encode -c a --data-dir ids'.split(' ')], {
    cwd,
    env: { ...process.env, TMPDIR },
  });
  // No pipe holds this much, so most of it has been saved when the write ends.
  await new Promise((resolve) => child.stdin.write(bytes('PAR1', Buffer.alloc(4e6)), resolve));
  child.kill('SIGKILL');
  expect(await once(child, 'close')).toEqual([null, 'SIGKILL']);
  expect(readdirSync(TMPDIR)).toEqual([]);
});
