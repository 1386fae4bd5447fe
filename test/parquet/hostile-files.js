/* Small files that state large or impossible sizes, each with the cause that its refusal must name. */
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { snappyCompress } from 'hysnappy';
import { Codec } from '#dist/src/formats/parquet/codecs.js';
import { ID_ELEMENT } from '#dist/src/formats/parquet/column-type.js';
import {
  CHUNK,
  DATA_V2,
  ELEMENT,
  Encoding,
  FILE,
  GROUP,
  META,
  PageType,
  Type,
} from '#dist/src/formats/parquet/metadata.js';
import { find } from '#dist/src/formats/parquet/thrift.js';
import { range } from '../helpers/random.js';
import {
  bytes,
  column,
  dataPage,
  deltas,
  dictionaryPage,
  group,
  levels,
  oneColumn,
  plain,
  repeated,
  thrift,
  varint,
  withFooter,
  word,
} from './files.js';

const MOST = 2 ** 31 - 1;
const A = plain('a');
const OPTIONAL = { schema: [column('a', 1)] };
const LIST = { schema: [column('a', 2)] };
const INDEXES = { encoding: Encoding.RleDictionary };

const onePage = (body, header, options) =>
  oneColumn([dataPage(options?.rows ?? 1, body, header)], options);
const stating5 = (codec, stored) => onePage(stored, { plainBytes: 5 }, { codec });
const indexed = (body, options) =>
  oneColumn([dictionaryPage(1, A), dataPage(1, body, INDEXES)], options);
const withPair = (key, value) => onePage(A, {}, { pairs: { [key]: value } });
const footerOf = (...parts) => withFooter('', bytes(...parts));

const changeGroups = (change) =>
  oneColumn([dataPage(1, A)], {}, (footer) =>
    thrift(FILE, { rowGroups: change(find(footer, FILE.rowGroups)[0]) }, footer),
  );

const changeChunk = (chunkValues, metaValues = {}) =>
  changeGroups((each) => {
    const [chunk] = find(each, GROUP.chunks);
    const meta = thrift(META, metaValues, find(chunk, CHUNK.meta));
    return [thrift(GROUP, { chunks: [thrift(CHUNK, { meta, ...chunkValues }, chunk)] }, each)];
  });

const changeFooter = (values) =>
  oneColumn([dataPage(1, A)], {}, (footer) => thrift(FILE, values, footer));

/** A zstd frame of `count` blocks that each repeat one byte 128 Ki times. */
function zstdZeros(count, windowLog = 17) {
  const block = (isLast) => bytes(Number(isLast) + 2, 0, 0x10, 0);
  return bytes(
    word(0xfd2fb528),
    0,
    (windowLog - 10) << 3,
    Buffer.concat(range(count).map((at) => block(at === count - 1))),
  );
}

/** An Arrow schema in which both children of each field are the same next field, 40 deep. */
function sharedArrowFields() {
  const halves = (...values) => Buffer.from(Uint16Array.from(values).buffer);
  // The vtables of a message with a header, a schema with fields, and a field with children.
  const vtables = bytes(
    halves(10, 8, 0, 0, 4, 0),
    halves(8, 8, 0, 4),
    halves(16, 8, 0, 0, 0, 0, 0, 4),
  );
  const parts = [word(40), vtables, word(36), word(4), word(32), word(4)];
  for (let at = 56; at < 56 + 40 * 20; at += 20)
    parts.push(word(2), word(8), word(4), word(at + 12 - 24), word(4));
  return bytes(word(0xffffffff), word(0), ...parts, word(0)).toString('base64');
}

const ZEROS = Buffer.alloc(32 * 2 ** 20);
const FAST = { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } };

