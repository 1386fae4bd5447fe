/* Whole namespaces, out of a directory and into one. */
import { mkdtemp, readdir, rename, rm, rmdir } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { systemCode } from '../../wire/errors.js';
import {
  type BackupFile,
  type BackupSummary,
  DEFAULT_NAMESPACE,
  NO_SETTINGS,
} from '../../wire/wire.js';
import type { LogEntry } from '../chunk.js';
import { notEmpty, type Snapshot } from '../log.js';
import { BASE_TIMELINE } from '../timelines.js';
import { lockDirectory } from '../../system/directory-lock.js';
import { encodeFile } from './encoder.js';
import { DISK, type File, syncDirectory, writeSynced } from '../../system/node-disk.js';
import { HEADER_BYTES } from './format.js';
import { entryOf, FrameReader, timelineAfter } from './frame-reader.js';
import { logName, logPath, namespacesAmong, RESTORE_MARK } from './names.js';
import { DamagedStoreError, namespacesOfStore, type Scan, scanFile, scanPath } from './scan.js';

async function* entriesOf(
  file: File,
  path: string,
  { header, validEnd }: Scan,
): AsyncGenerator<LogEntry> {
  const reader = new FrameReader(file, header.salt, validEnd);
  let timeline = BASE_TIMELINE;
  for (let offset = HEADER_BYTES; offset < validEnd;) {
    const frames = await reader.framesAt(offset);
    if (frames.length === 0)
      throw new DamagedStoreError(path, offset, 'it changed while it was read', 0);
    for (const frame of frames) {
      const entry = entryOf(frame, (timeline = timelineAfter(frame, timeline)));
      if (entry) yield entry;
      offset = frame.end;
    }
  }
}

/** It takes no lock: a file only grows, or is replaced whole, so a server may be writing. */
export async function* readDirectory(directory: string): AsyncGenerator<Snapshot> {
  for (const name of await namespacesOfStore(directory)) {
    const path = logPath(directory, name);
    const file = await DISK.open(path, 'r').catch((error: unknown) => {
      // It was dropped meanwhile.
      if (systemCode(error) !== 'ENOENT') throw error;
    });
    if (!file) continue;
    try {
      const scan = await scanFile(file, path);
      yield {
        name,
        epoch: scan.header.epoch,
        settings: { ...NO_SETTINGS, ...scan.quota },
        entries: entriesOf(file, path, scan),
      };
    } finally {
      await file.close();
    }
  }
}

export async function* filesOf(snapshots: AsyncIterable<Snapshot>): AsyncGenerator<BackupFile> {
  for await (const snapshot of snapshots)
    yield { name: snapshot.name, pieces: encodeFile(snapshot) };
}

/** Makes a new directory, which appears whole and checked, or not at all. */
export async function writeBackup(
  destination: string,
  files: AsyncIterable<BackupFile>,
): Promise<BackupSummary> {
  const path = resolve(destination);
  const entries = await readdir(path).catch((error: unknown) =>
    systemCode(error) === 'ENOENT' ? undefined : [''],
  );
  if (entries?.length)
    throw new Error(`${destination} is there already. Give the backup a new name.`);
  await DISK.makeDirectory(dirname(path));
  const draft = await mkdtemp(join(dirname(path), `.${basename(path).slice(0, 50)}.tmp-`));
  const summary = { namespaces: 0, ids: 0 };
  try {
    // Should this process be killed, nothing takes what it leaves for a whole store.
    await writeSynced(join(draft, RESTORE_MARK), []);
    for await (const { name, pieces } of files) {
      const file = join(draft, logName(name));
      await writeSynced(file, pieces);
      const { count, sealedEnd, sizeBytes } = await scanPath(file);
      if (sealedEnd < sizeBytes) throw new Error(`The backup of "${name}" was cut short.`);
      summary.namespaces++;
      summary.ids += count;
    }
    await rm(join(draft, RESTORE_MARK));
    await syncDirectory(draft);
    if (entries) await rmdir(path);
    await rename(draft, path);
    await syncDirectory(dirname(path));
    return summary;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

/** A server that has only been started leaves an empty `default`, which holds nothing to lose. */
async function isEmpty(directory: string, names: readonly string[]): Promise<boolean> {
  if (names.some((name) => name !== DEFAULT_NAMESPACE)) return false;
  return (
    names.length === 0 || (await scanPath(join(directory, logName(DEFAULT_NAMESPACE)))).count === 0
  );
}

/** Fills an empty data directory. Until it is done, a mark keeps any internd from opening it. */
export async function restoreDirectory(
  given: string,
  snapshots: AsyncIterable<Snapshot>,
): Promise<void> {
  const directory = resolve(given);
  const mark = join(directory, RESTORE_MARK);
  const clear = async (): Promise<void> => {
    for (const name of namespacesAmong(await readdir(directory)))
      await rm(logPath(directory, name));
  };
  await DISK.makeDirectory(directory);
  const unlock = await lockDirectory(directory);
  try {
    const entries = await readdir(directory);
    if (!entries.includes(RESTORE_MARK) && !(await isEmpty(directory, namespacesAmong(entries))))
      throw notEmpty(given);
    await writeSynced(mark, []);
    await syncDirectory(directory);
    try {
      await clear();
      for await (const { name, pieces } of filesOf(snapshots))
        await writeSynced(join(directory, logName(name)), pieces);
    } catch (error) {
      await clear();
      await syncDirectory(directory);
      await rm(mark);
      throw error;
    }
    await syncDirectory(directory);
    await rm(mark);
    await syncDirectory(directory);
  } finally {
    await unlock();
  }
}
