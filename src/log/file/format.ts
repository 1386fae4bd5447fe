/*
 * A namespace's file. All numbers are little-endian; offsets are in bytes.
 *
 *   header:  0 "internd\0" | 8 version | 12 salt | 16 epoch | 32 CRC-32 of the bytes before
 *   frame:   0 kind | 4 payload bytes | 8 first id | 12 count | 16 CRC-32 of the payload
 *            20 CRC-32 of the bytes before, started from (salt XOR the frame's offset) | 24 payload
 *
 *   STRS  a chunk
 *   DELE  from version 2: a deletion
 *   SKIP  from version 3: no payload. Its ids are retired
 *   QUOT  the quota from here on: most strings, most bytes, each a 64-bit float; -1 is no limit
 *   SEAL  It is written only after a sync, so it proves that all before it was durable. Its
 *         payload is none, or the timeline of the ids that follow, which older readers pass over
 *
 * The salt and the offset keep a user's string, or a frame out of place, from passing as a frame.
 *
 * A file is made as version 1, and becomes version 2 with its first hole or deletion, and 3 with its
 * first skip. The header's CRC is always that of version 1, so an upgrade writes one byte, which
 * can't be torn.
 */
import { randomInt } from 'node:crypto';
import { crc32 } from 'node:zlib';
import type { Quota } from '../../wire/wire.js';
import { bytesOf, isSkip, type LogEntry } from '../chunk.js';
import { EPOCH_BYTES } from '../log.js';

export const FIRST_VERSION = 1;
export const DELETION_VERSION = 2;
export const FORMAT_VERSION = 3;

const MAGIC = Buffer.from('internd\0');
export const VERSION = 8;
const SALT = 12;
const EPOCH = 16;
const HEADER_CRC = EPOCH + EPOCH_BYTES;
export const HEADER_BYTES = HEADER_CRC + 4;

const KIND = 0;
const PAYLOAD_BYTES = 4;
const FIRST_ID = 8;
const COUNT = 12;
const PAYLOAD_CRC = 16;
const FRAME_CRC = 20;
export const FRAME_BYTES = 24;

const MAX_STRINGS = 0;
const MAX_BYTES = 8;
const QUOTA_BYTES = 16;
const NO_LIMIT = -1;

export const FRAME_KINDS = ['STRS', 'DELE', 'SKIP', 'QUOT', 'SEAL'] as const;

type FrameKind = (typeof FRAME_KINDS)[number];

const CRC_POLYNOMIAL = 0xedb88320;

export interface Header {
  readonly version: number;
  readonly salt: number;
  readonly epoch: string;
}

export interface Frame {
  readonly kind: FrameKind;
  readonly firstId: number;
  readonly count: number;
  readonly payload: Uint8Array;
}

export interface FrameHead {
  /** Not narrowed: a reader must refuse a kind that it does not know. */
  readonly kind: string;
  readonly firstId: number;
  readonly count: number;
  readonly payloadBytes: number;
  readonly payloadCrc: number;
  readonly headCrc: number;
}

export function newSalt(): number {
  return randomInt(2 ** 32);
}

export function encodeHeader({ version, salt, epoch }: Header): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.set(MAGIC);
  header.writeUInt32LE(FIRST_VERSION, VERSION);
  header.writeUInt32LE(salt, SALT);
  header.write(epoch, EPOCH, 'hex');
  header.writeUInt32LE(crc32(header.subarray(0, HEADER_CRC)), HEADER_CRC);
  header.writeUInt32LE(version, VERSION);
  return header;
}

/** The header, or what is wrong with it. */
export function decodeHeader(bytes: Buffer): Header | string {
  if (bytes.length < HEADER_BYTES) return 'its header is cut short';
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) return 'it is not an internd log';
  const version = bytes.readUInt32LE(VERSION);
  if (version > FORMAT_VERSION) {
    return `it has format version ${version}, and this internd reads up to version ${FORMAT_VERSION}`;
  }
  const header = {
    version: Math.max(version, FIRST_VERSION),
    salt: bytes.readUInt32LE(SALT),
    epoch: bytes.toString('hex', EPOCH, HEADER_CRC),
  };
  return encodeHeader(header).equals(bytes) ? header : 'its header fails its checksum';
}

