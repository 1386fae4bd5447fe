/*
 * Writes the strings of one column of ids in one row group. A few ids can stand for gigabytes, so
 * the pages go out as they are made. Ids from a dictionary get a dictionary while it stays small.
 */
import { MIB } from '../../allocators/primitives/heap.js';
import { readAhead } from '../../wire/text/blocks.js';
import { MISSING } from '../../wire/wire.js';
import type { Mapper } from '../table.js';
import { type Chosen, writerFor } from './choose.js';
import { type ColumnType, typeOf } from './column-type.js';
import { stringsAsPlain } from './conversions.js';
import { Entries } from './entries.js';
import type { Tally } from './id-chunk.js';
import type { ParquetFile, RowGroup } from './parquet-file.js';
import { type Batch, placeOf, readColumn } from './read-column.js';
import type { Struct } from './thrift.js';
import { bytesOf, type ChunkWriter, type OutputChunk } from './write-chunk.js';

const MAX_DICTIONARY_BYTES = 16 * MIB;

/** Some values in the plain encoding. */
interface Plain {
  readonly bytes: Uint8Array;
  readonly count: number;
}

export class DecodedChunk implements OutputChunk {
  readonly pieces: AsyncIterable<Uint8Array>;
  private readonly writer: ChunkWriter;
  private readonly type: ColumnType;
  /** The output's dictionary. Undefined once it has been written, and pages are plain. */
  private dictionary: { parts: Uint8Array[]; count: number; sizeBytes: number } | undefined = {
    parts: [],
    count: 0,
    sizeBytes: 0,
  };
  /** For each entry of the input's dictionary: 1 + its place in the output's, or 0. */
  private places: Uint32Array | undefined;

  constructor(
    file: ParquetFile,
    group: RowGroup,
    private readonly column: Chosen,
    private readonly tally: Tally,
    private readonly mapper: Mapper,
  ) {
    this.writer = writerFor(column, group);
    this.type = typeOf(column.becomes);
    this.pieces = this.pagesOf(readColumn(file, group, column.leaf, 'ids'));
  }

  metaAt(offset: number): Struct {
    return this.writer.metaAt(offset);
  }

  private async *pagesOf(batches: AsyncIterator<Batch>): AsyncGenerator<Uint8Array> {
    for await (const batch of readAhead(batches)) {
      this.tally.hasNulls ||= batch.picks.length < batch.definitions.length;
      if (batch.isDictionary && (await this.addIndexes(batch))) continue;
      yield* this.endDictionary();
      yield* this.plainPagesOf(batch);
    }
    yield* this.endDictionary();
  }

  /** Returns false, and adds no page, if the dictionary has no room for the batch's strings. */
  private async addIndexes(batch: Batch): Promise<boolean> {
    const { dictionary } = this;
    if (!dictionary) return false;
    const places = (this.places ??= new Uint32Array(batch.entries.count));
    const firstUses: number[] = [];
    const indexes = batch.picks.map((pick, value) => {
      if (places[pick] === 0) places[pick] = dictionary.count + firstUses.push(value);
      return places[pick] - 1;
    });
    const parts: Uint8Array[] = [];
    for await (const { bytes } of this.resolve(batch, firstUses)) {
      if ((dictionary.sizeBytes += bytes.length) > MAX_DICTIONARY_BYTES) return false;
      parts.push(bytes);
    }
    dictionary.parts.push(...parts);
    dictionary.count += firstUses.length;
    await this.writer.addIndexes(batch, indexes, dictionary.count);
    return true;
  }

  private async *endDictionary(): AsyncGenerator<Uint8Array> {
    const { dictionary, writer } = this;
    if (!dictionary) return;
    this.dictionary = undefined;
    await writer.setDictionary(Buffer.concat(dictionary.parts), dictionary.count);
    yield* writer.take();
  }

  /** A page for each piece of the store's answer, with the nulls that follow its last value. */
  private async *plainPagesOf(batch: Batch): AsyncGenerator<Uint8Array> {
    const { definitions, repetitions, picks } = batch;
    const { maxDefinition } = this.column.leaf;
    const pieces =
      picks.length > 0
        ? readAhead(this.resolve(batch, [...picks.keys()]))
        : [{ bytes: new Uint8Array(0), count: 0 }];
    let end = 0;
    for await (const { bytes, count } of pieces) {
      const start = end;
      for (let left = count; end < definitions.length; end++)
        if (definitions[end] === maxDefinition && left-- === 0) break;
      const levels = {
        definitions: definitions.subarray(start, end),
        repetitions: repetitions.subarray(start, end),
      };
      await this.writer.addPlain(levels, bytes);
      yield* this.writer.take();
    }
  }

  /** The strings of some of a batch's values, which are given by their places in it. */
  private async *resolve(batch: Batch, values: readonly number[]): AsyncGenerator<Plain> {
    if (values.length === 0) return;
    let done = 0;
    const refusal = (index: number, message: string): Error =>
      new Error(`${placeOf(batch, this.column.leaf, values[done + index])}: ${message}`);
    const ids = new Uint32Array(values.length);
    for (let at = 0; at < ids.length; at++) ids[at] = batch.entries.wordAt(batch.picks[values[at]]);
    if (ids.includes(MISSING)) throw refusal(ids.indexOf(MISSING), 'This is not an id.');
    for await (const { answer } of this.mapper.resolve(
      this.column.group,
      Buffer.from(bytesOf(ids)),
    )) {
      const strings = Entries.ofAnswer(answer);
      for (let index = 0; index < strings.count; index++)
        if (strings.wordAt(index) === MISSING)
          throw refusal(index, 'No string has this id: it was never given, or has been deleted.');
      yield { bytes: stringsAsPlain(strings, this.type, refusal), count: strings.count };
      done += strings.count;
    }
  }
}
