/* A Parquet table of ids and their strings, as `import` reads it and `export` writes it. */
import { MIB } from '../../allocators/primitives/heap.js';
import { MAX_ID, MISSING } from '../../wire/wire.js';
import { checkDistinct } from '../names.js';
import type { Source } from '../table.js';
import { Annotations } from './annotations.js';
import { checkHoldsStrings, readingOf } from './choose.js';
import { Codec } from './codecs.js';
import { BINARY_ELEMENT, holdsIds, ID_ELEMENT, TEXT_ELEMENT } from './column-type.js';
import { firstNotText } from './conversions.js';
import { Entries } from './entries.js';
import { ELEMENT, FILE, Repetition, Type } from './metadata.js';
import { PARQUET_MAGIC, ParquetFile, reading } from './parquet-file.js';
import { type Batch, readColumn } from './read-column.js';
import { type Leaf, leafNamed, withBytes } from './schema.js';
import { type Struct, struct } from './thrift.js';
import { bytesOf, ChunkWriter, type OutputChunk } from './write-chunk.js';
import { FileWriter } from './write-file.js';

/** In place of an id that was read. */
const NOT_AN_ID = -1;

const PAGE_BYTES = MIB;
const GROUP_BYTES = 24 * MIB;

export interface PairBatch {
  /** From 0. */
  readonly firstRow: number;
  /** NaN for a null, and -1 for any other value that is no id. */
  readonly ids: Float64Array;
  /** In the binary format, where a null has the length MISSING. */
  readonly strings: Buffer;
}

export interface PairTable {
  batches(): AsyncGenerator<PairBatch>;
  close(): void;
}

/** Goes through a column that has one slot in each row. */
class RowCursor {
  entries = new Entries();
  private batch: Batch | undefined;
  private slot = 0;
  private value = 0;

  constructor(
    private readonly batches: AsyncIterator<Batch>,
    private readonly leaf: Leaf,
  ) {}

  /** How many rows `next` can give now. It is 0 at the end of the row group. */
  async available(): Promise<number> {
    if (this.slot === (this.batch?.definitions.length ?? 0)) {
      const step = await this.batches.next();
      this.batch = step.done ? undefined : step.value;
      this.entries = this.batch?.entries ?? this.entries;
      this.slot = this.value = 0;
    }
    return (this.batch?.definitions.length ?? 0) - this.slot;
  }

  /** The index in `entries` of the next row's value, or undefined for a null. */
  next(): number | undefined {
    const hasValue = this.batch?.definitions[this.slot++] === this.leaf.maxDefinition;
    return hasValue ? this.batch?.picks[this.value++] : undefined;
  }
}

function idAt(entries: Entries, index: number, isText: boolean): number {
  const text = isText ? entries.stringAt(index).toString('latin1', 0, 32) : undefined;
  if (text !== undefined && !/^\d{1,20}(\.0)?$/.test(text)) return NOT_AN_ID;
  const id = text === undefined ? entries.wordAt(index) : Number(text);
  return id <= MAX_ID ? id : NOT_AN_ID;
}

async function* readPairs(
  file: ParquetFile,
  [idLeaf, stringLeaf]: Leaf[],
  asText: boolean | undefined,
): AsyncGenerator<PairBatch> {
  const isText = !holdsIds(idLeaf.type);
  for (const group of file.groups) {
    const idColumn = new RowCursor(
      readColumn(file, group, idLeaf, isText ? 'strings' : 'ids'),
      idLeaf,
    );
    const stringColumn = new RowCursor(
      readColumn(file, group, stringLeaf, readingOf(asText)),
      stringLeaf,
    );
    for (let firstRow = group.firstRow; firstRow < group.firstRow + group.rows;) {
      const ids = new Float64Array(
        Math.min(await idColumn.available(), await stringColumn.available()),
      );
      const strings = new Entries();
      // A dictionary's long strings could make a batch of any size.
      while (strings.count < ids.length && strings.sizeBytes < PAGE_BYTES) {
        const [id, string] = [idColumn.next(), stringColumn.next()];
        ids[strings.count] = id === undefined ? NaN : idAt(idColumn.entries, id, isText);
        if (string === undefined) strings.pushBlank(MISSING);
        else strings.push(stringColumn.entries, string);
      }
      yield { firstRow, ids: ids.subarray(0, strings.count), strings: strings.all };
      firstRow += strings.count;
    }
  }
}

