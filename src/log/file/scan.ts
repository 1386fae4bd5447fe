/* Finding a directory's logs, and checking each from its first byte to its last. */
import type { Disk, File } from '../../system/system.js';
import { messageOf, systemCode } from '../../wire/errors.js';
import { type NamespaceSettings, NO_SETTINGS } from '../../wire/wire.js';
import { census, GENERATION_BYTES, ID_BYTES } from '../chunk.js';
import { BASE_TIMELINE, Timelines } from '../timelines.js';
import type { Directory } from './directory.js';
import {
  decodeHeader,
  decodeSettings,
  DELETION_VERSION,
  FIRST_VERSION,
  type Header,
  HEADER_BYTES,
  holdsSettings,
  isKnownKind,
  KIND_VERSIONS,
} from './format.js';
import { DamagedStoreError, FrameReader, type StoredFrame, timelineAfter } from './frame-reader.js';
import { Layout } from './layout.js';
import { logsAmong } from './names.js';
import { markOwner, RESTORE_MARK } from './restore-mark.js';

export interface Scan {
  readonly header: Header;
  /** The valid frames. Any bytes from their end up to `sizeBytes` are a torn last write. */
  readonly layout: Layout;
  readonly sizeBytes: number;
  /** The end of the last seal. */
  sealedEnd: number;
  settings: NamespaceSettings;
  /** The version that the frames need. A copy made during an upgrade may have a lower one. */
  neededVersion: number;
  readonly timelines: Timelines;
  /** The timeline of the last frame. */
  timeline: string;
}

/** The namespaces of a directory, each with the name of its file. */
export async function listLogs(directory: Directory): Promise<[name: string, entry: string][]> {
  const entries = await directory.list();
  if (entries.includes(RESTORE_MARK) && (await markOwner(directory)) === 'internd')
    throw new Error(`A backup or a restore into ${directory.path} was cut short. Run it again.`);
  return logsAmong(entries);
}

/** Like `listLogs`, for the commands that need a store to be there already. */
export async function logsOfStore(directory: Directory): Promise<[name: string, entry: string][]> {
  const logs = await listLogs(directory).catch((error: unknown) => {
    if (systemCode(error) === 'ENOENT') return [];
    throw systemCode(error)
      ? new Error(`${directory.path} can't be read (${messageOf(error)}).`)
      : error;
  });
  if (logs.length > 0) return logs;
  throw new Error(`${directory.path} holds no internd store; check the path.`);
}

export async function scanPath(disk: Disk, path: string): Promise<Scan> {
  const file = await disk.open(path, 'r');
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
  const { kind, payloadBytes } = frame;
  if (!isKnownKind(kind) || (holdsSettings(kind) && !decodeSettings(kind, frame.payload)))
    return 'a frame is of no known kind';
  if (kind === 'STRS') {
    const held = censusOf(frame);
    if (held?.count !== frame.count) return 'a chunk does not hold the strings that it counts';
    if (held.holes > 0) return DELETION_VERSION;
  }
  if (kind === 'DELE' && payloadBytes % ID_BYTES !== 0) return 'a deletion does not hold whole ids';
  if (kind === 'SKIP' && payloadBytes > 0) return 'a skip holds strings';
  if (kind === 'USED' && payloadBytes < GENERATION_BYTES) return 'a usage entry is cut short';
  return KIND_VERSIONS[kind];
}

/** Adds a frame to the scan, or returns what is wrong with it. */
function accept(scan: Scan, frame: StoredFrame): string | undefined {
  const { layout } = scan;
  if (frame.firstId !== layout.count) return `a frame starts at id ${frame.firstId}`;
  const verdict = judgeFrame(frame);
  if (typeof verdict === 'string') return verdict;
  scan.neededVersion = Math.max(scan.neededVersion, verdict);
  scan.settings = decodeSettings(frame.kind, frame.payload) ?? scan.settings;
  scan.timeline = timelineAfter(frame, scan.timeline);
  layout.add(frame);
  if (frame.kind === 'SEAL') scan.sealedEnd = frame.end;
  if (frame.count > 0) scan.timelines.extend(scan.timeline, layout.count);
  return undefined;
}

/**
 * Checks a whole file, and changes nothing. A bad frame with no seal after it can be a torn last
 * write, and is left for the caller to trim. With a seal after it, it was once whole on the disk.
 */
export async function scanFile(file: File, path: string): Promise<Scan> {
  const { sizeBytes } = file.stat();
  const header = decodeHeader(await file.read(0, HEADER_BYTES));
  if (typeof header === 'string') throw new DamagedStoreError(path, 0, header, 0);

  const layout = new Layout(header.salt);
  const scan: Scan = {
    header,
    layout,
    sizeBytes,
    sealedEnd: HEADER_BYTES,
    settings: NO_SETTINGS,
    neededVersion: FIRST_VERSION,
    timelines: new Timelines(),
    timeline: BASE_TIMELINE,
  };
  const damaged = (problem: string): Error =>
    new DamagedStoreError(path, layout.end, problem, layout.count);
  const reader = new FrameReader(file, header.salt, sizeBytes);
  for (let frames; (frames = await reader.framesAt(layout.end)).length > 0;) {
    for (const frame of frames) {
      const problem = accept(scan, frame);
      if (problem) throw damaged(problem);
    }
  }
  if ((await reader.findHead(layout.end, ['SEAL'])) !== undefined)
    throw damaged('a frame that had been synced fails its checksum');
  // A file is sealed and synced before it gets its name, so no crash leaves one without a seal.
  // But a compaction of version 2 wrote only one, at the end, which a cut by hand takes away.
  const isCutCopy = header.version === DELETION_VERSION && layout.end > HEADER_BYTES;
  if (scan.sealedEnd === HEADER_BYTES && !isCutCopy) throw damaged('its first frames are missing');
  return scan;
}
