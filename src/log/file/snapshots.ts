/* Whole namespaces, out of a directory and into one. */
import { basename, dirname, join, resolve } from 'node:path';
import { isLockName } from '../../system/directory-lock.js';
import type { File } from '../../system/system.js';
import { InterndError, isCode, messageOf, systemCode } from '../../wire/errors.js';
import { type BackupFile, type BackupSummary, DEFAULT_NAMESPACE } from '../../wire/wire.js';
import { type LogEnvironment, notEmpty, type Snapshot } from '../log.js';
import { Directory, unlessMissing } from './directory.js';
import { encodeFile } from './encoder.js';
import { entriesOf } from './frame-reader.js';
import { isDraft, logName, logsAmong } from './names.js';
import { MARK_TEXT, markOwner, markText, RESTORE_MARK } from './restore-mark.js';
import { isOrWasLog } from './salvage.js';
import { logsOfStore, scanFile, scanPath } from './scan.js';

/** What a new file system holds at its mount point. */
const FILE_SYSTEM_ENTRIES = ['lost+found', '.snapshot', '.zfs'];

const MAX_DRAFT_STEM_LENGTH = 50;
const DRAFT_ID_BYTES = 6;

/** A name that is still listed was not dropped: it was made again, or is a link that leads nowhere. */
async function openUnlessDropped(directory: Directory, entry: string): Promise<File | undefined> {
  const path = directory.pathOf(entry);
  const open = (): Promise<File | undefined> =>
    directory.environment.disk.open(path, 'r').catch(unlessMissing);
  const file = await open();
  if (file || !(await directory.list()).includes(entry)) return file;
  const successor = await open();
  if (successor || !(await directory.list()).includes(entry)) return successor;
  throw new Error(`${path} is a link to a file that is missing.`);
}

/** It takes no lock: a file only grows, or is replaced whole, so a server may be writing. */
export async function* readDirectory(
  given: string,
  environment: LogEnvironment,
): AsyncGenerator<Snapshot> {
  const directory = await Directory.open(given, 'read', environment);
  for (const [name, entry] of await logsOfStore(directory)) {
    const path = directory.pathOf(entry);
    const file = await openUnlessDropped(directory, entry);
    if (!file) continue;
    try {
      const { header, settings, layout } = await scanFile(file, path);
      const entries = entriesOf({ path, file, salt: layout.salt, end: layout.end });
      yield { name, epoch: header.epoch, settings, entries };
    } finally {
      await file.close();
    }
  }
}

export async function* filesOf(
  snapshots: AsyncIterable<Snapshot>,
  environment: LogEnvironment,
): AsyncGenerator<BackupFile> {
  for await (const snapshot of snapshots)
    yield {
      name: snapshot.name,
      pieces: encodeFile(snapshot, environment),
      requeue: snapshot.requeue,
    };
}

async function removeLogs(directory: Directory): Promise<void> {
  for (const [, entry] of logsAmong(await directory.list()))
    if (await directory.read(entry, isOrWasLog)) await directory.remove(entry);
}

/**
 * Makes the files the directory's only logs, and checks each. Until that is done, a mark keeps any
 * internd from opening the directory. A failure or a signal leaves no log there.
 */
