/*
 * Writes the strings of one column of ids in one row group. A few ids can stand for gigabytes, so
 * the pages go out as they are made. Ids from a dictionary get a dictionary in the same order, if
 * it is small.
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

/** A refusal of the value at `index` of a list, whose row only the caller knows. */
class ValueError extends Error {
  constructor(
    readonly index: number,
    message: string,
  ) {
    super(message);
  }
}

export class DecodedChunk implements OutputChunk {
  readonly pieces: AsyncIterable<Uint8Array>;
  private readonly writer: ChunkWriter;
  private readonly type: ColumnType;

  constructor(
    private readonly file: ParquetFile,
    private readonly group: RowGroup,
    private readonly column: Chosen,
    private readonly tally: Tally,
    private readonly mapper: Mapper,
  ) {
    this.writer = writerFor(column, group);
    this.type = typeOf(column.becomes);
    this.pieces = this.pages();
  }

  metaAt(offset: number): Struct {
    return this.writer.metaAt(offset);
  }

  private batches(): AsyncGenerator<Batch> {
    return readColumn(this.file, this.group, this.column.leaf, 'ids');
  }

  private async *pages(): AsyncGenerator<Uint8Array> {
    let dictionary = await this.addDictionary();
    for await (const batch of readAhead(this.batches())) {
      this.tally.hasNulls ||= batch.picks.length < batch.definitions.length;
      if (!batch.isDictionary) dictionary = undefined;
      if (dictionary) {
        const { places, count } = dictionary;
        await this.writer.addIndexes(
          batch,
          batch.picks.map((pick) => places[pick]),
          count,
        );
        yield* this.writer.take();
      } else yield* this.plainPagesOf(batch);
    }
  }

  /** The entries of the input's dictionary that its pages use, up to the first plain page. */
  private async usedEntries(): Promise<{ entries: Entries; used: Uint32Array } | undefined> {
    let found: { entries: Entries; isUsed: Uint8Array } | undefined;
    for await (const { isDictionary, entries, picks } of this.batches()) {
      if (!isDictionary) break;
      const { isUsed } = (found ??= { entries, isUsed: new Uint8Array(entries.count) });
      for (let at = 0; at < picks.length; at++) isUsed[picks[at]] = 1;
    }
    if (!found) return undefined;
    const { entries, isUsed } = found;
    const used = new Uint32Array(entries.count);
    let count = 0;
    for (let pick = 0; pick < isUsed.length; pick++) if (isUsed[pick] === 1) used[count++] = pick;
    return { entries, used: used.subarray(0, count) };
  }

  /**
   * Writes the output's dictionary, and gives each entry of the input's its place there. It writes
   * none if the strings are too large, or if one is refused: a plain page then finds that one's row.
   */
  private async addDictionary(): Promise<{ places: Uint32Array; count: number } | undefined> {
    const found = await this.usedEntries();
    if (!found) return undefined;
    const { entries, used } = found;
    const parts: Uint8Array[] = [];
    let sizeBytes = 0;
    try {
      for await (const { bytes } of this.resolve(entries, used)) {
        if ((sizeBytes += bytes.length) > MAX_DICTIONARY_BYTES) return undefined;
        parts.push(bytes);
      }
    } catch (error) {
      if (error instanceof ValueError) return undefined;
      throw error;
    }
    await this.writer.setDictionary(Buffer.concat(parts), used.length);
    const places = new Uint32Array(entries.count);
    used.forEach((pick, place) => (places[pick] = place));
    return { places, count: used.length };
  }

  /** A page for each piece of the store's answer, with the nulls that follow its last value. */
  private async *plainPagesOf(batch: Batch): AsyncGenerator<Uint8Array> {
    const { definitions, repetitions, entries, picks } = batch;
    const { leaf } = this.column;
    let end = 0;
    try {
      for await (const { bytes, count } of readAhead(this.resolve(entries, picks))) {
        const start = end;
        for (let left = count; end < definitions.length; end++)
          if (definitions[end] === leaf.maxDefinition && left-- === 0) break;
        const levels = {
          definitions: definitions.subarray(start, end),
          repetitions: repetitions.subarray(start, end),
        };
        await this.writer.addPlain(levels, bytes);
        yield* this.writer.take();
      }
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw new Error(`${placeOf(batch, leaf, error.index)}: ${error.message}`, { cause: error });
    }
  }

  /** The strings of the ids that `picks` names, in one piece or more. */
  private async *resolve(entries: Entries, picks: Uint32Array): AsyncGenerator<Plain> {
    if (picks.length === 0) yield { bytes: new Uint8Array(0), count: 0 };
    let done = 0;
    const refusal = (index: number, message: string): Error =>
      new ValueError(done + index, message);
    const ids = picks.map((pick) => entries.wordAt(pick));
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
