/* Builds Parquet files page by page, so that a test can make one state whatever it likes. */
import { ByteReader } from '#dist/src/formats/parquet/byte-reader.js';
import { TEXT_ELEMENT } from '#dist/src/formats/parquet/column-type.js';
import {
  CHUNK,
  DATA,
  ELEMENT,
  Encoding,
  FILE,
  GROUP,
  META,
  PAGE,
  PageType,
  PAIR,
} from '#dist/src/formats/parquet/metadata.js';
import { withBytes } from '#dist/src/formats/parquet/schema.js';
import { find, readStruct, struct, writeStruct } from '#dist/src/formats/parquet/thrift.js';

const MAGIC = Buffer.from('PAR1');

/** A struct from the names that `fields` has, such as `thrift(PAGE, { type: 0 })`. */
export const thrift = (fields, values, base) =>
  struct(
    Object.entries(values).map(([name, value]) => [fields[name], value]),
    base,
  );

export const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => Buffer.from(typeof part === 'number' ? [part] : part)));

export const word = (value) => Buffer.from(Uint32Array.of(value).buffer);

export const varint = (value) =>
  value < 128 ? bytes(value) : bytes((value % 128) + 128, varint(Math.floor(value / 128)));

export const plain = (...strings) =>
  bytes(...strings.flatMap((string) => [word(Buffer.byteLength(string)), string]));

/** A run of levels or indexes of up to 8 bits. */
export const repeated = (count, value) => bytes(varint(2 * count), value);

export const levels = (...runs) => bytes(word(bytes(...runs).length), ...runs);

/** DELTA_BINARY_PACKED for `count` numbers from `first` on, `step` apart. Both are at least 0. */
export const deltas = (count, first, step = 0) =>
  bytes(varint(2 ** 31), 1, varint(count), varint(2 * first), count > 1 ? [2 * step, 0] : []);

export function dataPage(values, body, { encoding = Encoding.Plain, ...header } = {}) {
  const levelEncodings = { definitionEncoding: Encoding.Rle, repetitionEncoding: Encoding.Rle };
  const data = thrift(DATA, { values, encoding, ...levelEncodings });
  return page(body, { type: PageType.Data, data, ...header });
}

export function dictionaryPage(values, body, header) {
  const dictionary = thrift(DATA, { values, encoding: Encoding.Plain });
  return page(body, { type: PageType.Dictionary, dictionary, ...header });
}

function page(body, header) {
  return { header: thrift(PAGE, { plainBytes: body.length, bytes: body.length, ...header }), body };
}

export const column = (name, repetition = 0, type = TEXT_ELEMENT) =>
  thrift(ELEMENT, { name: bytes(name), repetition }, type);

export const group = (name, children, more) =>
  thrift(ELEMENT, { name: bytes(name), children, ...more });

export const withFooter = (data, footer) => bytes(MAGIC, data, footer, word(footer.length), MAGIC);

/** The file of a footer and, for each of its chunks in order, their pages. */
export function assemble({ footer, chunks }, changeFooter = (laidOut) => laidOut) {
  const parts = [];
  let offset = MAGIC.length;
  const place = (chunk) => {
    const pages = chunks[parts.length].map(({ header, body }) => bytes(writeStruct(header), body));
    const start = offset;
    parts.push(bytes(...pages));
    offset += parts.at(-1).length;
    const placed = {
      dataOffset: BigInt(start),
      dictionaryOffset: undefined,
      bytes: BigInt(offset - start),
    };
    return thrift(CHUNK, {
      offset: BigInt(start),
      meta: thrift(META, placed, find(chunk, CHUNK.meta)),
    });
  };
  const rowGroups = find(footer, FILE.rowGroups).map((each) =>
    thrift(GROUP, { chunks: find(each, GROUP.chunks).map(place) }, each),
  );
  const schema = find(footer, FILE.schema).map(withBytes);
  return withFooter(
    bytes(...parts),
    writeStruct(changeFooter(thrift(FILE, { schema, rowGroups }, footer))),
  );
}

/** What `assemble` takes, from a valid file. */
export function disassemble(file) {
  const end = file.length - 8;
  const footer = readStruct(new ByteReader(file.subarray(end - file.readUInt32LE(end)), ''));
  const metas = find(footer, FILE.rowGroups)
    .flatMap((each) => find(each, GROUP.chunks))
    .map((chunk) => find(chunk, CHUNK.meta));
  const chunks = metas.map((meta) => {
    const start = Number(find(meta, META.dictionaryOffset) ?? find(meta, META.dataOffset));
    const input = new ByteReader(file.subarray(start, start + Number(find(meta, META.bytes))), '');
    const pages = [];
    while (input.leftBytes > 0) {
      const header = readStruct(input);
      pages.push({ header, body: input.take(find(header, PAGE.bytes)) });
    }
    return pages;
  });
  return { footer, chunks };
}

/** A file of one row group and one column, which is a required string named "a" unless told. */
export function oneColumn(pages, options = {}, changeFooter = undefined) {
  const { rows = 1, values = rows, codec = 0, schema = [column('a')], pairs = {} } = options;
  const meta = thrift(META, {
    type: find(schema.at(-1), ELEMENT.type),
    encodings: [Encoding.Plain],
    path: schema.map((element) => find(element, ELEMENT.name)),
    codec,
    values: BigInt(values),
    plainBytes: 0n,
  });
  const footer = thrift(FILE, {
    version: 1,
    schema: [group('schema', 1), ...schema],
    rows: BigInt(rows),
    rowGroups: [
      thrift(GROUP, { chunks: [thrift(CHUNK, { meta })], bytes: 0n, rows: BigInt(rows) }),
    ],
    pairs: Object.entries(pairs).map(([key, value]) => thrift(PAIR, { key, value })),
  });
  return assemble({ footer, chunks: [pages] }, changeFooter);
}
