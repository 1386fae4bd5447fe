/* Backups of a log that no store in this process has open, and restores from them. */
import type { BackupSummary } from '../wire/wire.js';
import { type LogEntry, skipFrom } from './chunk.js';
import { namespacesOfStore } from './file/scan.js';
import { filesOf, readDirectory, restoreDirectory, writeBackup } from './file/snapshots.js';
import type { Reporter, Snapshot } from './log.js';
import type { DurableStorage } from './storage.js';
import { newTimeline } from './timelines.js';

async function* snapshotsOf(storage: DurableStorage, reporter: Reporter): AsyncGenerator<Snapshot> {
  if (storage.kind === 'file') yield* readDirectory(storage.directory);
  else yield* (await import('./postgres/snapshots.js')).readDatabase(storage.url, reporter);
}

export function backUpLog(
  storage: DurableStorage,
  destination: string,
  reporter: Reporter,
): Promise<BackupSummary> {
  return writeBackup(destination, filesOf(snapshotsOf(storage, reporter)));
}

/** Retires the next `skip` ids of each namespace, in the same step as it fills the target. */
export async function restoreLog(
  source: string,
  target: DurableStorage,
  skip: number,
  reporter: Reporter,
): Promise<BackupSummary> {
  const summary = { namespaces: 0, ids: 0 };
  async function* withSkip(entries: AsyncIterable<LogEntry>): AsyncGenerator<LogEntry> {
    let count = 0;
    for await (const entry of entries) {
      if ('payload' in entry) count += entry.count;
      yield entry;
    }
    if (skip > 0) yield skipFrom(count, skip, newTimeline());
    summary.namespaces++;
    summary.ids += count;
  }
  async function* snapshots(): AsyncGenerator<Snapshot> {
    for await (const each of readDirectory(source))
      yield { ...each, entries: withSkip(each.entries) };
  }
  await namespacesOfStore(source);
  if (target.kind === 'file') await restoreDirectory(target.directory, snapshots());
  else
    await (
      await import('./postgres/snapshots.js')
    ).restoreDatabase(target.url, snapshots(), reporter);
  return summary;
}
