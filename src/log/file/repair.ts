/* Replaces each damaged file of a directory with one of all that is intact in it. */
import { MIB } from '../../allocators/primitives/heap.js';
import type { File, System } from '../../system/system.js';
import { messageOf } from '../../wire/errors.js';
import { NO_SETTINGS } from '../../wire/wire.js';
import { type Deletion, deletionOf, type LogEntry, RetiredIds, skipFrom } from '../chunk.js';
import { type LogEnvironment, newEpoch } from '../log.js';
import { BASE_TIMELINE, newTimeline } from '../timelines.js';
import { Directory } from './directory.js';
import { encodeFile } from './encoder.js';
import {
  decodeHeader,
  decodeSettings,
  FIRST_VERSION,
  FRAME_BYTES,
  HEADER_BYTES,
  holdsSettings,
  salvageEpoch,
} from './format.js';
import { DamagedStoreError, entryOf, type StoredFrame, timelineAfter } from './frame-reader.js';
import { damagedCopyName } from './names.js';
import { findSalt, type Gap, isOrWasLog, salvage, supersededIds } from './salvage.js';
import { logsOfStore, scanFile } from './scan.js';

/** What a repair of one file has lost. */
export interface Losses {
  /** The ranges of ids, each from its first up to its end, whose strings are lost. */
  ids: [first: number, end: number][];
  /** The ids that are retired because their string has a later id too. */
  duplicates: number[];
  mayLackDelete: boolean;
  mayLackQuota: boolean;
  /** The file's end is lost, so more ids may have been given than `count`. */
  isEndUnknown: boolean;
  hasNewEpoch: boolean;
  count: number;
}

export interface Repair extends Losses {
  readonly name: string;
  /** Where the damaged file is now. */
  readonly keptAs: string;
}

class DamagedFile {
  settings = NO_SETTINGS;
  readonly losses: Losses = {
    ids: [],
    duplicates: [],
    mayLackDelete: false,
    mayLackQuota: false,
    isEndUnknown: true,
    hasNewEpoch: false,
    count: 0,
  };

  private constructor(
    private readonly parts: () => AsyncIterable<StoredFrame | Gap>,
    readonly epoch: string,
    readonly file: File,
    private readonly system: System,
  ) {}

  static async survey(file: File, system: System): Promise<DamagedFile> {
    const { sizeBytes } = file.stat();
    const start = await file.read(0, HEADER_BYTES);
    const decoded = decodeHeader(start);
    const header = typeof decoded === 'string' ? undefined : decoded;
    const salt = header?.salt ?? (await findSalt(file, sizeBytes)) ?? 0;
    const epoch = header?.epoch ?? salvageEpoch(start, salt);
    const damaged = new DamagedFile(
      () => salvage(file, salt, sizeBytes),
      epoch ?? newEpoch(system),
      file,
      system,
    );
    const { losses } = damaged;
    losses.hasNewEpoch = epoch === undefined;
    let lastKind = 'SEAL';
    const deletions: Deletion[] = [];
    for await (const part of damaged.parts()) {
      if ('kinds' in part) {
        // A write is followed by its seal, so if just that much is lost at the end, no id is.
        losses.isEndUnknown = lastKind === 'SEAL' || part.end - part.offset !== FRAME_BYTES;
        losses.mayLackDelete ||= part.kinds.includes('DELE') && header?.version !== FIRST_VERSION;
        losses.mayLackQuota ||= part.kinds.some(holdsSettings);
        lastKind = 'SEAL';
        continue;
      }
      if (part.firstId > losses.count) losses.ids.push([losses.count, part.firstId]);
      losses.count = part.firstId + part.count;
      losses.isEndUnknown = false;
      lastKind = part.kind;
      if (part.kind === 'DELE') deletions.push({ ids: Buffer.from(part.payload) });
      if (!holdsSettings(part.kind)) continue;
      damaged.settings = decodeSettings(part.kind, part.payload) ?? NO_SETTINGS;
      losses.mayLackQuota = false;
    }
    const deleted = new RetiredIds(deletions);
    losses.duplicates = (await supersededIds(() => damaged.entries()))
      .filter((id) => !deleted.touches({ firstId: id, count: 1 }))
      .sort((left, right) => left - right);
    return damaged;
  }

