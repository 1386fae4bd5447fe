/*
 * Files that are read again when they change. They are polled, and compared by content: a watch on a
 * file or its directory misses the swap of a symbolic link, which is how Kubernetes renews a secret.
 */
import { readFile } from 'node:fs/promises';
import type { Logger } from 'pino';
import { messageOf } from '../wire/errors.js';

const POLL_MS = 1_000;

export class WatchedFiles<T> {
  onChange: (value: T) => void = () => undefined;
  private timer: NodeJS.Timeout | undefined;
  private reloading = Promise.resolve();

  private constructor(
    private readonly what: string,
    private readonly paths: readonly string[],
    private readonly parse: (contents: Buffer[]) => T,
    private readonly logger: Logger,
    /** The last that was good. */
    public value: T,
    /** The last contents that were read, good or bad, or why they could not be. */
    private seen: string,
  ) {}

  static async open<T>(
    what: string,
    paths: readonly string[],
    parse: (contents: Buffer[]) => T,
    logger: Logger,
  ): Promise<WatchedFiles<T>> {
    try {
      const contents = await Promise.all(paths.map((path) => readFile(path)));
      const files = new WatchedFiles(
        what,
        paths,
        parse,
        logger,
        parse(contents),
        contents.join('\0'),
      );
      files.timer = setInterval(() => void files.reload(false), POLL_MS).unref();
      return files;
    } catch (error) {
      throw new Error(`The ${what} in ${paths.join(' and ')} can't be used: ${messageOf(error)}.`, {
        cause: error,
      });
    }
  }

  /** Never fails: what is bad is logged, and the last good value stays. */
  reload(evenIfSame: boolean): Promise<void> {
    return (this.reloading = this.reloading.then(() => this.read(evenIfSame)));
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async read(evenIfSame: boolean): Promise<void> {
    const { what, paths, logger } = this;
    const contents = await Promise.all(paths.map((path) => readFile(path))).catch(messageOf);
    const seen = typeof contents === 'string' ? contents : contents.join('\0');
    if (seen === this.seen && !evenIfSame) return;
    this.seen = seen;
    try {
      if (typeof contents === 'string') throw new Error(contents);
      const value = this.parse(contents);
      this.onChange(value);
      this.value = value;
      logger.info({ paths }, `Reloaded the ${what}.`);
    } catch (error) {
      logger.error(
        { paths },
        `The new ${what} can't be used: ${messageOf(error)}. What was there before stays in use.`,
      );
    }
  }
}
