/*
 * What both logs store. A chunk is the strings of consecutive ids, as `kernel/base/payload.ts` lays
 * them out; so the payloads of consecutive chunks can be joined. A deletion is a list of ids.
 *
 * The kernel writes and replays payloads. What is here lets a log check and scrub one with no table.
 */
import { MIB } from '../primitives/heap.js';
import { MalformedChunkError } from '../wire/errors.js';

export interface Chunk {
  readonly firstId: number;
  readonly count: number;
  readonly payload: Uint8Array;
}

export interface Deletion {
  /** Little-endian u32s. */
  readonly ids: Uint8Array;
}

export type LogEntry = Chunk | Deletion;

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

/** Throws if the payload is malformed. */
export function census(payload: Uint8Array): { count: number; holes: number } {
  let count = 0;
  let holes = 0;
  for (let at = 0; at < payload.length; at = entryEnd(payload, at), count++) {
    if (isHole(payload, at)) holes++;
  }
  return { count, holes };
}

/** The ids that a log's deletions name, a bit each. */
export class RetiredIds {
  private readonly bits: Uint8Array;

  constructor(endId: number) {
    this.bits = new Uint8Array(Math.ceil(endId / 8));
  }

  add({ ids }: Deletion): void {
    const view = new DataView(ids.buffer, ids.byteOffset, ids.length);
    for (let at = 0; at < ids.length; at += ID_BYTES) {
      const id = view.getUint32(at, true);
      this.bits[id >>> 3] |= 1 << (id & 7);
    }
  }

  /** It may say yes for a range that only comes near one. */
  touches({ firstId, count }: Omit<Chunk, 'payload'>): boolean {
    return this.bits.subarray(firstId >>> 3, Math.ceil((firstId + count) / 8)).some(Boolean);
  }

  /** The payload with a hole for each retired string, or undefined if it holds none. */
  scrub(chunk: Chunk): Uint8Array | undefined {
    const { firstId, count, payload } = chunk;
    if (!this.touches(chunk)) return undefined;
    // A hole is a byte longer than the empty string.
    const scrubbed = Buffer.allocUnsafe(payload.length + count);
    let to = 0;
    let isChanged = false;
    for (let id = firstId, at = 0; at < payload.length; id++) {
      const end = entryEnd(payload, at);
      if ((this.bits[id >>> 3] & (1 << (id & 7))) === 0) {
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
  const runs: (Chunk[] | Deletion)[] = [];
  for (const entry of entries) {
    const last = runs.at(-1);
    if ('ids' in entry) runs.push({ ids: new Uint8Array(entry.ids) });
    else if (Array.isArray(last)) last.push(entry);
    else runs.push([entry]);
  }
  return runs.map((run) => (Array.isArray(run) ? joinChunks(run) : run));
}
