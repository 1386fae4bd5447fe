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
 *   SETT  from version 4, in place of QUOT where it is needed: the quota, the seconds after which a
 *         string expires, and the most new strings a minute
 *   USED  from version 4: a usage entry
 *   SEAL  It is written only after a sync, so it proves that all before it was durable. Its
 *         payload is none, or the timeline of the ids that follow, which older readers pass over
 *
 * The salt and the offset keep a user's string, or a frame out of place, from passing as a frame.
 *
 * A file takes a version only with the first frame that needs it. The header's CRC is always that of
 * version 1, so an upgrade writes one byte, which can't be torn.
 */
import { crc32 } from 'node:zlib';
import { changedSettings, type NamespaceSettings, NO_SETTINGS } from '../../wire/wire.js';
import { bytesOf, isSkip, type LogEntry } from '../chunk.js';
import { EPOCH_BYTES } from '../log.js';

export const FIRST_VERSION = 1;
export const DELETION_VERSION = 2;
export const SKIP_VERSION = 3;
export const EXPIRY_VERSION = 4;
const FORMAT_VERSION = EXPIRY_VERSION;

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

/** The fields of the two kinds of frame that hold settings, in order. A field that is left out is off. */
const SETTING_FIELDS = {
  QUOT: ['maxStrings', 'maxBytes'],
  SETT: ['maxStrings', 'maxBytes', 'expireAfterSeconds', 'maxNewPerMinute'],
} as const;
const FIELD_BYTES = 8;
const NO_LIMIT = -1;

/** The version that each kind of frame needs. A chunk that has holes needs version 2. */
export const KIND_VERSIONS = {
  STRS: FIRST_VERSION,
  QUOT: FIRST_VERSION,
  SEAL: FIRST_VERSION,
  DELE: DELETION_VERSION,
  SKIP: SKIP_VERSION,
  SETT: EXPIRY_VERSION,
  USED: EXPIRY_VERSION,
};

type FrameKind = keyof typeof KIND_VERSIONS;

export const FRAME_KINDS = Object.keys(KIND_VERSIONS) as readonly FrameKind[];

export function isKnownKind(kind: string): kind is FrameKind {
  return Object.hasOwn(KIND_VERSIONS, kind);
}

export function holdsSettings(kind: string): kind is keyof typeof SETTING_FIELDS {
  return Object.hasOwn(SETTING_FIELDS, kind);
}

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
  if (!startsLikeLog(bytes)) return 'it is not an internd log';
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

/** The bytes of a frame that is to start at `offset`, and what a reader will find in its head. */
export function encodeFrame(
  frame: Frame,
  salt: number,
  offset: number,
): { buffers: Uint8Array[]; head: Omit<FrameHead, 'payloadCrc'> } {
  const { kind, firstId, count, payload } = frame;
  const bytes = encodeFrameHead(frame, salt, offset);
  const headCrc = bytes.readUInt32LE(FRAME_CRC);
  return {
    // libuv would make a system call of its own for an empty buffer at the end.
    buffers: payload.length > 0 ? [bytes, payload] : [bytes],
    head: { kind, firstId, count, payloadBytes: payload.length, headCrc },
  };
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
    headCrc: head.readUInt32LE(FRAME_CRC),
  };
}

/** Adds a frame to a checksum of all those before it. A head's own covers its place and its payload. */
export function chained(chain: number, headCrc: number): number {
  const mixed = Math.imul(chain ^ headCrc, 0x9e3779b1);
  return (mixed ^ (mixed >>> 15)) >>> 0;
}

export function sealFrame(nextId: number, timeline = ''): Frame {
  return { kind: 'SEAL', firstId: nextId, count: 0, payload: Buffer.from(timeline, 'hex') };
}

export function frameOf(entry: LogEntry, nextId: number): Frame {
  if (!('payload' in entry))
    return {
      kind: 'ids' in entry ? 'DELE' : 'USED',
      firstId: nextId,
      count: 0,
      payload: bytesOf(entry),
    };
  const { firstId, count, payload } = entry;
  return { kind: isSkip(entry) ? 'SKIP' : 'STRS', firstId, count, payload };
}

export function settingsFrame(nextId: number, settings: NamespaceSettings): Frame {
  const isQuota = settings.expireAfterSeconds === null && settings.maxNewPerMinute === null;
  const kind = isQuota ? 'QUOT' : 'SETT';
  const payload = Buffer.alloc(SETTING_FIELDS[kind].length * FIELD_BYTES);
  SETTING_FIELDS[kind].forEach((name, at) =>
    payload.writeDoubleLE(settings[name] ?? NO_LIMIT, at * FIELD_BYTES),
  );
  return { kind, firstId: nextId, count: 0, payload };
}

/** Undefined if the frame is of another kind, or has the wrong size. */
export function decodeSettings(kind: string, payload: Buffer): NamespaceSettings | undefined {
  if (!holdsSettings(kind) || payload.length !== SETTING_FIELDS[kind].length * FIELD_BYTES)
    return undefined;
  const fields = SETTING_FIELDS[kind].map((name, at) => {
    const value = payload.readDoubleLE(at * FIELD_BYTES);
    return [name, value === NO_LIMIT ? null : value] as const;
  });
  return changedSettings(NO_SETTINGS, Object.fromEntries(fields));
}

/** Whether the bytes are what a cut or a lost block leaves of a header: its start, or only zeroes. */
export function isRemnantOfHeader(bytes: Buffer): boolean {
  return MAGIC.subarray(0, bytes.length).equals(bytes) || bytes.every((byte) => byte === 0);
}

export function startsLikeLog(bytes: Buffer): boolean {
  return bytes.subarray(0, MAGIC.length).equals(MAGIC);
}
