/* Reads the pages of one column in one row group. */

import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { readRleBitPackedHybrid } from 'hyparquet/src/encoding.js';
import { GIB } from '../../allocators/primitives/heap.js';
import { codecOf } from './codecs.js';
import type { Chosen, Leaf } from './schema.js';
import {
  type ByteReader,
  DATA,
  DATA_V2,
  Encoding,
  find,
  META,
  need,
  PAGE,
  PageType,
  readerOf,
  readStruct,
  type Struct,
} from './thrift.js';
import { decodeValues, Entries } from './values.js';

/** The library unpacks no wider. A dictionary this large has over 16 million values. */
const MAX_INDEX_BITS = 24;

/**
 * Each slot has a definition level and a repetition level, which is 0 where it starts a row. A slot
 * whose definition level is the greatest has a value: the entry that the next of `picks` names.
 */
export interface Chunk {
  readonly definitions: Uint8Array;
  readonly repetitions: Uint8Array;
  readonly picks: Uint32Array;
  readonly entries: Entries;
}

export function bitsFor(max: number): number {
  return 32 - Math.clz32(max);
}

class ChunkReader {
  readonly definitions: Uint8Array;
  readonly repetitions: Uint8Array;
  readonly picks: Uint32Array;
  readonly entries: Entries;
  slots = 0;
  values = 0;
  private dictionaryCount = 0;

  constructor(
    private readonly leaf: Chosen,
    private readonly meta: Struct,
  ) {
    const count = Number(need(meta, META.values));
    this.definitions = new Uint8Array(count);
    this.repetitions = new Uint8Array(count);
    this.picks = new Uint32Array(count);
    this.entries = new Entries(leaf.becomes === 'id' ? 'strings' : 'ids');
    // Only what is written to becomes resident.
    this.entries.reserve(Math.min(Number(need(meta, META.plainBytes)), GIB), count);
  }

  async page(header: Struct, stored: Uint8Array): Promise<void> {
    const crc = find(header, PAGE.crc);
    if (crc !== undefined && crc32(stored) !== crc >>> 0)
      throw new Error('a page fails its checksum');
    const type = need(header, PAGE.type);
    const plainBytes = need(header, PAGE.plainBytes);
    if (type === PageType.Dictionary) {
      this.dictionaryCount = need(need(header, PAGE.dictionary), DATA.values);
      this.append(await this.inflate(stored, plainBytes), this.dictionaryCount, Encoding.Plain);
    } else if (type === PageType.Data) {
      const data = need(header, PAGE.data);
      const plain = await this.inflate(stored, plainBytes);
      const reader = readerOf(plain);
      const count = need(data, DATA.values);
      if (this.leaf.maxDefinition > 0 && need(data, DATA.definitionEncoding) !== Encoding.Rle)
        throw new Error('its levels are bit-packed, as before Parquet 2');
      this.readLevels(reader, count);
      this.readValues(plain.subarray(reader.offset), count, need(data, DATA.encoding));
    } else if (type === PageType.DataV2) {
      const data = need(header, PAGE.dataV2);
      const lengths = [need(data, DATA_V2.repetitionBytes), need(data, DATA_V2.definitionBytes)];
      const rest = stored.subarray(lengths[0] + lengths[1]);
      const isPlain = find(data, DATA_V2.isCompressed) === false || rest.length === 0;
      const count = need(data, DATA_V2.values);
      this.readLevels(readerOf(stored), count, lengths);
      const plain = isPlain ? rest : await this.inflate(rest, plainBytes - lengths[0] - lengths[1]);
      this.readValues(plain, count, need(data, DATA_V2.encoding));
    }
  }

  private async inflate(stored: Uint8Array, plainBytes: number): Promise<Uint8Array> {
    if (plainBytes === 0) return stored.subarray(0, 0);
    const plain = await codecOf(need(this.meta, META.codec)).decompress(stored, plainBytes);
    if (plain.length !== plainBytes) throw new Error('a page is not of the size that it states');
    return plain;
  }

  /** In a page of the first version, each kind of level starts with its length. */
  private readLevels(reader: ByteReader, count: number, lengths: number[] = []): void {
    if (count < 0 || this.slots + count > this.picks.length)
      throw new Error('it has more values than it states');
    const { maxRepetition, maxDefinition } = this.leaf;
    const read = (levels: Uint8Array, max: number, length: number | undefined): void => {
      if (max === 0) reader.offset += length ?? 0;
      else
        readRleBitPackedHybrid(
          reader,
          bitsFor(max),
          levels.subarray(this.slots, this.slots + count),
          length,
        );
    };
    read(this.repetitions, maxRepetition, lengths.at(0));
    read(this.definitions, maxDefinition, lengths.at(1));
  }

  private readValues(bytes: Uint8Array, slots: number, encoding: number): void {
    const { definitions } = this;
    const { maxDefinition } = this.leaf;
    let count = 0;
    for (let at = this.slots, end = at + slots; at < end; at++)
      if (definitions[at] === maxDefinition) count++;
    const picks = this.picks.subarray(this.values, this.values + count);
    this.slots += slots;
    this.values += count;
    if (count === 0) return;
    if (encoding !== Encoding.RleDictionary && encoding !== Encoding.PlainDictionary) {
      const first = this.entries.count;
      for (let at = 0; at < count; at++) picks[at] = first + at;
      return this.append(bytes, count, encoding);
    }
    const [bits] = bytes;
    if (bits > MAX_INDEX_BITS) throw new Error('its dictionary is too large');
    if (bits > 0)
      readRleBitPackedHybrid(readerOf(bytes.subarray(1)), bits, picks, bytes.length - 1);
    const { dictionaryCount } = this;
    for (let at = 0; at < count; at++)
      if (picks[at] >= dictionaryCount) throw new Error('a value is not in its dictionary');
  }

  private append(bytes: Uint8Array, count: number, encoding: number): void {
    this.entries.append(decodeValues(bytes, count, encoding, this.leaf.element), count);
  }
}

export async function readChunk(
  bytes: Buffer,
  leaf: Chosen,
  meta: Struct,
  rows: number,
): Promise<Chunk> {
  const chunk = new ChunkReader(leaf, meta);
  const reader = readerOf(bytes);
  while (chunk.slots < chunk.picks.length) {
    const header = readStruct(reader);
    const length = need(header, PAGE.bytes);
    if (length < 0 || reader.offset + length > bytes.length) throw new Error('a page is cut short');
    await chunk.page(header, bytes.subarray(reader.offset, (reader.offset += length)));
    // The store's answers for the last row group are waiting.
    await setImmediate();
  }
  const { definitions, repetitions, picks, entries } = chunk;
  const starts =
    leaf.maxRepetition === 0 ? picks.length : repetitions.filter((level) => level === 0).length;
  if (starts !== rows || repetitions[0] !== 0)
    throw new Error('it has another number of rows than its row group');
  return { definitions, repetitions, picks: picks.subarray(0, chunk.values), entries };
}

/** The row, from 0, of the value at `place` among the chunk's picks. */
export function rowOfValue({ definitions, repetitions }: Chunk, leaf: Leaf, place: number): number {
  let row = -1;
  for (let slot = 0, left = place; left >= 0; slot++) {
    if (repetitions[slot] === 0) row++;
    if (definitions[slot] === leaf.maxDefinition) left--;
  }
  return row;
}
