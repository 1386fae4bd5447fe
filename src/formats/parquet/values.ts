/* Decodes the values of a page that has no dictionary, a batch at a time. */
import { MIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import type { ByteReader } from './byte-reader.js';
import type { ColumnType } from './column-type.js';
import { integersAsText, numbersAsIds, uuidsAsText } from './conversions.js';
import { DeltaDecoder } from './delta-decoder.js';
import { Entries } from './entries.js';
import { Encoding } from './metadata.js';

export const BATCH_SLOTS = 65_536;
const BATCH_BYTES = 4 * MIB;

/** What a column's values are read as. `text` is `strings`, but for a UUID's text. */
export type Reading = 'strings' | 'text' | 'ids';

export interface Values {
  /** The most values to ask for at once, so that a batch stays small. */
  readonly batchCount: number;
  /** The bytes of all the values, if the page is smaller than that. */
  readonly expandedBytes?: number;
  read(count: number): Entries;
}

function unreadable(encoding: number): Error {
  return new Error(`a page has the encoding ${encoding}, which is not read for this type`);
}

/** BYTE_STREAM_SPLIT has all the first bytes of the values, then all the second ones. */
function splitReader(input: ByteReader, widthBytes: number): (count: number) => Uint8Array {
  const streams = input.take(input.leftBytes);
  const total = streams.length / widthBytes;
  let done = 0;
  return (count) => {
    if (!Number.isInteger(total) || done + count > total)
      throw new Error('a page has fewer values than it states');
    const plain = new Uint8Array(count * widthBytes);
    for (let at = 0; at < plain.length; done++)
      for (let byte = 0; byte < widthBytes; byte++) plain[at++] = streams[byte * total + done];
    return plain;
  };
}

/** Reads values of a fixed width, and gives them in the plain encoding. */
function fixedReader(
  input: ByteReader,
  encoding: number,
  type: ColumnType & { widthBytes: number },
): (count: number) => Uint8Array {
  const { widthBytes } = type;
  if (encoding === Encoding.Plain) return (count) => input.take(count * widthBytes);
  if (encoding === Encoding.StreamSplit) return splitReader(input, widthBytes);
  if (encoding !== Encoding.DeltaPacked || type.kind !== 'integer') throw unreadable(encoding);
  const deltas = new DeltaDecoder(input);
  return (count) => new Uint8Array(deltas.read(count, widthBytes / WORD_BYTES).buffer);
}

/** The two delta encodings of strings. In one, each string shares a prefix with the one before. */
class DeltaStrings implements Values {
  readonly batchCount: number;
  readonly expandedBytes: number;
  private readonly prefixes: DeltaDecoder | undefined;
  private readonly suffixes: DeltaDecoder;
  private previous: Uint8Array = new Uint8Array(0);

  constructor(
    private readonly input: ByteReader,
    hasPrefixes: boolean,
    maxCount: number,
  ) {
    const prefixes = hasPrefixes ? DeltaDecoder.skip(input) : undefined;
    const suffixes = DeltaDecoder.skip(input);
    this.prefixes = prefixes && DeltaDecoder.of(prefixes);
    this.suffixes = DeltaDecoder.of(suffixes);
    if (this.suffixes.left > maxCount) throw new Error('a page has more values than it states');
    const { longest, total } = this.measure(
      prefixes && DeltaDecoder.of(prefixes),
      DeltaDecoder.of(suffixes),
    );
    this.batchCount = Math.min(BATCH_SLOTS, Math.ceil(BATCH_BYTES / (longest + 1)));
    this.expandedBytes = total;
  }

  read(count: number): Entries {
    const prefixes = this.prefixes?.read(count);
    const strings = new Entries();
    let { previous } = this;
    this.suffixes.read(count).forEach((suffixBytes, index) => {
      const prefixBytes = prefixes?.[index] ?? 0;
      const at = strings.pushBlank(prefixBytes + suffixBytes);
      if (prefixBytes > 0) strings.bytes.set(previous.subarray(0, prefixBytes), at);
      strings.bytes.set(this.input.take(suffixBytes), at + prefixBytes);
      if (prefixes) previous = strings.stringAt(index);
    });
    this.previous = previous;
    return strings;
  }

  /** Checks every length before any string is built. */
  private measure(
    prefixes: DeltaDecoder | undefined,
    suffixes: DeltaDecoder,
  ): { longest: number; total: number } {
    let [longest, total, stored, length] = [0, 0, 0, 0];
    while (suffixes.left > 0) {
      const own = suffixes.read(Math.min(suffixes.left, BATCH_SLOTS));
      const shared = prefixes?.read(own.length);
      for (let index = 0; index < own.length; index++) {
        const prefixBytes = shared?.[index] ?? 0;
        if (own[index] < 0 || prefixBytes < 0 || prefixBytes > length)
          throw new Error('a page states an impossible length for a string');
        length = prefixBytes + own[index];
        longest = Math.max(longest, length);
        total += length;
        stored += own[index];
      }
      this.input.expect(stored);
    }
    return { longest, total };
  }
}

function stringValues(
  input: ByteReader,
  encoding: number,
  type: ColumnType,
  maxCount: number,
): Values {
  if (encoding === Encoding.DeltaLength || encoding === Encoding.DeltaBytes)
    return new DeltaStrings(input, encoding === Encoding.DeltaBytes, maxCount);
  if (!('widthBytes' in type)) {
    if (encoding !== Encoding.Plain) throw unreadable(encoding);
    return { batchCount: BATCH_SLOTS, read: (count) => Entries.ofPlain(input, count) };
  }
  const next = fixedReader(input, encoding, type);
  const read = (count: number): Entries => {
    const plain = next(count);
    const strings = new Entries();
    for (let at = 0; strings.count < count;)
      strings.pushBytes(plain.subarray(at, (at += type.widthBytes)));
    return strings;
  };
  return { batchCount: BATCH_SLOTS, read };
}

/** The values in the rest of `input`, of which there are at most `maxCount`. */
export function valuesOf(
  input: ByteReader,
  encoding: number,
  { type, reading }: { type: ColumnType; reading: Reading },
  maxCount: number,
): Values {
  // A page of nulls alone may have no bytes for its values, whatever its encoding.
  if (input.leftBytes === 0 || type.kind === 'null') {
    const read = (): never => {
      throw new Error('a page has fewer values than it states');
    };
    return { batchCount: BATCH_SLOTS, read };
  }
  if (type.kind === 'integer' || type.kind === 'double') {
    const next = fixedReader(input, encoding, type);
    const read = (count: number): Entries =>
      type.kind === 'integer' && reading !== 'ids'
        ? integersAsText(next(count), type)
        : numbersAsIds(next(count), type);
    return { batchCount: BATCH_SLOTS, read };
  }
  const strings = stringValues(input, encoding, type, maxCount);
  if (type.kind !== 'uuid' || reading !== 'text') return strings;
  const { batchCount, expandedBytes } = strings;
  return { batchCount, expandedBytes, read: (count) => uuidsAsText(strings.read(count)) };
}
