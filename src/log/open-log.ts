import { EphemeralLog } from './ephemeral-log.js';
import { FileLog } from './file/file-log.js';
import type { FileSystem } from '../system/node-disk.js';
import type { Log, Reporter } from './log.js';
import type { Storage } from './storage.js';

/** The only place that knows which log there is. */
export async function openLog(
  storage: Storage,
  reporter: Reporter,
  leaseMs: number,
  disk?: FileSystem,
): Promise<Log> {
  switch (storage.kind) {
    case 'file':
      return FileLog.open(storage.directory, reporter, disk);
    case 'postgres': {
      const { PostgresLog } = await import('./postgres/postgres-log.js');
      return PostgresLog.open(storage.url, reporter, { leaseMs });
    }
    case 'ephemeral':
      return new EphemeralLog();
  }
}
