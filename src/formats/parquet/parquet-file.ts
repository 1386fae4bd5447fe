/* A Parquet file on disk: its footer, checked against the file's real size, and its bytes. */
import { closeSync, openSync, statSync } from 'node:fs';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { messageOf } from '../../wire/errors.js';
import type { Source } from '../table.js';
import { ByteReader } from './byte-reader.js';
import { checkCodec } from './codecs.js';
import { checkLimit, MAX_FOOTER_BYTES, maxColumnValues, maxExpandedBytes } from './limits.js';
import { CHUNK, FILE, GROUP, META } from './metadata.js';
import { type Leaf, leavesOf } from './schema.js';
import { readFully, TemporaryFile } from '../temporary-file.js';
import { find, need, needSize, readStruct, type Struct, textOf } from './thrift.js';

export const PARQUET_MAGIC = Buffer.from('PAR1');

/** The footer's length, and the magic number again. */
const TAIL_BYTES = 8;

/** The pages of one column in one row group. */
export interface Chunk {
  readonly meta: Struct;
  readonly start: number;
  readonly end: number;
}

export interface RowGroup {
  /** One for each leaf. */
  readonly chunks: readonly Chunk[];
  readonly rows: number;
  /** The rows before it. */
  readonly firstRow: number;
}

type Storage = Pick<TemporaryFile, 'sizeBytes' | 'read' | 'close'>;

/** Restates an error as a fault of the file, at `place`. */
export function faultAt(place: string, error: unknown): Error {
  return new Error(`${place} can't be read as Parquet: ${messageOf(error).replace(/\.$/, '')}.`, {
    cause: error,
  });
}

export function reading<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw faultAt(place, error);
  }
}

/** The footer is at the end, so a stream is first saved. */
async function storageOf({ path, chunks }: Source): Promise<Storage> {
  if (path !== undefined) {
    const read = (start: number, length: number): Buffer => {
      const descriptor = openSync(path, 'r');
      try {
        return readFully(descriptor, Buffer.allocUnsafeSlow(length), start);
      } finally {
        closeSync(descriptor);
      }
    };
    return { sizeBytes: statSync(path).size, read, close: () => undefined };
  }
  const copy = new TemporaryFile();
  for await (const chunk of chunks) copy.append(chunk);
  return copy;
}

/** The footer's bytes, and where they start. */
function footerOf(storage: Storage): { bytes: Buffer; start: number } {
  const { sizeBytes } = storage;
  if (sizeBytes === 0)
    throw new Error(
      'it is empty (0 bytes), as a writer that failed leaves it. Even a table with no rows has a footer, so remove the file or write it again',
    );
  if (!storage.read(0, Math.min(sizeBytes, WORD_BYTES)).equals(PARQUET_MAGIC))
    throw new Error('it does not start with PAR1');
  const end = sizeBytes - TAIL_BYTES;
  const tail = end < WORD_BYTES ? undefined : storage.read(end, TAIL_BYTES);
  if (!tail?.subarray(WORD_BYTES).equals(PARQUET_MAGIC))
    throw new Error('it does not end with PAR1, so it may be cut short, or still being written');
  const length = tail.readUInt32LE();
  if (length > end - WORD_BYTES)
    throw new Error(`its footer states ${length} bytes, and the file has only ${sizeBytes}`);
  checkLimit(length, MAX_FOOTER_BYTES, `its footer has ${length} bytes`);
  return { bytes: storage.read(end - length, length), start: end - length };
}

function chunkOf(chunk: Struct): Chunk {
  if (textOf(find(chunk, CHUNK.path))) throw new Error('its values are in another file');
  const meta = need(chunk, CHUNK.meta);
  const data = needSize(meta, META.dataOffset);
  const dictionary = Number(find(meta, META.dictionaryOffset) ?? 0);
  const start = dictionary > 0 && dictionary < data ? dictionary : data;
  needSize(meta, META.plainBytes);
  return { meta, start, end: start + needSize(meta, META.bytes) };
}

/** Those that have rows. */
function rowGroupsOf(footer: Struct, leafCount: number): RowGroup[] {
  let firstRow = 0;
  return need(footer, FILE.rowGroups).flatMap((group) => {
    const rows = needSize(group, GROUP.rows);
    if (rows === 0) return [];
    const chunks = need(group, GROUP.chunks).map(chunkOf);
    if (chunks.length !== leafCount)
      throw new Error(`a row group has ${chunks.length} columns, and the schema has ${leafCount}`);
    return { chunks, rows, firstRow: (firstRow += rows) - rows };
  });
}

/**
 * Chunks that shared bytes would let a small file ask for any amount of copying, and could carry an
 * encoded column's strings into the output as part of another column.
 */
function checkApart(groups: readonly RowGroup[], footerStart: number): void {
  const chunks = groups.flatMap((group) => group.chunks);
  let end = 0;
  for (const chunk of chunks.sort((left, right) => left.start - right.start)) {
    if (chunk.end > footerStart) throw new Error('a column runs past the end of the data');
    if (chunk.start < end) throw new Error('two columns or row groups claim the same bytes');
    ({ end } = chunk);
  }
}

export class ParquetFile {
  readonly footer: Struct;
  readonly leaves: readonly Leaf[];
  readonly groups: readonly RowGroup[];
  private expandedBytes = 0;

  private constructor(private readonly storage: Storage) {
    const { bytes, start } = footerOf(storage);
    this.footer = readStruct(new ByteReader(bytes, 'its footer'));
    if (find(this.footer, FILE.encryption)) throw new Error('its columns are encrypted');
    this.leaves = leavesOf(need(this.footer, FILE.schema));
    this.groups = rowGroupsOf(this.footer, this.leaves.length);
    checkApart(this.groups, start);
  }

  static async open(source: Source): Promise<ParquetFile> {
    const storage = await storageOf(source);
    try {
      return new ParquetFile(storage);
    } catch (error) {
      storage.close();
      throw faultAt('The file', error);
    }
  }

  get rows(): number {
    return this.groups.reduce((sum, { rows }) => sum + rows, 0);
  }

  /** Refuses a column that the footer alone shows to be unreadable. */
  checkColumn(leaf: Leaf): void {
    reading(`The column "${leaf.name}"`, () => {
      let total = 0;
      for (const { chunks, rows } of this.groups) {
        const { meta } = chunks[leaf.index];
        const count = needSize(meta, META.values);
        if (leaf.maxRepetition === 0 ? count !== rows : count < rows)
          throw new Error(`it states ${count} values in a row group of ${rows} rows`);
        need(meta, META.path);
        checkCodec(need(meta, META.codec));
        total += count;
      }
      checkLimit(total, maxColumnValues(this.storage.sizeBytes), `it states ${total} values`);
    });
  }

  /** Counts bytes that are about to be decompressed or expanded against the file's limit. */
  countExpanded(sizeBytes: number): void {
    const total = (this.expandedBytes += sizeBytes);
    checkLimit(
      total,
      maxExpandedBytes(this.storage.sizeBytes),
      `the file expands to ${total} bytes`,
    );
  }

  read(start: number, length: number): Buffer {
    return this.storage.read(start, length);
  }

  close(): void {
    this.storage.close();
  }
}
