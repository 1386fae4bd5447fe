import { messageOf, systemCode } from '../../wire/errors.js';
import { NO_QUOTA, type Quota } from '../../wire/wire.js';
import { census, ID_BYTES } from '../chunk.js';
import { BASE_TIMELINE, Timelines } from '../timelines.js';
import { DISK, type File, type FileSystem } from '../../system/node-disk.js';
import {
  chained,
  decodeHeader,
  decodeQuota,
  DELETION_VERSION,
  FIRST_VERSION,
  FORMAT_VERSION,
  type Header,
  HEADER_BYTES,
} from './format.js';
import { FrameReader, type StoredFrame, timelineAfter } from './frame-reader.js';
import { namespacesAmong, RESTORE_MARK } from './names.js';

export class DamagedStoreError extends Error {
  override readonly name = 'DamagedStoreError';

  constructor(path: string, offset: number, problem: string, intactStrings: number) {
    super(
      `${path} can't be read at offset ${offset}, after ${intactStrings} intact strings: ${problem}; nothing was changed. Restore a backup, or run internd repair (see docs/backup.md).`,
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
  /** The version that its frames need. A copy made during an upgrade may have a lower one. */
  neededVersion: number;
  readonly timelines: Timelines;
  /** That of the last frame. */
  timeline: string;
  /** The checksum of its valid frames; and the same at an offset in about each MiB. */
  chain: number;
  readonly waypoints: { readonly offset: number; readonly chain: number }[];
  /** The end of the last seal, of the last valid frame, and of the file. */
  sealedEnd: number;
  validEnd: number;
  readonly sizeBytes: number;
}

export async function listNamespaces(disk: FileSystem, directory: string): Promise<string[]> {
  const entries = await disk.list(directory);
  if (!entries.includes(RESTORE_MARK)) return namespacesAmong(entries);
  throw new Error(`A restore into ${directory} was cut short. Run it again.`);
}

/** For the commands that need a store to be there already. */
export async function namespacesOfStore(directory: string): Promise<string[]> {
  const names = await listNamespaces(DISK, directory).catch((error: unknown) => {
    if (systemCode(error) === 'ENOENT') return [];
    throw systemCode(error)
      ? new Error(`${directory} can't be read (${messageOf(error)}).`)
      : error;
  });
  if (names.length === 0) throw new Error(`${directory} holds no internd store; check the path.`);
  return names;
}

export async function scanPath(path: string): Promise<Scan> {
  const file = await DISK.open(path, 'r');
  return scanFile(file, path).finally(() => file.close());
}

function censusOf(frame: StoredFrame): ReturnType<typeof census> | undefined {
  try {
    return census(frame.payload);
  } catch {
    return undefined;
  }
}

/** The format version that a frame whose checksums hold needs, or what is wrong with it. */
export function judgeFrame(frame: StoredFrame): number | string {
  switch (frame.kind) {
    case 'STRS': {
      const held = censusOf(frame);
      if (held?.count !== frame.count) return 'a chunk does not hold the strings that it counts';
      return held.holes > 0 ? DELETION_VERSION : FIRST_VERSION;
    }
    case 'DELE':
      return frame.payloadBytes % ID_BYTES === 0
        ? DELETION_VERSION
        : 'a deletion does not hold whole ids';
    case 'SKIP':
      return frame.payloadBytes === 0 ? FORMAT_VERSION : 'a skip holds strings';
    case 'SEAL':
      return FIRST_VERSION;
    default:
      return frame.kind === 'QUOT' && decodeQuota(frame.payload)
        ? FIRST_VERSION
        : 'a frame is of no known kind';
  }
}

/** Returns what is wrong with the frame, if anything. */
function accept(scan: Scan, frame: StoredFrame): string | undefined {
  if (frame.firstId !== scan.count) return `a frame starts at id ${frame.firstId}`;
  const verdict = judgeFrame(frame);
  if (typeof verdict === 'string') return verdict;
  scan.neededVersion = Math.max(scan.neededVersion, verdict);
  if (frame.kind === 'DELE') {
    scan.deletions.push(frame.offset);
  } else if (frame.kind === 'SEAL') {
    scan.sealedEnd = frame.end;
    scan.timeline = timelineAfter(frame, scan.timeline);
  } else if (frame.kind === 'QUOT') {
    scan.quota = decodeQuota(frame.payload) ?? NO_QUOTA;
  } else {
    scan.timelines.extend(scan.timeline, (scan.count += frame.count));
    scan.payloadBytes += frame.payloadBytes;
  }
  scan.validEnd = frame.end;
  scan.chain = chained(scan.chain, frame.headCrc);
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
    neededVersion: FIRST_VERSION,
    timelines: new Timelines(),
    timeline: BASE_TIMELINE,
    chain: 0,
    waypoints: [],
    sealedEnd: HEADER_BYTES,
    validEnd: HEADER_BYTES,
  };
  const scan: Scan = { header, quota: NO_QUOTA, count: 0, payloadBytes: 0, sizeBytes, ...start };
  const reader = new FrameReader(file, header.salt, sizeBytes);
  for (let frames; (frames = await reader.framesAt(scan.validEnd)).length > 0;) {
    scan.waypoints.push({ offset: scan.validEnd, chain: scan.chain });
    for (const frame of frames) {
      const problem = accept(scan, frame);
      if (problem) throw new DamagedStoreError(path, frame.offset, problem, scan.count);
    }
  }
  if ((await reader.findHead(scan.validEnd, ['SEAL'])) !== undefined) {
    const problem = 'a frame that had been synced fails its checksum';
    throw new DamagedStoreError(path, scan.validEnd, problem, scan.count);
  }
  // A file is sealed and synced before it gets its name, so no crash leaves one without a seal.
  // But a compaction of version 2 wrote only one, at the end, which a cut by hand takes away.
  const isCutCopy = header.version === DELETION_VERSION && scan.validEnd > HEADER_BYTES;
  if (scan.sealedEnd === HEADER_BYTES && !isCutCopy) {
    throw new DamagedStoreError(path, scan.validEnd, 'its first frames are missing', scan.count);
  }
  return scan;
}
