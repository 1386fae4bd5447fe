import { EphemeralLog } from '../log/ephemeral-log.js';
import { FileLog } from '../log/file/file-log.js';
import type { FileSystem } from '../log/file/file-system.js';
import type { Log, Reporter } from '../log/log.js';
import type { Storage } from './storage.js';

/** The only place that knows which log there is. */
export async function openLog(
  storage: Storage,
  reporter: Reporter,
  disk?: FileSystem,
): Promise<Log> {
  switch (storage.kind) {
    case 'file':
      return FileLog.open(storage.directory, reporter, disk);
    case 'postgres': {
      const { PostgresLog } = await import('../log/postgres/postgres-log.js');
      return PostgresLog.open(storage.url, reporter);
    }
    case 'ephemeral':
      return new EphemeralLog();
  }
}
