/*
 * Files that are read again when they change. They are polled, and compared by content: a watch on a
 * file or its directory misses the swap of a symbolic link, which is how Kubernetes renews a secret.
 */
import { readFile } from 'node:fs/promises';
import type { Logger } from 'pino';
import { messageOf } from '../wire/errors.js';

const POLL_MS = 1_000;

/** Throws if the contents can't be used now. `previous` is the value in use, if there is one. */
type Parse<T> = (contents: Buffer[], previous?: T) => T;

export class WatchedFiles<T> {
  onChange: (value: T) => void = () => undefined;
  private timer: NodeJS.Timeout | undefined;
  private reloading = Promise.resolve();
  /** Why the files were last refused. They are tried at each poll, since a certificate may become valid. */
  private problem: string | undefined;

  private constructor(
    private readonly what: string,
    private readonly paths: readonly string[],
    private readonly parse: Parse<T>,
    private readonly logger: Logger,
    /** The last that was good. */
    public value: T,
    /** The last contents that were read, good or bad, or why they could not be. */
    private seen: string,
  ) {}

  static async open<T>(
    what: string,
    paths: readonly string[],
    parse: Parse<T>,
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
    const isNews = seen !== this.seen || evenIfSame;
    if (!isNews && this.problem === undefined) return;
    this.seen = seen;
    try {
      if (typeof contents === 'string') throw new Error(contents);
      const value = this.parse(contents, this.value);
      this.onChange(value);
      this.value = value;
      this.problem = undefined;
      logger.info({ paths }, `Reloaded the ${what}.`);
    } catch (error) {
      if (!isNews && this.problem === messageOf(error)) return;
      this.problem = messageOf(error);
      logger.error(
        { paths },
        `The new ${what} can't be used: ${this.problem}. What was there before stays in use.`,
      );
    }
  }
}