/** The epoch in a damaged header, if the checksum bears it out with at most one bit flipped. */
export function salvageEpoch(bytes: Buffer, salt: number): string | undefined {
  const tail = Buffer.from(bytes.subarray(EPOCH, HEADER_BYTES));
  const flip = (bit: number): unknown => bit < 0 || (tail[bit >> 3] ^= 1 << (bit & 7));
  for (let bit = -1; bit < 8 * tail.length; flip(bit++)) {
    flip(bit);
    const epoch = tail.toString('hex', 0, EPOCH_BYTES);
    if (encodeHeader({ version: FIRST_VERSION, salt, epoch }).subarray(EPOCH).equals(tail))
      return epoch;
  }
  return undefined;
}

/** The one salt under which a head is valid at its offset, found by running its CRC backwards. */
export function saltOf(head: Buffer, offset: number): number {
  let crc = ~head.readUInt32LE(FRAME_CRC);
  for (let at = FRAME_CRC - 1; at >= 0; at--) {
    for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? ((crc ^ CRC_POLYNOMIAL) << 1) | 1 : crc << 1;
    crc ^= head[at];
  }
  return (~crc ^ offset) >>> 0;
}

function frameCrc(head: Buffer, salt: number, offset: number): number {
  return crc32(head.subarray(0, FRAME_CRC), (salt ^ offset) >>> 0);
}

export function encodeFrameHead(frame: Frame, salt: number, offset: number): Buffer {
  const head = Buffer.allocUnsafe(FRAME_BYTES);
  head.write(frame.kind, KIND, 'latin1');
  head.writeUInt32LE(frame.payload.length, PAYLOAD_BYTES);
  head.writeUInt32LE(frame.firstId, FIRST_ID);
  head.writeUInt32LE(frame.count, COUNT);
  head.writeUInt32LE(crc32(frame.payload), PAYLOAD_CRC);
  head.writeUInt32LE(frameCrc(head, salt, offset), FRAME_CRC);
  return head;
}

export function decodeFrameHead(head: Buffer, salt: number, offset: number): FrameHead | undefined {
  if (head.length < FRAME_BYTES) return undefined;
  if (head.readUInt32LE(FRAME_CRC) !== frameCrc(head, salt, offset)) return undefined;
  return {
    kind: head.toString('latin1', KIND, PAYLOAD_BYTES),
    payloadBytes: head.readUInt32LE(PAYLOAD_BYTES),
    firstId: head.readUInt32LE(FIRST_ID),
    count: head.readUInt32LE(COUNT),
    payloadCrc: head.readUInt32LE(PAYLOAD_CRC),
    headCrc: headCrcOf(head),
  };
}

/** Adds a frame to a checksum of all those before it. A head's own covers its place and its payload. */
export function chained(chain: number, headCrc: number): number {
  const mixed = Math.imul(chain ^ headCrc, 0x9e3779b1);
  return (mixed ^ (mixed >>> 15)) >>> 0;
}

export function headCrcOf(head: Buffer): number {
  return head.readUInt32LE(FRAME_CRC);
}

export function sealFrame(nextId: number, timeline = ''): Frame {
  return { kind: 'SEAL', firstId: nextId, count: 0, payload: Buffer.from(timeline, 'hex') };
}

export function frameOf(entry: LogEntry, nextId: number): Frame {
  if (!('payload' in entry))
    return { kind: 'DELE', firstId: nextId, count: 0, payload: bytesOf(entry) };
  const { firstId, count, payload } = entry;
  return { kind: isSkip(entry) ? 'SKIP' : 'STRS', firstId, count, payload };
}

export function quotaFrame(nextId: number, quota: Quota): Frame {
  const payload = Buffer.alloc(QUOTA_BYTES);
  payload.writeDoubleLE(quota.maxStrings ?? NO_LIMIT, MAX_STRINGS);
  payload.writeDoubleLE(quota.maxBytes ?? NO_LIMIT, MAX_BYTES);
  return { kind: 'QUOT', firstId: nextId, count: 0, payload };
}

export function decodeQuota(payload: Buffer): Quota | undefined {
  if (payload.length !== QUOTA_BYTES) return undefined;
  const limitAt = (at: number): number | null =>
    payload.readDoubleLE(at) === NO_LIMIT ? null : payload.readDoubleLE(at);
  return { maxStrings: limitAt(MAX_STRINGS), maxBytes: limitAt(MAX_BYTES) };
}
