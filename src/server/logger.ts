import { writeSync } from 'node:fs';
import { type Logger, pino } from 'pino';
import type { Reporter } from '../log/log.js';

const MAX_BACKLOG_BYTES = 1024 * 1024;
const RETRY_MS = 200;
const STANDARD_OUTPUT = 1;

/** Logging never fails. What can't be written now, as on a full disk, waits; past a bound it is lost. */
class Destination {
  private backlog: Buffer = Buffer.alloc(0);
  private retry: NodeJS.Timeout | undefined;

  constructor(private readonly descriptor: number) {}

  write(line: string): void {
    if (this.backlog.length > MAX_BACKLOG_BYTES) return;
    this.backlog = Buffer.concat([this.backlog, Buffer.from(line)]);
    this.flush();
  }

  private flush(): void {
    try {
      while (this.backlog.length > 0)
        this.backlog = this.backlog.subarray(writeSync(this.descriptor, this.backlog));
    } catch {
      this.retry ??= setTimeout(() => {
        this.retry = undefined;
        this.flush();
      }, RETRY_MS).unref();
    }
  }
}

export function newLogger(level: string): Logger {
  return pino({ level }, new Destination(STANDARD_OUTPUT));
}

/** Gives the store's own upkeep an `event` and counts, as the lines about requests have. */
export function reporterTo(logger: Logger): Reporter {
  return {
    info: (message) => logger.info(message),
    warn: (message) => logger.warn(message),
    error: (message) => logger.error(message),
    upkeep: (figures, message) => logger.info(figures, message),
  };
}