  /** What follows a gap gets a timeline of its own, since the one that it had may be lost. */
  async *entries(retired = new RetiredIds([])): AsyncGenerator<LogEntry> {
    let timeline = BASE_TIMELINE;
    let count = 0;
    for await (const part of this.parts()) {
      if ('kinds' in part) {
        if (part.kinds.includes('SEAL')) timeline = newTimeline(this.system);
        continue;
      }
      if (part.firstId > count) yield skipFrom(count, part.firstId - count, timeline);
      count = part.firstId + part.count;
      const entry = entryOf(part, (timeline = timelineAfter(part, timeline)));
      if (entry)
        yield !('payload' in entry)
          ? entry
          : { ...entry, payload: retired.scrub(entry) ?? entry.payload };
    }
  }

  async *repaired(skip: number): AsyncGenerator<LogEntry> {
    const { duplicates, isEndUnknown, count } = this.losses;
    yield* this.entries(new RetiredIds([deletionOf(duplicates)]));
    if (isEndUnknown && skip > 0) yield skipFrom(count, skip, newTimeline(this.system));
  }
}

/** A torn end counts as damage, since it can't be told from an end that was lost. */
async function isSound(file: File, path: string): Promise<boolean> {
  try {
    const { layout, sizeBytes } = await scanFile(file, path);
    return layout.end === sizeBytes;
  } catch (error) {
    if (error instanceof DamagedStoreError) return false;
    throw error;
  }
}

async function* piecesOf(file: File): AsyncGenerator<Buffer> {
  for (let at = 0, piece; (piece = await file.read(at, MIB)).length > 0; at += piece.length)
    yield piece;
}

/** Keeps a copy of the damaged file first, and returns its path. */
async function replace(
  directory: Directory,
  [name, entry]: readonly [string, string],
  damaged: DamagedFile,
  skip: number,
): Promise<string> {
  const entries = await directory.list();
  let number = 1;
  while (entries.includes(damagedCopyName(name, number))) number++;
  const keptAs = damagedCopyName(name, number);
  const { epoch, settings } = damaged;
  const snapshot = { name, epoch, settings, entries: damaged.repaired(skip) };
  await directory.replace(keptAs, 'repair', piecesOf(damaged.file)).catch((error: unknown) => {
    throw directory.unavailable(error);
  });
  try {
    await directory.replace(entry, 'repair', encodeFile(snapshot, directory.environment));
  } catch (error) {
    // While the damaged file has its name, the copy only takes room, which may be what was lacking.
    if (damaged.file.stat().isLinked) await directory.remove(keptAs).catch(() => undefined);
    throw directory.unavailable(error);
  }
  return directory.pathOf(keptAs);
}

function notALog(path: string): Error {
  return new Error(
    `${path} has no trace of an internd log, so nothing was changed. If it is another program's file, move it away. If it is a log that was overwritten, put an empty file in its place, and repair with --skip.`,
  );
}

/** Changes nothing if a file's end is lost and there is no `skip` for it. */
export async function repairDirectory(
  given: string,
  skip: number | undefined,
  environment: LogEnvironment,
): Promise<Repair[]> {
  await logsOfStore(await Directory.open(given, 'read', environment));
  const directory = await Directory.open(given, 'own', environment);
  const files: File[] = [];
  try {
    const found = new Map<readonly [string, string], DamagedFile>();
    for (const log of await logsOfStore(directory)) {
      const path = directory.pathOf(log[1]);
      files.unshift(await environment.disk.open(path, 'r'));
      if (!(await isOrWasLog(files[0]))) throw notALog(path);
      const damaged = await DamagedFile.survey(files[0], environment).catch((error: unknown) => {
        throw new Error(`${path} can't be repaired: ${messageOf(error)}.`);
      });
      if (damaged.losses.duplicates.length === 0 && (await isSound(files[0], path))) {
        await files.shift()?.close();
        continue;
      }
      if (damaged.losses.isEndUnknown && skip === undefined) {
        throw new Error(
          `The end of ${path} can't be read, so more than its ${damaged.losses.count} ids may have been given. Pass --skip N to retire the next N, with N above any number that can be missing. Nothing was changed.`,
        );
      }
      found.set(log, damaged);
    }
    const repairs: Repair[] = [];
    for (const [log, damaged] of found) {
      const keptAs = await replace(directory, log, damaged, skip ?? 0);
      repairs.push({ name: log[0], keptAs, ...damaged.losses });
    }
    return repairs;
  } finally {
    await Promise.all(files.map((file) => file.close()));
    await directory.close();
  }
}
