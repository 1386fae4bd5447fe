/*
 * What both logs store. A chunk is the strings of consecutive ids, as `kernel/base/payload.ts` lays
 * them out; so the payloads of consecutive chunks can be joined. A chunk with no payload is a skip: its
 * ids never stand for a string. A deletion is a list of ids. A usage entry is for expiry.
 *
 * The kernel writes and replays payloads. What is here lets a log check and scrub one with no table.
 */
import { MIB } from '../allocators/primitives/heap.js';
import { bufferOf } from '../wire/bytes.js';
import { InterndError, MalformedChunkError } from '../wire/errors.js';
import { MAX_ID } from '../wire/wire.js';

export interface Chunk {
  readonly firstId: number;
  readonly count: number;
  readonly payload: Uint8Array;
  /** The one that its ids were given on, where it is read or copied as it was written. */
  readonly timeline?: string;
}

export interface Deletion {
  /** Little-endian u32s. */
  readonly ids: Uint8Array;
}

/**
 * What expiry must remember. A log reads only the generation, a little-endian u32 at its start;
 * `store/expiry/usage.ts` lays out the rest. One that a compaction has emptied says nothing.
 */
export interface Usage {
  readonly usage: Uint8Array;
}

export type LogEntry = Chunk | Deletion | Usage;

export const GENERATION_BYTES = 4;

export function generationOf({ usage }: Usage): number {
  return bufferOf(usage).readUInt32LE();
}

/** Whether a compaction may drop the entry, from a log whose last usage entry has that generation. */
export function isObsolete(entry: Usage, latestGeneration: number): boolean {
  return entry.usage.length === 0 || generationOf(entry) < latestGeneration - 1;
}

/** The bytes that a log stores for an entry. */
export function bytesOf(entry: LogEntry): Uint8Array {
  return 'payload' in entry ? entry.payload : 'ids' in entry ? entry.ids : entry.usage;
}

export function isSkip(entry: LogEntry): boolean {
  return 'payload' in entry && entry.payload.length === 0;
}

/** Throws unless the ids are there to be skipped. */
export function skipFrom(firstId: number, count: number, timeline?: string): Chunk {
  const left = MAX_ID + 1 - firstId;
  if (count <= left) return { firstId, count, payload: new Uint8Array(), timeline };
  throw new InterndError('IDS_EXHAUSTED', `The namespace has only ${left} ids left to skip.`);
}

/** The chunks of one append. They are made as they are asked for, and can be read once. */
export interface Chunks extends Iterable<Chunk> {
  readonly endId: number;
  /** Whether there is exactly one. */
  readonly isSingle: boolean;
  /** Whether any id in them may be retired, which version 1 of a store can't hold. */
  readonly mayHaveHoles: boolean;
}

/** A chunk ends soon after this, which bounds each step's pause. */
export const CHUNK_BYTES = MIB;

export const ID_BYTES = 4;

const MORE = 0x80;
const LENGTH_BITS = 7;
const MAX_LENGTH_SHIFT = 3 * LENGTH_BITS;
const HOLE = Uint8Array.of(MORE, 0);
export const HOLE_BYTES = HOLE.length;

export function encodeLength(length: number): Uint8Array {
  const bytes = [];
  let rest = length;
  for (; rest >= MORE; rest >>= LENGTH_BITS) bytes.push(rest | MORE);
  return Uint8Array.of(...bytes, rest);
}

/** The end of the string, or the hole, that starts at `start`. */
function entryEnd(payload: Uint8Array, start: number): number {
  let length = 0;
  for (let at = start, shift = 0; shift <= MAX_LENGTH_SHIFT; shift += LENGTH_BITS) {
    const byte = payload[at++];
    length |= (byte & ~MORE) << shift;
    if (byte < MORE && at + length <= payload.length) return at + length;
    if (byte < MORE) break;
  }
  throw new MalformedChunkError('a string runs past the end of its chunk');
}

