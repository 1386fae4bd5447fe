/*
 * A directory in which internd keeps files, perhaps beside those of other people. Every change to its
 * files goes through this class, which holds the rules that they share:
 *
 * - A file is written whole as a draft, synced, and then renamed.
 * - A file may be a link. Its target is what is replaced or erased.
 * - A failed sync, or the loss of the lock, stops all writes for good.
 */
import { AssertionError } from 'node:assert';
import { dirname, join, resolve } from 'node:path';
import type { DirectoryLock } from '../../system/directory-lock.js';
import type { DirectoryHandle, File } from '../../system/system.js';
import { InterndError, messageOf, systemCode } from '../../wire/errors.js';
import { DEFAULT_NAMESPACE } from '../../wire/wire.js';
import { type LogEnvironment, storageUnavailable } from '../log.js';
import { DRAFT_PURPOSES, draftPathOf, type DraftPurpose, logName } from './names.js';

/** `own` takes the writer's lock, and `write` takes none. */
export type Access = 'own' | 'write' | 'read';

export interface Draft {
  readonly file: File;
  /** Gives the draft the name of the file that it replaces. `onRenamed` runs before that is durable. */
  publish(onRenamed?: () => void): Promise<void>;
  /** Closes the file, and removes it unless it has been published. */
  close(): Promise<void>;
}

export function unlessMissing(error: unknown): undefined {
  if (systemCode(error) !== 'ENOENT') throw error;
}

