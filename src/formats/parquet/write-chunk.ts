/* Writes one column of one row group, in pages of the first version, which every reader takes. */
import { setImmediate } from 'node:timers/promises';
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js';
import { encodeIds } from '../../client/interner/framing.js';
import { MIB } from '../../allocators/primitives/heap.js';
import { codecOf } from './codecs.js';
import { bitsFor, type Chunk } from './read-chunk.js';
import type { Chosen } from './schema.js';
import {
  DATA,
  Encoding,
  META,
  need,
  PAGE,
  PageType,
  type Struct,
  struct,
  Type,
  writeStruct,
} from './thrift.js';
import { Entries } from './values.js';

const PAGE_SLOTS = 65_536;
const MAX_DICTIONARY_BYTES = MIB;

function packed(values: Uint8Array | Uint32Array, bits: number): Uint8Array {
  const writer = new ByteWriter();
  writeRleBitPackedHybrid(writer, values, bits);
  return writer.getBytes();
}

function levelsOf(levels: Uint8Array, max: number): Uint8Array[] {
  if (max === 0) return [];
  const bytes = packed(levels, bitsFor(max));
  return [encodeIds([bytes.length]), bytes];
}

function gathered(entries: Entries, picks: Uint32Array): Uint8Array {
  const values = new Entries(entries.holds);
  if (entries.holds === 'ids') {
    const ids = new Uint32Array(entries.bytes.buffer, entries.bytes.byteOffset, entries.count);
    const words = new Uint32Array(picks.length);
    for (let at = 0; at < picks.length; at++) words[at] = ids[picks[at]];
    return new Uint8Array(words.buffer);
  }
  for (const pick of picks) values.push(entries, pick);
  return values.bytes.subarray(0, values.sizeBytes);
}

/** Returns its bytes, and its metadata with offsets from their start. */
export async function writeChunk(
  chunk: Chunk,
  leaf: Chosen,
  source: Struct,
): Promise<{ bytes: Buffer; meta: Struct }> {
  const { definitions, repetitions, picks, entries } = chunk;
  const codec = need(source, META.codec);
  const maxDefinition = leaf.maxDefinition + Number(leaf.turnsOptional);
  const pieces: Uint8Array[] = [];
  let plainBytes = 0;
  const addPage = async (
    plain: Uint8Array,
    fields: Parameters<typeof struct>[0],
  ): Promise<void> => {
    const stored = await codecOf(codec).compress(plain);
    const header = writeStruct(
      struct([[PAGE.plainBytes, plain.length], [PAGE.bytes, stored.length], ...fields]),
    );
    pieces.push(header, Buffer.from(stored));
    plainBytes += header.length + plain.length;
    // The store's answers for the next row group are waiting.
    await setImmediate();
  };

  const hasDictionary =
    entries.sizeBytes <= MAX_DICTIONARY_BYTES &&
    entries.count > 0 &&
    2 * entries.count <= picks.length;
  const encoding = hasDictionary ? Encoding.RleDictionary : Encoding.Plain;
  const bits = Math.max(1, bitsFor(entries.count - 1));
  if (hasDictionary) {
    const dictionary = struct([
      [DATA.values, entries.count],
      [DATA.encoding, Encoding.Plain],
    ]);
    await addPage(entries.bytes.subarray(0, entries.sizeBytes), [
      [PAGE.type, PageType.Dictionary],
      [PAGE.dictionary, dictionary],
    ]);
  }
  const dataOffset = pieces.reduce((sum, { length }) => sum + length, 0);
  for (let start = 0, end = 0, value = 0; start < definitions.length; start = end) {
    const first = value;
    // A page ends where a row does.
    for (; end < definitions.length && (end < start + PAGE_SLOTS || repetitions[end] > 0); end++)
      if (definitions[end] === maxDefinition) value++;
    const own = picks.subarray(first, value);
    const plain = Buffer.concat([
      ...levelsOf(repetitions.subarray(start, end), leaf.maxRepetition),
      ...levelsOf(definitions.subarray(start, end), maxDefinition),
      ...(hasDictionary ? [Uint8Array.of(bits), packed(own, bits)] : [gathered(entries, own)]),
    ]);
    const data = struct([
      [DATA.values, end - start],
      [DATA.encoding, encoding],
      [DATA.definitionEncoding, Encoding.Rle],
      [DATA.repetitionEncoding, Encoding.Rle],
    ]);
    await addPage(plain, [
      [PAGE.type, PageType.Data],
      [PAGE.data, data],
    ]);
  }

  const bytes = Buffer.concat(pieces);
  const meta = struct([
    [META.type, leaf.becomes === 'id' ? Type.Int32 : Type.ByteArray],
    [META.encodings, [...new Set([Encoding.Plain, Encoding.Rle, encoding])]],
    [META.path, need(source, META.path)],
    [META.codec, codec],
    [META.values, BigInt(definitions.length)],
    [META.plainBytes, BigInt(plainBytes)],
    [META.bytes, BigInt(bytes.length)],
    [META.dataOffset, BigInt(dataOffset)],
    [META.dictionaryOffset, hasDictionary ? 0n : undefined],
  ]);
  return { bytes, meta };
}
