/*
 * A follower's place in the feed, as base64url of these bytes. Numbers are little-endian u32s.
 *
 *   0 the epoch's first 8 bytes | 8 timeline | 16 the numbers of `Cursor`, in order | 36 CRC-32
 */
import { crc32 } from 'node:zlib';
import { InterndError } from '../../wire/errors.js';

const TIMELINE = 8;
const NUMBERS = 16;
const NUMBER_FIELDS = ['nextId', 'skipped', 'deletions', 'checksum', 'resentId'] as const;
const NUMBER_BYTES = 4;
const CRC = NUMBERS + NUMBER_FIELDS.length * NUMBER_BYTES;
const CURSOR_BYTES = CRC + NUMBER_BYTES;

export interface Cursor {
  /** The start of the namespace's epoch. */
  readonly epoch: string;
  /** The follower has the ids below this one. A log that has the timeline up to there has the same. */
  nextId: number;
  timeline: string;
  /** How many of those ids were skipped. A repair raises that. */
  skipped: number;
  /** It has been told of this many deleted ids, which have that checksum: see `RecentDeletions`. */
  deletions: number;
  checksum: number;
  /** While all the deleted ids are being sent again, how far that has got. Otherwise it is `nextId`. */
  resentId: number;
}

export function encodeCursor(cursor: Cursor): string {
  const bytes = Buffer.alloc(CURSOR_BYTES);
  bytes.write(cursor.epoch, 0, TIMELINE, 'hex');
  bytes.write(cursor.timeline, TIMELINE, 'hex');
  NUMBER_FIELDS.forEach((name, at) =>
    bytes.writeUInt32LE(cursor[name], NUMBERS + at * NUMBER_BYTES),
  );
  bytes.writeUInt32LE(crc32(bytes.subarray(0, CRC)), CRC);
  return bytes.toString('base64url');
}

export function decodeCursor(text: string): Cursor {
  const bytes = Buffer.from(text, 'base64url');
  if (bytes.length !== CURSOR_BYTES || bytes.readUInt32LE(CRC) !== crc32(bytes.subarray(0, CRC)))
    throw new InterndError(
      'INVALID_REQUEST',
      'The cursor is not one that the feed of changes gave. Send it as it came.',
    );
  const [nextId, skipped, deletions, checksum, resentId] = NUMBER_FIELDS.map((_, at) =>
    bytes.readUInt32LE(NUMBERS + at * NUMBER_BYTES),
  );
  const [epoch, timeline] = [
    bytes.toString('hex', 0, TIMELINE),
    bytes.toString('hex', TIMELINE, NUMBERS),
  ];
  return { epoch, nextId, timeline, skipped, deletions, checksum, resentId };
}
