/* Backups of a log that no store in this process has open, and restores from them. */
import type { BackupSummary } from '../wire/wire.js';
import { type LogEntry, skipFrom } from './chunk.js';
import { Directory } from './file/directory.js';
import { logsOfStore } from './file/scan.js';
import { filesOf, readDirectory, restoreDirectory, writeBackup } from './file/snapshots.js';
import type { LogEnvironment, Snapshot } from './log.js';
import type { DurableStorage } from './storage.js';
import { newTimeline } from './timelines.js';

async function* snapshotsOf(
  storage: DurableStorage,
  environment: LogEnvironment,
): AsyncGenerator<Snapshot> {
  if (storage.kind === 'file') {
    yield* readDirectory(storage.directory, environment);
  } else {
    const { readDatabase } = await import('./postgres/snapshots.js');
    yield* readDatabase(storage.url, environment.reporter);
  }
}

export function backUpLog(
  storage: DurableStorage,
  destination: string,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  const files = filesOf(snapshotsOf(storage, environment), environment);
  return writeBackup(destination, files, environment);
}

/** Retires the next `skip` ids of each namespace, in the same step as it fills the target. */
export async function restoreLog(
  source: string,
  target: DurableStorage,
  skip: number,
  environment: LogEnvironment,
): Promise<BackupSummary> {
  const summary = { namespaces: 0, ids: 0 };
  async function* restored(entries: AsyncIterable<LogEntry>): AsyncGenerator<LogEntry> {
    let count = 0;
    for await (const entry of entries) {
      if ('payload' in entry) count += entry.count;
      yield entry;
    }
    if (skip > 0) yield skipFrom(count, skip, newTimeline(environment));
    summary.namespaces++;
    summary.ids += count;
  }
  async function* snapshots(): AsyncGenerator<Snapshot> {
    for await (const each of readDirectory(source, environment))
      yield { ...each, entries: restored(each.entries) };
  }
  await logsOfStore(await Directory.open(source, 'read', environment));
  if (target.kind === 'file') {
    await restoreDirectory(target.directory, snapshots(), environment);
  } else {
    const { restoreDatabase } = await import('./postgres/snapshots.js');
    await restoreDatabase(target.url, snapshots(), environment.reporter);
  }
  return summary;
}