export async function writePieces(
  file: File,
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<void> {
  let position = 0;
  for await (const piece of pieces) {
    await file.write(position, [piece]);
    position += piece.length;
  }
}

export class Directory {
  /** Why nothing may be written any more. */
  stopped: InterndError | undefined;
  private lock: DirectoryLock | undefined;
  /** Cancels the removal of the lock's file at the end of the process. */
  private keepLock: (() => void) | undefined;
  /** Opened once, so that a sync can't fail for want of a descriptor. */
  private handle: DirectoryHandle | undefined;
  /** The drafts that could not be removed. They may hold strings, so each erasure tries again. */
  private readonly leftovers = new Set<string>();

  private constructor(
    readonly path: string,
    readonly environment: LogEnvironment,
    readonly isReadOnly: boolean,
  ) {}

  /** Makes the directory if it is missing, unless it is only to be read. */
  static async open(path: string, access: Access, environment: LogEnvironment): Promise<Directory> {
    const { disk } = environment;
    const directory = new Directory(resolve(path), environment, access === 'read');
    if (access === 'read') {
      directory.stopped = storageUnavailable(`${directory.path} is open only for reading.`);
      return directory;
    }
    try {
      await disk.makeDirectory(directory.path);
      if (access === 'own') directory.lock = await disk.lock(directory.path);
      if (directory.lock?.path) directory.keepLock = environment.removeOnExit(directory.lock.path);
      directory.handle = await disk.openDirectory(directory.path);
      return directory;
    } catch (error) {
      await directory.close();
      throw error;
    }
  }

  pathOf(entry: string): string {
    return join(this.path, entry);
  }

  list(): Promise<string[]> {
    return this.environment.disk.list(this.path);
  }

  /** Lends `use` a file to read. The result is undefined if there is no such file. */
  async read<T>(entry: string, use: (file: File) => Promise<T>): Promise<T | undefined> {
    const file = await this.environment.disk.open(this.pathOf(entry), 'r').catch(unlessMissing);
    try {
      return file && (await use(file));
    } finally {
      await file?.close();
    }
  }

  /** The first bytes of a file, or undefined if there is no such file. */
  readStart(entry: string, lengthBytes: number): Promise<Buffer | undefined> {
    return this.read(entry, (file) => file.read(0, lengthBytes));
  }

  /** Throws unless writes are allowed. Call it before each write, and before acknowledging one. */
  checkWritable(): void {
    if (this.stopped) throw this.stopped;
    try {
      this.lock?.check();
    } catch (error) {
      throw this.stop(messageOf(error));
    }
  }

  stop(message: string): InterndError {
    if (!this.stopped) this.environment.reporter.error(message);
    return (this.stopped ??= storageUnavailable(message));
  }

  /** Runs a sync. If it fails, what the disk holds is unknown, so all writes stop. */
  async guard(sync: () => Promise<void>): Promise<void> {
    if (this.stopped) throw this.stopped;
    try {
      await sync();
    } catch (error) {
      throw this.stop(
        `A sync to disk failed (${messageOf(error)}), so writes have stopped. Check the disk, then restart the server.`,
      );
    }
    this.checkWritable();
  }

  /** Makes the changes to the directory's names durable. */
  sync(): Promise<void> {
    return this.guard(async () => this.handle?.sync());
  }

  /** The error to show for a failure that may pass. */
  unavailable(error: unknown): Error {
    if (error instanceof InterndError || error instanceof AssertionError) return error;
    return storageUnavailable(`The data directory can't be written (${messageOf(error)}).`);
  }

  /** Starts a file that is to replace `entry`, and has its owner and its mode. */
  async draft(entry: string, purpose: DraftPurpose): Promise<Draft> {
    const { disk, removeOnExit } = this.environment;
    const target = await disk.realPath(this.pathOf(entry));
    const path = draftPathOf(target, purpose);
    this.checkWritable();
    this.leftovers.delete(path);
    await disk.unlink(path).catch((error: unknown) => {
      if (systemCode(error) === 'ENOENT') return;
      this.leftovers.add(path);
      throw error;
    });
    const keepOnExit = removeOnExit(path);
    const file = await disk.create(path, target, this.pathOf(logName(DEFAULT_NAMESPACE)));
    let isPublished = false;
    return {
      file,
      publish: (onRenamed) =>
        this.changeNames(dirname(target), async () => {
          await disk.rename(path, target);
          isPublished = true;
          onRenamed?.();
        }),
      close: async () => {
        await file.close().catch(() => undefined);
        if (!isPublished) await disk.unlink(path).catch(() => this.leftovers.add(path));
        keepOnExit();
      },
    };
  }

  /** Makes `entry` a file of the pieces, whole and durable, or leaves it as it was. */
  async replace(
    entry: string,
    purpose: DraftPurpose,
    pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  ): Promise<void> {
    const draft = await this.draft(entry, purpose);
    try {
      await writePieces(draft.file, pieces);
      await draft.file.sync();
      await draft.publish();
    } finally {
      await draft.close();
    }
  }

  /** Durably removes a file that the caller knows to be ours, with its target if it is a link. */
  async remove(entry: string): Promise<void> {
    const { disk } = this.environment;
    const path = this.pathOf(entry);
    // Once the link is gone, nothing leads to the drafts beside its target.
    await this.removeDrafts(entry);
    for (const each of new Set([await disk.realPath(path), path]))
      await this.changeNames(dirname(each), () => disk.unlink(each).catch(unlessMissing));
  }

  /** Durably removes the drafts that a failure has left. */
  async removeLeftovers(): Promise<void> {
    const { disk } = this.environment;
    for (const path of this.leftovers) {
      await this.changeNames(dirname(path), () => disk.unlink(path).catch(unlessMissing));
      this.leftovers.delete(path);
    }
  }

  /** Removes what a kill has left of the drafts of a file, which for a link lie beside its target. */
  async removeDrafts(entry: string): Promise<void> {
    const { disk } = this.environment;
    const target = await disk.realPath(this.pathOf(entry));
    if (target === this.pathOf(entry)) return;
    this.checkWritable();
    for (const purpose of DRAFT_PURPOSES)
      await disk.unlink(draftPathOf(target, purpose)).catch(unlessMissing);
  }

  async close(): Promise<void> {
    await this.handle?.close();
    await this.lock?.release();
    this.keepLock?.();
  }

  /** Runs a change to the names in `parent`, which is this directory or that of a link's target. */
  private async changeNames(parent: string, change: () => Promise<void>): Promise<void> {
    const other =
      parent === this.path ? undefined : await this.environment.disk.openDirectory(parent);
    try {
      this.checkWritable();
      await change();
      await (other ? this.guard(() => other.sync()) : this.sync());
    } finally {
      await other?.close();
    }
  }
}
