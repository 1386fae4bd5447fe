/* Reads what is intact in a damaged file, on both sides of the damage. It changes nothing. */
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { idsOf, type LogEntry, stringsOf } from '../chunk.js';
import type { File } from '../../system/system.js';
import {
  decodeFrameHead,
  FRAME_BYTES,
  FRAME_KINDS,
  HEADER_BYTES,
  isKnownKind,
  isRemnantOfHeader,
  saltOf,
  startsLikeLog,
} from './format.js';
import { FrameReader, type StoredFrame } from './frame-reader.js';
import { judgeFrame } from './scan.js';

/** A stretch of the file that can't be read. */
export interface Gap {
  readonly offset: number;
  readonly end: number;
  /** The kinds of frame that it may have held. */
  readonly kinds: readonly string[];
}

/** Frames that the salt is tried on. A user's string may hold the names of kinds too. */
const SALT_TRIES = 100_000;

/** For a file whose header is damaged: the first salt that two frames in a row share. */
export async function findSalt(file: File, sizeBytes: number): Promise<number | undefined> {
  const reader = new FrameReader(file, 0, sizeBytes);
  let tries = 0;
  for await (const { at, head } of reader.possibleHeads(0, FRAME_KINDS)) {
    const salt = saltOf(head, at);
    const next = at + FRAME_BYTES + (decodeFrameHead(head, salt, at)?.payloadBytes ?? 0);
    if (next < sizeBytes && decodeFrameHead(await file.read(next, FRAME_BYTES), salt, next))
      return salt;
    if (++tries === SALT_TRIES) break;
  }
  return undefined;
}

/** Tells a log, however damaged, from another program's file that has the name of one. */
export async function isOrWasLog(file: File): Promise<boolean> {
  const start = await file.read(0, HEADER_BYTES);
  if (startsLikeLog(start) || isRemnantOfHeader(start)) return true;
  return (await findSalt(file, file.stat().sizeBytes)) !== undefined;
}

/** The intact frames, and the gaps between them, in order. */
export async function* salvage(
  file: File,
  salt: number,
  sizeBytes: number,
): AsyncGenerator<StoredFrame | Gap> {
  const reader = new FrameReader(file, salt, sizeBytes);
  let count = 0;
  for (let offset = HEADER_BYTES; offset < sizeBytes;) {
    const start = offset;
    for (const frame of await reader.framesAt(offset)) {
      if (!isKnownKind(frame.kind)) {
        throw new Error(`it has a frame of the kind "${frame.kind}", which a newer internd wrote`);
      }
      if (frame.firstId < count || typeof judgeFrame(frame) === 'string') break;
      yield frame;
      count = frame.firstId + frame.count;
      offset = frame.end;
    }
    if (offset > start) continue;
    // Where the head is intact, it says what the frame was and where the next starts.
    const head = decodeFrameHead(await file.read(offset, FRAME_BYTES), salt, offset);
    const end = head
      ? Math.min(sizeBytes, offset + FRAME_BYTES + head.payloadBytes)
      : ((await reader.findHead(offset, FRAME_KINDS)) ?? sizeBytes);
    const hasNoPayload = end - offset === FRAME_BYTES;
    yield {
      offset,
      end,
      kinds: head ? [head.kind] : hasNoPayload ? ['SEAL', 'SKIP'] : FRAME_KINDS,
    };
    offset = end;
  }
}

/**
 * The ids whose strings come again later, as after a delete, or under a faulty plug-in allocator.
 * The strings are read twice, so that only those whose checksums clash are held.
 */
export async function supersededIds(read: () => AsyncIterable<LogEntry>): Promise<number[]> {
  const sums: Uint32Array[] = [];
  for await (const entry of read()) {
    if ('payload' in entry)
      sums.push(Uint32Array.from(stringsOf(entry), ({ bytes }) => crc32(bytes)));
  }
  const sorted = idsOf({
    ids: Buffer.concat(sums.map(({ buffer }) => new Uint8Array(buffer))),
  }).sort();
  const clashes = new Set(sorted.filter((sum, at) => sum === sorted[at - 1]));
  const latest = new Map<string, number>();
  const superseded: number[] = [];
  for await (const entry of read()) {
    if (!('payload' in entry)) continue;
    for (const { id, bytes } of stringsOf(entry)) {
      if (!clashes.has(crc32(bytes))) continue;
      const key = createHash('sha256').update(bytes).digest('base64');
      const earlier = latest.get(key);
      if (earlier !== undefined) superseded.push(earlier);
      latest.set(key, id);
    }
  }
  return superseded;
}