/** Each has a name, a function that makes the file, the message, and the command's options. */
export const REFUSED = [
  ['no bytes', () => bytes(), /empty \(0 bytes\)/],
  ['text', () => bytes('a,b\n1,2\n'), /does not start with PAR1/],
  ['only the magic number', () => bytes('PAR1'), /cut short/],
  [
    'a footer longer than the file',
    () => bytes('PAR1', word(MOST), 'PAR1'),
    /footer states 2147483647 bytes/,
  ],
  [
    'a long list',
    () => footerOf(0x29, 0xfc, varint(MOST)),
    /footer is shorter than what it states/,
  ],
  [
    'a long string',
    () => footerOf(0x68, varint(2 ** 32 - 1)),
    /footer is shorter than what it states/,
  ],
  [
    'millions of empty structs',
    () => footerOf(0x29, 0xfc, varint(2 ** 23), ZEROS.subarray(0, 2 ** 23 + 1)),
    /8388609 items, which is over the limit/,
  ],
  ['deep structs', () => footerOf(Buffer.alloc(1e5, 0x1c)), /not valid Thrift/],
  ['an endless number', () => footerOf(0x36, Buffer.alloc(1e6, 0xff)), /more than 64 bits/],
  ['a number for a schema', () => changeFooter({ schema: 5 }), /field schema .* wrong type/],
  ['no row groups', () => changeFooter({ rowGroups: undefined }), /lacks the field row_groups/],
  ['encrypted columns', () => changeFooter({ encryption: {} }), /encrypted/],
  [
    'many children',
    () => changeFooter({ schema: [group('r', 1), group('a', MOST)] }),
    /lacks columns/,
  ],
  [
    'a deep schema',
    () => changeFooter({ schema: range(1e4).map(() => group('a', 1)) }),
    /101 levels deep/,
  ],
  [
    'a long name over many columns',
    () =>
      changeFooter({
        schema: [group('r', 1), group('a'.repeat(1e6), 1e4), ...Array(1e4).fill(column('b'))],
      }),
    /names have \d+ characters/,
  ],
  [
    'too few chunks',
    () => changeFooter({ schema: [group('r', 2), column('a'), column('b')] }),
    /has 1 columns, and the schema has 2/,
  ],
  [
    'row groups that share pages',
    () => changeGroups((each) => [each, each]),
    /claim the same bytes/,
  ],
  [
    'a negative count of rows',
    () => changeGroups((each) => [thrift(GROUP, { rows: -1n }, each)]),
    /num_rows .* negative/,
  ],
  ['a long chunk', () => changeChunk({}, { bytes: 2n ** 40n }), /past the end of the data/],
  ['a chunk in another file', () => changeChunk({ path: 'other' }), /in another file/],
  ['LZO', () => changeChunk({}, { codec: Codec.Lzo }), /compressed with LZO/],
  ['an unknown codec', () => changeChunk({}, { codec: -1 }), /unknown codec -1/],
  [
    'more values than rows',
    () => changeChunk({}, { values: BigInt(MOST) }),
    /2147483647 values in a row group of 1 rows/,
  ],
  [
    'two billion nulls',
    () => onePage(levels(repeated(MOST, 0)), {}, { ...OPTIONAL, rows: MOST }),
    /2147483647 values, which is over the limit/,
  ],
  [
    'too few pages',
    () => oneColumn([dataPage(1, A)], { rows: 1e8 }),
    /fewer values than it states/,
  ],
  ['a page of too many values', () => oneColumn([dataPage(MOST, A)]), /more values than it states/],
  ['a page longer than its chunk', () => onePage(A, { bytes: MOST }), /past the end of its column/],
  [
    'a large page',
    () => onePage(gzipSync(A), { plainBytes: MOST }, { codec: Codec.Gzip }),
    /page states 2147483647 bytes, which is over/,
  ],
  ['a wrong checksum', () => onePage(A, { crc: 1 }), /checksum/],
  ['10 GB of zstd', () => stating5(Codec.Zstd, zstdZeros(80_000)), /not hold the 5 bytes/],
  [
    'zstd with a window of 128 MiB',
    () => stating5(Codec.Zstd, zstdZeros(4000, 27)),
    /not hold the 5 bytes/,
  ],
  [
    '1 GB of gzip',
    () => stating5(Codec.Gzip, Buffer.concat(Array(32).fill(gzipSync(ZEROS)))),
    /not hold the 5 bytes/,
  ],
  [
    '32 MB of Brotli',
    () => stating5(Codec.Brotli, brotliCompressSync(ZEROS, FAST)),
    /not hold the 5 bytes/,
  ],
  [
    'a longer snappy page',
    () => stating5(Codec.Snappy, snappyCompress(plain('a', 'b'))),
    /not hold the 5 bytes/,
  ],
  [
    'a shorter snappy page',
    () => stating5(Codec.Snappy, snappyCompress(word(1))),
    /not hold the 5 bytes/,
  ],
  [
    '250 MB of LZ4',
    () => stating5(Codec.Lz4, bytes(0x1f, 0, 1, 0, Buffer.alloc(1e6, 255), 0, 0)),
    /more bytes than the page states/,
  ],
  ['damaged gzip', () => stating5(Codec.Gzip, A), /gzip data is damaged/],
  [
    'a long string in a page',
    () => onePage(bytes(word(2 ** 32 - 1), 'a')),
    /page is shorter than what it states/,
  ],
  [
    'a wide fixed type',
    () =>
      onePage(
        A,
        {},
        { schema: [column('a', 0, thrift(ELEMENT, { type: Type.Fixed, length: MOST }))] },
      ),
    /page is shorter than what it states/,
  ],
  [
    'a large dictionary',
    () => oneColumn([dictionaryPage(MOST, A)]),
    /dictionary states 2147483647 values/,
  ],
  [
    'a dictionary of too few bytes',
    () => oneColumn([dictionaryPage(2 ** 24, A)]),
    /page is shorter than what it states/,
  ],
  [
    'two dictionaries',
    () => oneColumn([dictionaryPage(1, A), dictionaryPage(1, A)]),
    /two dictionaries/,
  ],
  [
    'an index past the dictionary',
    () => indexed(bytes(1, repeated(1, 1))),
    /not in its dictionary/,
  ],
  ['wide indexes', () => indexed(bytes(200, repeated(1, 0))), /indexes of 200 bits/],
  [
    'a long packed run',
    () => indexed(bytes(1, varint(MOST))),
    /page is shorter than what it states/,
  ],
  [
    'long levels',
    () => onePage(bytes(word(MOST), A), {}, OPTIONAL),
    /page is shorter than what it states/,
  ],
  [
    'a level too high',
    () => onePage(bytes(levels(repeated(1, 2)), A), {}, OPTIONAL),
    /level that its schema does not allow/,
  ],
  [
    'long levels in the second version',
    () =>
      onePage(A, {
        type: PageType.DataV2,
        data: undefined,
        dataV2: thrift(DATA_V2, {
          values: 1,
          encoding: 0,
          definitionBytes: MOST,
          repetitionBytes: 0,
        }),
      }),
    /page is shorter than what it states/,
  ],
  [
    'a list that starts inside a row',
    () => onePage(bytes(levels(repeated(1, 1)), levels(repeated(1, 1)), A), {}, LIST),
    /starts inside a row/,
  ],
  [
    'too many rows of lists',
    () =>
      oneColumn([dataPage(2, bytes(levels(repeated(2, 0)), levels(repeated(2, 0))))], {
        ...LIST,
        values: 2,
      }),
    /more rows than its row group/,
  ],
  [
    'too few rows of lists',
    () =>
      onePage(
        bytes(levels(repeated(1, 0), repeated(1, 1)), levels(repeated(2, 1)), A, A),
        {},
        { ...LIST, rows: 2 },
      ),
    /fewer rows than its row group/,
  ],
  [
    'empty blocks of deltas',
    () => onePage(bytes(0, 1, 2, 0), { encoding: Encoding.DeltaLength }),
    /impossible size for its blocks/,
  ],
  [
    'many miniblocks',
    () =>
      onePage(bytes(varint(2 ** 33), varint(2 ** 30), 2, 0, 0), { encoding: Encoding.DeltaLength }),
    /page is shorter than what it states/,
  ],
  [
    'many deltas',
    () => onePage(deltas(MOST, 0), { encoding: Encoding.DeltaLength }),
    /more values than it states/,
  ],
  [
    'a long prefix',
    () => onePage(bytes(deltas(1, 2 ** 30), deltas(1, 1), 'a'), { encoding: Encoding.DeltaBytes }),
    /impossible length for a string/,
  ],
  [
    'prefixes of 500 GB',
    () =>
      onePage(
        bytes(deltas(1e6, 0, 1), deltas(1e6, 1), ZEROS.subarray(0, 1e6)),
        { encoding: Encoding.DeltaBytes },
        { rows: 1e6 },
      ),
    /expands to \d+ bytes/,
  ],
  ['an encoding of numbers', () => onePage(A, { encoding: Encoding.DeltaPacked }), /encoding 5/],
  [
    'an Arrow schema of shared fields',
    () => withPair('ARROW:schema', sharedArrowFields()),
    /ARROW:schema is damaged/,
  ],
  [
    'a record of another shape',
    () => withPair('internd.columns', '[{"name":5}]'),
    /internd.columns is damaged/,
  ],
];

