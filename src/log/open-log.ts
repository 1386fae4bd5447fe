import { EphemeralLog } from './ephemeral-log.js';
import { FileLog } from './file/file-log.js';
import type { Log, LogEnvironment } from './log.js';
import type { Storage } from './storage.js';

export interface LogOptions {
  readonly storage: Storage;
  readonly leaseMs: number;
  /** For a data directory: whether to open it with no lock, and change nothing in it. */
  readonly isReadOnly: boolean;
}

/** The only place that knows which log there is. */
export async function openLog(
  { storage, leaseMs, isReadOnly }: LogOptions,
  environment: LogEnvironment,
): Promise<Log> {
  switch (storage.kind) {
    case 'file':
      return FileLog.open(storage.directory, environment, isReadOnly);
    case 'postgres': {
      const { PostgresLog } = await import('./postgres/postgres-log.js');
      return PostgresLog.open(storage.url, environment.reporter, { leaseMs });
    }
    case 'ephemeral':
      return new EphemeralLog(environment);
  }
}
