/*
 * A place in one namespace's log, and the digest that tells it from the same place in another history.
 *
 * Up to schema 2 a digest is a hash of the entry and of the digest before, 16 bytes. That lets
 * anyone test a guess of an erased string, so from its first compaction, skip or usage entry a
 * namespace has labels instead, which say nothing of the strings:
 *
 *   label:  0 the byte 3 | 1 timeline | 9 a chunk's end, or minus the count of deletions, big-endian
 *
 * The head row has the label alone. An entry's row adds 8 bytes of the SHA-256 of what it holds now.
 */
import { createHash } from 'node:crypto';
import { bytesOf, census, isSkip, type LogEntry } from '../chunk.js';
import { BASE_TIMELINE, TIMELINE_BYTES } from '../timelines.js';
import type { NamespaceRow } from './namespace-row.js';

export const HASH_BYTES = 16;
const LABEL_TAG = 3;
const TIMELINE = 1;
const PLACE = TIMELINE + TIMELINE_BYTES;
const LABEL_BYTES = PLACE + 8;
const CHECKSUM_BYTES = 8;

export interface Head {
  readonly count: number;
  readonly deletions: number;
  readonly digest: Buffer;
}

export interface Position extends Head {
  /** What its digest is, or will be once the namespace has labels. */
  readonly label: Buffer;
}

export const START: Position = {
  count: 0,
  deletions: 0,
  digest: Buffer.alloc(0),
  label: Buffer.alloc(0),
};

export function headOf({ next_id, deletions = '0', digest }: NamespaceRow): Head {
  return { count: Number(next_id), deletions: Number(deletions), digest };
}

export function isLabel(digest: Buffer): boolean {
  return digest.length >= LABEL_BYTES;
}

export function labelOf(timeline: string, place: number): Buffer {
  const label = Buffer.alloc(LABEL_BYTES, LABEL_TAG);
  label.write(timeline, TIMELINE, 'hex');
  label.writeBigInt64BE(BigInt(place), PLACE);
  return label;
}

/** The row in the table of deletions that a label names, unless it names a chunk. */
export function deletionNamedBy(label: Buffer): { timeline: string; number: number } | undefined {
  const place = isLabel(label) ? Number(label.readBigInt64BE(PLACE)) : 0;
  if (place >= 0) return undefined;
  return { timeline: label.toString('hex', TIMELINE, PLACE), number: -place - 1 };
}

/** Bytes, in SQL. A literal's backslash would depend on standard_conforming_strings. */
export function byteaOf(hex: string): string {
  return `decode('${hex}', 'hex')`;
}

/** `labelOf` and `rowDigest`, in SQL. */
export const LABEL_SQL = {
  of: (place: string): string =>
    `${byteaOf(`0${LABEL_TAG}`)} || coalesce(timeline, ${byteaOf(BASE_TIMELINE)}) || int8send(${place})`,
  checksum: (payload: string): string => `substr(sha256(${payload}), 1, ${CHECKSUM_BYTES})`,
};

/** The digest in the row of an entry, given that of the position after it. */
export function rowDigest(digest: Buffer, payload: Uint8Array): Buffer {
  if (!isLabel(digest)) return digest;
  const checksum = createHash('sha256').update(payload).digest().subarray(0, CHECKSUM_BYTES);
  return Buffer.concat([digest.subarray(0, LABEL_BYTES), checksum]);
}

export function withLabel(position: Position): Position {
  return { ...position, digest: position.label };
}

/** The position after an entry, which has a label. */
export function labelAfter(from: Head, entry: LogEntry, timeline: string): Position {
  const isChunk = 'payload' in entry;
  const count = from.count + (isChunk ? entry.count : 0);
  const deletions = from.deletions + Number(!isChunk);
  const label = labelOf(timeline, isChunk ? count : -deletions);
  return { count, deletions, digest: label, label };
}

/** A node of version 1 would read a hole as a string, so a chunk with one gets a hash that it can't. */
export function after(
  from: Position,
  entry: LogEntry,
  timeline: string,
  mayHaveHoles = false,
): Position {
  const end = labelAfter(from, entry, timeline);
  if (isLabel(from.digest) || isSkip(entry) || 'usage' in entry) return end;
  const isChunk = 'payload' in entry;
  const hasHoles = isChunk && mayHaveHoles && census(entry.payload).holes > 0;
  const kind = !isChunk ? 'deletion:' : hasHoles ? 'holes:' : `${entry.count}:`;
  const hash = createHash('sha256').update(from.digest).update(kind).update(bytesOf(entry));
  return { ...end, digest: hash.digest().subarray(0, HASH_BYTES) };
}

export function formatPosition({ count, deletions, digest, label }: Position): string {
  return [count, deletions, digest.toString('hex'), label.toString('hex')].join('/');
}

export function parsePosition(text: string): Position {
  const [count, deletions, digest = '', label = ''] = text.split('/');
  return {
    count: Number(count) || 0,
    deletions: Number(deletions) || 0,
    digest: Buffer.from(digest, 'hex'),
    label: Buffer.from(label, 'hex'),
  };
}