async function fill(
  directory: Directory,
  files: AsyncIterable<BackupFile>,
): Promise<BackupSummary> {
  const { disk, removeOnExit } = directory.environment;
  const summary = { namespaces: 0, ids: 0 };
  const keepers: (() => void)[] = [];
  try {
    await directory.replace(RESTORE_MARK, 'new', [Buffer.from(MARK_TEXT)]);
    await removeLogs(directory);
    for (const entry of await directory.list()) if (isDraft(entry)) await directory.remove(entry);
    keepers.push(removeOnExit(directory.pathOf(RESTORE_MARK)));
    for await (const { name, pieces, requeue } of files) {
      const path = directory.pathOf(logName(name));
      keepers.push(removeOnExit(path));
      try {
        await directory.replace(logName(name), 'new', pieces);
      } catch (error) {
        if (!requeue || !isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
        requeue();
        continue;
      }
      const { layout, sealedEnd, sizeBytes } = await scanPath(disk, path);
      if (sealedEnd < sizeBytes) throw new Error(`The copy of "${name}" was cut short.`);
      summary.namespaces++;
      summary.ids += layout.count;
    }
    await directory.remove(RESTORE_MARK);
    return summary;
  } catch (error) {
    await removeLogs(directory)
      .then(() => directory.remove(RESTORE_MARK))
      .catch(() => undefined);
    throw error;
  } finally {
    for (const keep of keepers) keep();
  }
}

async function fillPath(
  path: string,
  files: AsyncIterable<BackupFile>,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  const directory = await Directory.open(path, 'write', environment);
  return fill(directory, files).finally(() => directory.close());
}

/** Makes a directory that appears whole and checked, or not at all. */
async function fillNewPath(
  path: string,
  files: AsyncIterable<BackupFile>,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  const { disk, randomBytes, removeOnExit } = environment;
  const stem = basename(path).slice(0, MAX_DRAFT_STEM_LENGTH);
  const draft = join(dirname(path), `.${stem}.tmp-${randomBytes(DRAFT_ID_BYTES).toString('hex')}`);
  const parent = await Directory.open(dirname(path), 'write', environment);
  const keep = removeOnExit(draft);
  try {
    const summary = await fillPath(draft, files, environment);
    await disk.rename(draft, path);
    await parent.sync();
    return summary;
  } catch (error) {
    for (const entry of await disk.list(draft).catch(() => []))
      await disk.unlink(join(draft, entry)).catch(() => undefined);
    await disk.removeDirectory(draft).catch(() => undefined);
    throw error;
  } finally {
    keep();
    await parent.close();
  }
}

function taken(destination: string): Error {
  return new Error(`${destination} is there already. Give the backup a new name.`);
}

/** Whether it holds nothing, or only what a backup that was killed has left. */
async function isFreeForBackup(directory: Directory): Promise<boolean> {
  const rest = (await directory.list()).filter(
    (entry) => !FILE_SYSTEM_ENTRIES.includes(entry) && !isLockName(entry) && !isDraft(entry),
  );
  if (!rest.includes(RESTORE_MARK)) return rest.length === 0;
  return rest.length === logsAmong(rest).length + 1 && (await markText(directory)) === MARK_TEXT;
}

/** The lock keeps a second backup out. A file system that has no sockets, as FAT has none, goes without. */
function openForBackup(path: string, environment: LogEnvironment): Promise<Directory> {
  return Directory.open(path, 'own', environment).catch((error: unknown) => {
    if ((error as NodeJS.ErrnoException).syscall !== 'listen') throw error;
    return Directory.open(path, 'write', environment);
  });
}

async function fillDestination(
  destination: string,
  files: AsyncIterable<BackupFile>,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  const path = resolve(destination);
  const isFree = await isFreeForBackup(await Directory.open(path, 'read', environment)).catch(
    (error: unknown) => (systemCode(error) === 'ENOTDIR' ? false : unlessMissing(error)),
  );
  if (isFree === false) throw taken(destination);
  if (isFree === undefined) {
    const siblings = await environment.disk.list(dirname(path)).catch(unlessMissing);
    if (siblings?.includes(basename(path)))
      throw new Error(`${destination} is a link to a directory that is missing.`);
    return fillNewPath(path, files, environment);
  }
  const directory = await openForBackup(path, environment);
  try {
    if (!(await isFreeForBackup(directory))) throw taken(destination);
    return await fill(directory, files);
  } finally {
    await directory.close();
  }
}

/** An empty directory is filled where it is, since it may be a mount point or a link. */
export function writeBackup(
  destination: string,
  files: AsyncIterable<BackupFile>,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  return fillDestination(destination, files, environment).catch((error: unknown) => {
    if (error instanceof InterndError || systemCode(error) === undefined) throw error;
    const message = `No backup was made at ${destination} (${messageOf(error)}).`;
    throw Object.assign(new Error(message, { cause: error }), { code: systemCode(error) });
  });
}

/** A server that has only been started leaves an empty `default`, which holds nothing to lose. */
async function holdsNoIds(directory: Directory): Promise<boolean> {
  for (const [name, entry] of logsAmong(await directory.list())) {
    if (name !== DEFAULT_NAMESPACE) return false;
    const { layout } = await scanPath(directory.environment.disk, directory.pathOf(entry));
    if (layout.count > 0) return false;
  }
  return true;
}

/** Fills an empty data directory, or one in which a restore was cut short. */
export async function restoreDirectory(
  given: string,
  snapshots: AsyncIterable<Snapshot>,
  environment: LogEnvironment,
): Promise<void> {
  const directory = await Directory.open(given, 'own', environment);
  try {
    const owner = await markOwner(directory);
    if (owner === 'another')
      throw new Error(
        `A restore needs the name ${directory.pathOf(RESTORE_MARK)}, which another program's file has. Move that file away.`,
      );
    for (const [, entry] of logsAmong(await directory.list())) {
      if (!(await directory.read(entry, isOrWasLog)))
        throw new Error(`${directory.pathOf(entry)} is not an internd log. Move it away.`);
    }
    if (!owner && !(await holdsNoIds(directory))) throw notEmpty(given);
    await fill(directory, filesOf(snapshots, environment));
  } finally {
    await directory.close();
  }
}
