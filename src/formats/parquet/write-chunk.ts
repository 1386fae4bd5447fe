/* Writes one column of one row group, in pages of the first version, which every reader takes. */
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js';
import { encodeIds } from '../../client/interner/framing.js';
import { MIB } from '../../allocators/primitives/heap.js';
import { compress } from './codecs.js';
import { DATA, Encoding, META, PAGE, PageType } from './metadata.js';
import type { Levels } from './read-column.js';
import { bitsFor } from './run-decoder.js';
import { TemporaryFile } from '../temporary-file.js';
import { type Changes, type Struct, struct, writeStruct } from './thrift.js';

/** Pages that wait for their turn in the output go to a temporary file beyond this. */
const MAX_HELD_BYTES = 32 * MIB;

export interface ChunkShape {
  /** The physical type. */
  readonly type: number;
  readonly path: readonly Uint8Array[];
  readonly codec: number;
  readonly maxDefinition: number;
  readonly maxRepetition: number;
}

/** A chunk on its way to the output. */
export interface OutputChunk {
  readonly pieces: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
  /** Its metadata, once all the pieces have been written from `offset` on. */
  metaAt(offset: number): Struct;
}

function packed(values: Uint8Array | Uint32Array, bits: number): Uint8Array {
  const writer = new ByteWriter();
  writeRleBitPackedHybrid(writer, values, bits);
  return writer.getBytes();
}

function packedLevels(levels: Uint8Array, max: number): Uint8Array[] {
  if (max === 0) return [];
  const bytes = packed(levels, bitsFor(max));
  return [encodeIds([bytes.length]), bytes];
}

export function bytesOf(words: Uint32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

/**
 * Pages are added, and then taken. A dictionary comes first in the chunk, even if it is set after
 * its pages have been added.
 */
export class ChunkWriter {
  private dictionary: Uint8Array | undefined;
  /** The pages not yet taken are those in `spilled`, and then those in `held`. */
  private spilled = new TemporaryFile();
  private held: Uint8Array[] = [];
  private heldBytes = 0;
  private readonly encodings = new Set<number>([Encoding.Plain, Encoding.Rle]);
  private dictionaryBytes = 0;
  private storedBytes = 0;
  private plainBytes = 0;
  private slots = 0;

  constructor(private readonly shape: ChunkShape) {}

  /** Adds a page whose values are in the plain encoding. */
  addPlain(levels: Levels, values: Uint8Array): Promise<void> {
    return this.addData(levels, Encoding.Plain, [values]);
  }

  /** Adds a page of indexes into a dictionary that has `count` values so far. */
  addIndexes(levels: Levels, indexes: Uint32Array, count: number): Promise<void> {
    const bits = bitsFor(Math.max(1, count - 1));
    return this.addData(levels, Encoding.RleDictionary, [
      Uint8Array.of(bits),
      packed(indexes, bits),
    ]);
  }

  /** Call it once, before any page is taken. */
  async setDictionary(values: Uint8Array, count: number): Promise<void> {
    const header = struct([
      [DATA.values, count],
      [DATA.encoding, Encoding.Plain],
    ]);
    this.dictionary = await this.page(values, [
      [PAGE.type, PageType.Dictionary],
      [PAGE.dictionary, header],
    ]);
    this.dictionaryBytes = this.dictionary.length;
  }

  /** The bytes of the pages that have been added since the last call. */
  *take(): Generator<Uint8Array> {
    const { dictionary, spilled, held } = this;
    this.dictionary = undefined;
    this.spilled = new TemporaryFile();
    this.held = [];
    this.heldBytes = 0;
    try {
      if (dictionary) yield dictionary;
      for (let at = 0; at < spilled.sizeBytes; at += MIB)
        yield spilled.read(at, Math.min(MIB, spilled.sizeBytes - at));
      yield* held;
    } finally {
      spilled.close();
    }
  }

  /** The chunk, once all its pages have been added. */
  whole(): OutputChunk {
    return { pieces: this.take(), metaAt: (offset) => this.metaAt(offset) };
  }

  /** It has no statistics, which for ids would say nothing. */
  metaAt(offset: number): Struct {
    const { shape, dictionaryBytes } = this;
    return struct([
      [META.type, shape.type],
      [META.encodings, [...this.encodings]],
      [META.path, shape.path],
      [META.codec, shape.codec],
      [META.values, BigInt(this.slots)],
      [META.plainBytes, BigInt(this.plainBytes)],
      [META.bytes, BigInt(this.storedBytes)],
      [META.dataOffset, BigInt(offset + dictionaryBytes)],
      [META.dictionaryOffset, dictionaryBytes > 0 ? BigInt(offset) : undefined],
    ]);
  }

  private async addData(levels: Levels, encoding: number, values: Uint8Array[]): Promise<void> {
    const plain = Buffer.concat([
      ...packedLevels(levels.repetitions, this.shape.maxRepetition),
      ...packedLevels(levels.definitions, this.shape.maxDefinition),
      ...values,
    ]);
    const header = struct([
      [DATA.values, levels.definitions.length],
      [DATA.encoding, encoding],
      [DATA.definitionEncoding, Encoding.Rle],
      [DATA.repetitionEncoding, Encoding.Rle],
    ]);
    const page = await this.page(plain, [
      [PAGE.type, PageType.Data],
      [PAGE.data, header],
    ]);
    this.encodings.add(encoding);
    this.slots += levels.definitions.length;
    // The newest page stays in memory, so a caller that takes each at once never spills strings.
    if (this.heldBytes > MAX_HELD_BYTES) {
      for (const each of this.held.splice(0)) this.spilled.append(each);
      this.heldBytes = 0;
    }
    this.held.push(page);
    this.heldBytes += page.length;
  }

  private async page(plain: Uint8Array, fields: Changes): Promise<Buffer> {
    const stored = await compress(this.shape.codec, plain);
    const header = writeStruct(
      struct([[PAGE.plainBytes, plain.length], [PAGE.bytes, stored.length], ...fields]),
    );
    this.plainBytes += header.length + plain.length;
    this.storedBytes += header.length + stored.length;
    return Buffer.concat([header, stored]);
  }
}
