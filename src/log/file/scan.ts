import { NAMESPACE_PATTERN, NO_QUOTA, type Quota } from '../../wire/wire.js';
import { census, ID_BYTES } from '../chunk.js';
import type { File, FileSystem } from './file-system.js';
import { decodeHeader, decodeQuota, type Header, HEADER_BYTES, LOG_SUFFIX } from './format.js';
import { FrameReader, type StoredFrame } from './frame-reader.js';

export class DamagedStoreError extends Error {
  override readonly name = 'DamagedStoreError';

  constructor(path: string, offset: number, problem: string, intactStrings: number) {
    super(
      `${path} can't be read at offset ${offset}, after ${intactStrings} intact strings: ${problem}; nothing was changed (see "A damaged store" in docs/storage.md).`,
    );
  }
}

export interface Scan {
  readonly header: Header;
  quota: Quota;
  count: number;
  payloadBytes: number;
  /** Where its deletions start. */
  readonly deletions: number[];
  /** Whether it holds what version 1 can't, as a copy made during the upgrade may. */
  hasRetired: boolean;
  /** The end of the last seal, of the last valid frame, and of the file. */
  sealedEnd: number;
  validEnd: number;
  readonly sizeBytes: number;
}

export async function listNamespaces(disk: FileSystem, directory: string): Promise<string[]> {
  return (await disk.list(directory))
    .filter((entry) => entry.endsWith(LOG_SUFFIX))
    .map((entry) => entry.slice(0, -LOG_SUFFIX.length))
    .filter((name) => NAMESPACE_PATTERN.test(name))
    .sort();
}

function censusOf(frame: StoredFrame): ReturnType<typeof census> | undefined {
  try {
    return census(frame.payload);
  } catch {
    return undefined;
  }
}

/** Returns what is wrong with a frame whose checksums hold, if anything. */
function accept(scan: Scan, frame: StoredFrame): string | undefined {
  if (frame.firstId !== scan.count) return `a frame starts at id ${frame.firstId}`;
  if (frame.kind === 'STRS') {
    const held = censusOf(frame);
    if (held?.count !== frame.count) return 'a chunk does not hold the strings that it counts';
    scan.hasRetired ||= held.holes > 0;
    scan.count += frame.count;
    scan.payloadBytes += frame.payloadBytes;
  } else if (frame.kind === 'DELE') {
    if (frame.payloadBytes % ID_BYTES !== 0) return 'a deletion does not hold whole ids';
    scan.deletions.push(frame.offset);
    scan.hasRetired = true;
  } else if (frame.kind === 'SEAL') {
    scan.sealedEnd = frame.end;
  } else {
    const quota = frame.kind === 'QUOT' ? decodeQuota(frame.payload) : undefined;
    if (!quota) return 'a frame is of no known kind';
    scan.quota = quota;
  }
  scan.validEnd = frame.end;
  return undefined;
}

/**
 * Checks a whole file, and changes nothing. A bad frame with no seal after it can be a torn last
 * write, and is left for the caller to trim. With a seal after it, it was once whole on the disk.
 */
export async function scanFile(file: File, path: string): Promise<Scan> {
  const sizeBytes = await file.size();
  const header = decodeHeader(await file.read(0, HEADER_BYTES));
  if (typeof header === 'string') throw new DamagedStoreError(path, 0, header, 0);

  const start = {
    deletions: [],
    hasRetired: false,
    sealedEnd: HEADER_BYTES,
    validEnd: HEADER_BYTES,
  };
  const scan: Scan = { header, quota: NO_QUOTA, count: 0, payloadBytes: 0, sizeBytes, ...start };
  const reader = new FrameReader(file, header.salt, sizeBytes);
  for (let frames; (frames = await reader.framesAt(scan.validEnd)).length > 0;) {
    for (const frame of frames) {
      const problem = accept(scan, frame);
      if (problem) throw new DamagedStoreError(path, frame.offset, problem, scan.count);
    }
  }
  if (await reader.hasSealAfter(scan.validEnd)) {
    const problem = 'a frame that had been synced fails its checksum';
    throw new DamagedStoreError(path, scan.validEnd, problem, scan.count);
  }
  // A file is sealed and synced before it gets its name, so no crash leaves one without a seal.
  if (scan.sealedEnd === HEADER_BYTES) {
    throw new DamagedStoreError(path, scan.validEnd, 'its first frames are missing', scan.count);
  }
  return scan;
}