function isHole(payload: Uint8Array, at: number): boolean {
  return payload[at] === HOLE[0] && payload[at + 1] === HOLE[1];
}

/** Counts a payload's ids, its holes and the bytes of its strings. Throws if it is malformed. */
export function census(payload: Uint8Array): { count: number; holes: number; bytes: number } {
  let count = 0;
  let holes = 0;
  let bytes = 0;
  for (let at = 0, end; at < payload.length; at = end, count++) {
    end = entryEnd(payload, at);
    if (isHole(payload, at)) holes++;
    while (payload[at] >= MORE) at++;
    bytes += end - at - 1;
  }
  return { count, holes, bytes };
}

/** A chunk's strings, without its holes. */
export function* stringsOf({
  firstId,
  payload,
}: Chunk): Generator<{ id: number; bytes: Uint8Array }> {
  for (let id = firstId, at = 0, end; at < payload.length; id++, at = end) {
    end = entryEnd(payload, at);
    if (isHole(payload, at)) continue;
    while (payload[at] >= MORE) at++;
    yield { id, bytes: payload.subarray(at + 1, end) };
  }
}

export function idsOf({ ids }: Deletion): Uint32Array {
  return new Uint32Array(new Uint8Array(ids).buffer);
}

export function deletionOf(ids: Iterable<number>): Deletion {
  return { ids: new Uint8Array(Uint32Array.from(ids).buffer) };
}

/** The ids that a log's deletions name. */
export class RetiredIds {
  private readonly sorted: Uint32Array;

  constructor(deletions: readonly Deletion[]) {
    this.sorted = idsOf({ ids: Buffer.concat(deletions.map(({ ids }) => ids)) }).sort();
  }

  touches({ firstId, count }: Omit<Chunk, 'payload'>): boolean {
    return this.sorted[this.placeOf(firstId)] < firstId + count;
  }

  /** The payload with a hole for each retired string, or undefined if it holds none. */
  scrub(chunk: Chunk): Uint8Array | undefined {
    const { firstId, count, payload } = chunk;
    if (isSkip(chunk) || !this.touches(chunk)) return undefined;
    const { sorted } = this;
    // A hole is a byte longer than the empty string.
    const scrubbed = Buffer.allocUnsafe(payload.length + count);
    let to = 0;
    let isChanged = false;
    for (let id = firstId, at = 0, next = this.placeOf(id); at < payload.length; id++) {
      const end = entryEnd(payload, at);
      while (sorted[next] < id) next++;
      if (sorted[next] !== id) {
        while (at < end) scrubbed[to++] = payload[at++];
        continue;
      }
      isChanged ||= !isHole(payload, at);
      scrubbed[to++] = HOLE[0];
      scrubbed[to++] = HOLE[1];
      at = end;
    }
    return isChanged ? scrubbed.subarray(0, to) : undefined;
  }

  /** Where the first id that is not below `id` is. */
  private placeOf(id: number): number {
    let low = 0;
    for (let high = this.sorted.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.sorted[middle] < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Joins consecutive chunks, into a buffer of their own. */
function joinChunks(chunks: readonly Chunk[]): Chunk {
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

/** Joins each run of chunks, and gives every entry a buffer of its own, which a worker may be handed. */
export function joined(entries: readonly LogEntry[]): LogEntry[] {
  const runs: (Chunk[] | LogEntry)[] = [];
  for (const entry of entries) {
    const last = runs.at(-1);
    if ('ids' in entry) runs.push({ ids: new Uint8Array(entry.ids) });
    else if ('usage' in entry) runs.push({ usage: new Uint8Array(entry.usage) });
    else if (isSkip(entry)) runs.push(entry);
    else if (Array.isArray(last)) last.push(entry);
    else runs.push([entry]);
  }
  return runs.map((run) => (Array.isArray(run) ? joinChunks(run) : run));
}
