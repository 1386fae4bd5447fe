/* Replaces each damaged file of a directory with one of all that is intact in it. */
import { createReadStream } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { NO_QUOTA, NO_SETTINGS } from '../../wire/wire.js';
import { type Deletion, deletionOf, type LogEntry, RetiredIds, skipFrom } from '../chunk.js';
import { newEpoch } from '../log.js';
import { BASE_TIMELINE, newTimeline } from '../timelines.js';
import { lockDirectory } from '../../system/directory-lock.js';
import { encodeFile } from './encoder.js';
import { DISK, type File, replaceFile, syncDirectory, writeSynced } from '../../system/node-disk.js';
import {
  decodeHeader,
  decodeQuota,
  FIRST_VERSION,
  FRAME_BYTES,
  HEADER_BYTES,
  salvageEpoch,
} from './format.js';
import { entryOf, type StoredFrame, timelineAfter } from './frame-reader.js';
import { damagedCopyName, logPath, REPAIR_DRAFT } from './names.js';
import { findSalt, type Gap, salvage, supersededIds } from './salvage.js';
import { DamagedStoreError, namespacesOfStore, scanPath } from './scan.js';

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
  quota = NO_QUOTA;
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
  ) {}

  static async survey(file: File): Promise<DamagedFile> {
    const sizeBytes = await file.size();
    const start = await file.read(0, HEADER_BYTES);
    const decoded = decodeHeader(start);
    const header = typeof decoded === 'string' ? undefined : decoded;
    const salt = header?.salt ?? (await findSalt(file, sizeBytes)) ?? 0;
    const epoch = header?.epoch ?? salvageEpoch(start, salt);
    const damaged = new DamagedFile(() => salvage(file, salt, sizeBytes), epoch ?? newEpoch());
    const { losses } = damaged;
    losses.hasNewEpoch = epoch === undefined;
    let lastKind = 'SEAL';
    const deletions: Deletion[] = [];
    for await (const part of damaged.parts()) {
      if ('kinds' in part) {
        // A write is followed by its seal, so if just that much is lost at the end, no id is.
        losses.isEndUnknown = lastKind === 'SEAL' || part.end - part.offset !== FRAME_BYTES;
        losses.mayLackDelete ||= part.kinds.includes('DELE') && header?.version !== FIRST_VERSION;
        losses.mayLackQuota ||= part.kinds.includes('QUOT');
        lastKind = 'SEAL';
        continue;
      }
      if (part.firstId > losses.count) losses.ids.push([losses.count, part.firstId]);
      losses.count = part.firstId + part.count;
      losses.isEndUnknown = false;
      lastKind = part.kind;
      if (part.kind === 'DELE') deletions.push({ ids: Buffer.from(part.payload) });
      if (part.kind !== 'QUOT') continue;
      damaged.quota = decodeQuota(part.payload) ?? NO_QUOTA;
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
        if (part.kinds.includes('SEAL')) timeline = newTimeline();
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
    if (isEndUnknown && skip > 0) yield skipFrom(count, skip, newTimeline());
  }
}

/** A torn end counts, since it can't be told from an end that was lost. */
async function isSound(path: string): Promise<boolean> {
  try {
    const { validEnd, sizeBytes } = await scanPath(path);
    return validEnd === sizeBytes;
  } catch (error) {
    if (error instanceof DamagedStoreError) return false;
    throw error;
  }
}

/** The damaged file gets its second name first, so that a kill leaves the namespace with one. */
async function replace(
  directory: string,
  name: string,
  damaged: DamagedFile,
  skip: number,
): Promise<string> {
  const [path, draft] = [logPath(directory, name), join(directory, REPAIR_DRAFT)];
  const entries = await readdir(directory);
  let number = 1;
  while (entries.includes(damagedCopyName(name, number))) number++;
  const keptAs = join(directory, damagedCopyName(name, number));
  try {
    await writeSynced(
      draft,
      encodeFile({
        name,
        epoch: damaged.epoch,
        settings: { ...NO_SETTINGS, ...damaged.quota },
        entries: damaged.repaired(skip),
      }),
    );
    await writeSynced(keptAs, createReadStream(path));
    await syncDirectory(directory);
    await replaceFile(draft, path);
    await syncDirectory(directory);
    return keptAs;
  } finally {
    await rm(draft, { force: true });
  }
}

/** Changes nothing if a file's end is lost and there is no `skip` for it. */
export async function repairDirectory(given: string, skip: number | undefined): Promise<Repair[]> {
  const directory = resolve(given);
  const names = await namespacesOfStore(given);
  const unlock = await lockDirectory(directory);
  const files: File[] = [];
  try {
    const found = new Map<string, DamagedFile>();
    for (const name of names) {
      const path = logPath(directory, name);
      files.unshift(await DISK.open(path, 'r'));
      const damaged = await DamagedFile.survey(files[0]).catch((error: unknown) => {
        throw new Error(`${path} can't be repaired: ${messageOf(error)}.`);
      });
      if (damaged.losses.duplicates.length === 0 && (await isSound(path))) {
        await files.shift()?.close();
        continue;
      }
      if (damaged.losses.isEndUnknown && skip === undefined) {
        throw new Error(
          `The end of ${path} can't be read, so more than its ${damaged.losses.count} ids may have been given. Pass --skip N to retire the next N, with N above any number that can be missing. Nothing was changed.`,
        );
      }
      found.set(name, damaged);
    }
    const repairs: Repair[] = [];
    for (const [name, damaged] of found) {
      repairs.push({
        name,
        keptAs: await replace(directory, name, damaged, skip ?? 0),
        ...damaged.losses,
      });
    }
    return repairs;
  } finally {
    await Promise.all(files.map((file) => file.close()));
    await unlock();
  }
}