const ROWS = 12_000_000;
const IDS = { schema: [column('a', 0, ID_ELEMENT)], codec: Codec.None };

/** Files that are small and valid, and stand for much. Each has the size that its output must pass. */
export const LARGE = [
  ['a run longer than its page', () => indexed(bytes(1, repeated(2 ** 40, 0))), 0],
  [
    'millions of nulls',
    () => onePage(levels(repeated(ROWS, 0)), {}, { ...OPTIONAL, rows: ROWS }),
    0,
  ],
  [
    'millions of values in one row',
    () =>
      oneColumn(
        [
          dictionaryPage(1, A),
          dataPage(
            ROWS,
            bytes(levels(repeated(1, 0), repeated(ROWS, 1)), levels(repeated(ROWS, 1)), 0),
            INDEXES,
          ),
        ],
        { ...LIST, values: ROWS },
      ),
    0,
  ],
  [
    'plain ids of long strings',
    () => onePage(deltas(40_000, 0), { encoding: Encoding.DeltaPacked }, { ...IDS, rows: 40_000 }),
    4e8,
    { operation: 'resolve' },
  ],
  [
    'a dictionary of ids of long strings',
    () =>
      oneColumn(
        [
          dictionaryPage(40_000, Buffer.alloc(160_000)),
          dataPage(
            40_000,
            bytes(16, varint(10_001), Buffer.from(Uint16Array.from(range(40_000)).buffer)),
            INDEXES,
          ),
        ],
        { ...IDS, rows: 40_000 },
      ),
    4e8,
    { operation: 'resolve' },
  ],
];