/** `names` are those of the column of ids, which may be text too, and of the column of strings. */
export async function openPairs(
  source: Source,
  names: readonly [string, string],
  { asText, warn }: { asText?: boolean; warn?: (message: string) => void } = {},
): Promise<PairTable> {
  const file = await ParquetFile.open(source);
  try {
    const named = names.map((name) => leafNamed(name, file.leaves));
    const leaves = reading('The file', () => {
      const annotations = new Annotations(file.footer, file.leaves.length);
      return named.map((leaf) => annotations.refined(leaf));
    });
    checkDistinct(leaves.map(({ index }) => index));
    const [ids, strings] = leaves;
    if (!holdsIds(ids.type) && ids.type.kind !== 'text')
      throw new Error(`The column "${ids.name}" does not hold ids.`);
    checkHoldsStrings(strings, asText, warn);
    for (const leaf of leaves) {
      if (leaf.maxRepetition > 0)
        throw new Error(`The column "${leaf.name}" holds lists, and not one value in each row.`);
      file.checkColumn(leaf);
    }
    return {
      batches: () => readPairs(file, leaves, asText),
      close: () => file.close(),
    };
  } catch (error) {
    file.close();
    throw error;
  }
}

/** One row group of `id` and `string`, neither of which has nulls. */
class PairGroup {
  rows = 0;
  sizeBytes = 0;
  private readonly writers = Object.entries({ id: Type.Int32, string: Type.ByteArray }).map(
    ([name, type]) =>
      new ChunkWriter({
        type,
        path: [Buffer.from(name)],
        codec: Codec.Snappy,
        maxDefinition: 0,
        maxRepetition: 0,
      }),
  );

  async addPage(ids: Uint32Array, strings: Uint8Array): Promise<void> {
    const zeros = new Uint8Array(ids.length);
    const levels = { definitions: zeros, repetitions: zeros };
    await this.writers[0].addPlain(levels, bytesOf(ids));
    await this.writers[1].addPlain(levels, strings);
    this.rows += ids.length;
    this.sizeBytes += ids.byteLength + strings.length;
  }

  chunks(): OutputChunk[] {
    return this.writers.map((writer) => writer.whole());
  }
}

function pairFooter(isText: boolean): Struct {
  const column = (name: string, type: Struct): Struct =>
    struct(
      [
        [ELEMENT.name, name],
        [ELEMENT.repetition, Repetition.Required],
      ],
      withBytes(type),
    );
  const root = struct([
    [ELEMENT.name, 'schema'],
    [ELEMENT.children, 2],
  ]);
  const strings = column('string', isText ? TEXT_ELEMENT : BINARY_ELEMENT);
  return struct([
    [FILE.version, 1],
    [FILE.schema, [root, column('id', ID_ELEMENT), strings]],
    [FILE.createdBy, 'internd'],
  ]);
}

/** A whole file of `id` and `string`. A batch's strings are in the binary format, one for each id. */
export async function* writePairs(
  batches: AsyncIterable<{ ids: Uint32Array; strings: Buffer }>,
  warn: (message: string) => void,
): AsyncGenerator<Uint8Array> {
  yield PARQUET_MAGIC;
  const file = new FileWriter();
  let group = new PairGroup();
  let isText = true;
  for await (const { ids, strings } of batches) {
    const entries = Entries.ofAnswer(strings);
    const notText: number = isText ? firstNotText(entries) : -1;
    if (notText >= 0) {
      isText = false;
      warn(`The string of id ${ids[notText]} is not UTF-8, so the column "string" is binary.`);
    }
    const { offsets } = entries;
    for (let start = 0, end = 0; start < ids.length; start = end) {
      while (end < ids.length && offsets[end] - offsets[start] < PAGE_BYTES) end++;
      await group.addPage(ids.subarray(start, end), strings.subarray(offsets[start], offsets[end]));
      if (group.sizeBytes < GROUP_BYTES) continue;
      yield* file.rowGroup(group.rows, group.chunks());
      group = new PairGroup();
    }
  }
  if (group.rows > 0) yield* file.rowGroup(group.rows, group.chunks());
  yield file.end(pairFooter(isText));
}
