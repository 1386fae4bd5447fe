/*
 * What both logs store: the strings of consecutive ids. The payload is, for each string, its length
 * in LEB128 (seven bits a byte, low bits first, the top bit set on all but the last), then its
 * bytes. So the payloads of consecutive chunks can be joined.
 */
import { viewOf } from '../codec/ascii.js';
import type { KeyList } from '../codec/key-list.js';
import { copyOut, LENGTH } from '../codec/packed.js';
import { MIB, WORD_BYTES } from '../memory/heap.js';
import type { Table } from '../table/table.js';

export interface Chunk {
  readonly firstId: number;
  readonly count: number;
  readonly payload: Uint8Array;
}

/** The chunks of one append. They are made as they are asked for, and can be read once. */
export interface Chunks extends Iterable<Chunk> {
  readonly endId: number;
  /** Whether there is exactly one. */
  readonly isSingle: boolean;
}

/** A chunk ends with the string that takes it past this, which bounds each step's pause. */
export const CHUNK_BYTES = MIB;

const MORE = 0x80;
const LENGTH_BITS = 7;
const MAX_LENGTH_SHIFT = 3 * LENGTH_BITS;

function lengthBytes(length: number): number {
  return length < MORE ? 1 : Math.ceil((32 - Math.clz32(length)) / LENGTH_BITS);
}

/** A table's ids from `firstId` up to `endId`, as chunks. */
export class ChunkEncoder implements Chunks {
  /** The bytes of the strings encoded so far. */
  stringBytes = 0;
  private readonly first: Chunk;

  constructor(
    private readonly words: Int32Array,
    private readonly table: Table,
    firstId: number,
    readonly endId: number,
  ) {
    this.first = this.encodeFrom(firstId);
  }

  get isSingle(): boolean {
    return this.first.firstId + this.first.count === this.endId;
  }

  *[Symbol.iterator](): Iterator<Chunk> {
    for (let chunk = this.first; chunk.count > 0;) {
      yield chunk;
      const nextId = chunk.firstId + chunk.count;
      if (nextId === this.endId) return;
      chunk = this.encodeFrom(nextId);
    }
  }

  private encodeFrom(firstId: number): Chunk {
    const { words, table } = this;
    let endId = firstId;
    let sizeBytes = 0;
    let stringBytes = 0;
    for (; endId < this.endId && sizeBytes < CHUNK_BYTES; endId++) {
      const length = words[table.recordOf(endId) + LENGTH];
      sizeBytes += lengthBytes(length) + length;
      stringBytes += length;
    }
    const buffer = Buffer.allocUnsafe(sizeBytes + WORD_BYTES);
    const view = viewOf(buffer);
    for (let id = firstId, at = 0; id < endId; id++) {
      const record = table.recordOf(id);
      let length = words[record + LENGTH];
      for (; length >= MORE; length >>= LENGTH_BITS) buffer[at++] = length | MORE;
      buffer[at++] = length;
      at = copyOut(words, record, view, at);
    }
    this.stringBytes += stringBytes;
    return { firstId, count: endId - firstId, payload: buffer.subarray(0, sizeBytes) };
  }
}

export class MalformedChunkError extends Error {
  override readonly name = 'MalformedChunkError';
}

/** Walks the strings of a payload. */
export class PayloadReader {
  private readonly view: DataView;
  private at = 0;

  constructor(private readonly payload: Uint8Array) {
    this.view = viewOf(payload);
  }

  get isDone(): boolean {
    return this.at === this.payload.length;
  }

  /** Reads strings until there are `maxKeys`, or they pass `maxBytes`, or the payload ends. */
  read(keys: KeyList, maxKeys: number, maxBytes: number): void {
    const end = Math.min(this.at + maxBytes, this.payload.length);
    while (keys.count < maxKeys && this.at < end) {
      const length = this.takeLength();
      keys.push(this.view, this.at, length);
      this.at += length;
    }
  }

  /** Skips the rest, and returns how many strings that was. */
  skipAll(): number {
    let count = 0;
    for (; !this.isDone; count++) {
      const length = this.takeLength();
      this.at += length;
    }
    return count;
  }

  private takeLength(): number {
    const { payload } = this;
    let length = 0;
    for (
      let shift = 0;
      shift <= MAX_LENGTH_SHIFT && this.at < payload.length;
      shift += LENGTH_BITS
    ) {
      const byte = payload[this.at++];
      length |= (byte & ~MORE) << shift;
      if (byte < MORE && this.at + length <= payload.length) return length;
      if (byte < MORE) break;
    }
    throw new MalformedChunkError('a string runs past the end of its chunk');
  }
}

/** Joins consecutive chunks, into a buffer of their own. */
export function joinChunks(chunks: readonly Chunk[]): Chunk {
  const payload = Buffer.allocUnsafeSlow(
    chunks.reduce((sum, each) => sum + each.payload.length, 0),
  );
  let count = 0;
  let at = 0;
  for (const chunk of chunks) {
    payload.set(chunk.payload, at);
    at += chunk.payload.length;
    count += chunk.count;
  }
  return { firstId: chunks[0].firstId, count, payload };
}
