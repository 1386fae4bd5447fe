import { join, resolve } from 'node:path';
import { InterndError, messageOf, systemCode } from '../../wire/errors.js';
import { DEFAULT_NAMESPACE, NO_QUOTA, type Quota } from '../../wire/wire.js';
import { LocalLog } from '../local-log.js';
import { newEpoch, type Reporter, storageUnavailable } from '../log.js';
import { COMPACTION_DRAFT } from './compaction.js';
import { lockDirectory, type Unlock } from '../../system/directory-lock.js';
import { FileEncoder } from './encoder.js';
import { FileJournal } from './file-journal.js';
import { DISK, type File, type FileSystem } from '../../system/node-disk.js';
import { FIRST_VERSION } from './format.js';
import { formerLogName, isDamagedCopy, logName, REPAIR_DRAFT } from './names.js';
import { OpenFiles } from './open-files.js';
import { listNamespaces, scanFile } from './scan.js';
import type { FileStore } from './store.js';

/** A new file is made whole under this name, and then renamed. */
const DRAFT_NAME = 'draft.tmp';

/** A directory with one self-contained file for each namespace. */
export class FileLog extends LocalLog<FileJournal> implements FileStore {
  stopped: InterndError | undefined;
  readonly files: OpenFiles;
  private unlock: Unlock | undefined;
  private directoryHandle: Pick<File, 'sync' | 'close'> | undefined;

  private constructor(
    readonly directory: string,
    readonly reporter: Reporter,
    readonly disk: FileSystem,
  ) {
    super();
    this.files = new OpenFiles(disk);
  }

  static async open(directory: string, reporter: Reporter, disk = DISK): Promise<FileLog> {
    const log = new FileLog(resolve(directory), reporter, disk);
    try {
      await log.load();
      return log;
    } catch (error) {
      await log.close();
      throw log.unusable(error);
    }
  }

  get fault(): InterndError | undefined {
    for (const journal of this.journals.values()) if (journal.fault) return journal.fault;
    return undefined;
  }

  async probe(): Promise<void> {
    for (const journal of this.journals.values()) if (journal.fault) await journal.probe();
  }

  async guard(sync: () => Promise<void>): Promise<void> {
    if (this.stopped) throw this.stopped;
    try {
      await sync();
    } catch (error) {
      this.stopped = storageUnavailable(
        `A sync to disk failed (${messageOf(error)}), so writes have stopped. Known strings still work. Check the disk, then restart the server.`,
      );
      this.reporter.error(this.stopped.message);
      throw this.stopped;
    }
  }

  syncDirectory(): Promise<void> {
    return this.guard(async () => this.directoryHandle?.sync());
  }

  async removeCopies(name: string): Promise<void> {
    const copies = (await this.disk.list(this.directory)).filter((entry) =>
      isDamagedCopy(entry, name),
    );
    for (const entry of copies) {
      await this.disk.unlink(join(this.directory, entry));
      this.reporter.info(`Removed ${entry}, since it may hold strings that are to be erased.`);
    }
    if (copies.length > 0) await this.syncDirectory();
  }

  close(): Promise<void> {
    return this.changes.run(async () => {
      for (const journal of this.journals.values()) await journal.close();
      await this.directoryHandle?.close();
      await this.unlock?.();
    });
  }

  protected async create(name: string, quota: Quota): Promise<FileJournal> {
    const draft = join(this.directory, DRAFT_NAME);
    let file: File | undefined;
    try {
      if (this.stopped) throw this.stopped;
      file = await this.disk.open(draft, 'w+');
      await file.write(0, [new FileEncoder().start(FIRST_VERSION, newEpoch(), quota)]);
      await file.sync();
      const journal = await this.journalOf(name, file);
      await this.disk.rename(draft, this.pathOf(name));
      await this.syncDirectory();
      return journal;
    } catch (error) {
      throw this.unavailable(error);
    } finally {
      await file?.close();
    }
  }

  protected async remove(name: string): Promise<void> {
    try {
      if (this.stopped) throw this.stopped;
      await this.disk.unlink(this.pathOf(name));
      await this.syncDirectory();
    } catch (error) {
      throw this.unavailable(error);
    }
  }

  protected release(journal: FileJournal, end: () => Promise<void>): Promise<void> {
    return journal.close(async () => {
      await this.removeCopies(journal.record.name);
      await end();
    });
  }

  /** Each of the files is checked before any is changed. */
  protected override async openAll(names: readonly string[]): Promise<void> {
    const opened: FileJournal[] = [];
    for (const name of names.filter((each) => this.unopened.has(each))) {
      const file = await this.disk.open(this.pathOf(name), 'r+').catch((error: unknown) => {
        throw this.unusable(error);
      });
      opened.push(await this.journalOf(name, file).finally(() => file.close()));
    }
    for (const journal of opened) {
      await journal.recover();
      this.journals.set(journal.record.name, journal);
      this.unopened.delete(journal.record.name);
    }
  }

  private unusable(error: unknown): unknown {
    if (systemCode(error) === undefined || error instanceof InterndError) return error;
    return new Error(`The data directory ${this.directory} can't be used (${messageOf(error)}).`, {
      cause: error,
    });
  }

  private async load(): Promise<void> {
    await this.disk.makeDirectory(this.directory);
    this.unlock = await lockDirectory(this.directory);
    this.directoryHandle = await this.disk.openDirectory(this.directory);
    for (const name of await listNamespaces(this.disk, this.directory)) this.unopened.add(name);
    const entries = await this.disk.list(this.directory);
    for (const name of this.unopened) {
      const former = formerLogName(name);
      if (former === logName(name) || !entries.includes(former)) continue;
      if (entries.includes(logName(name)))
        throw new Error(
          `${this.directory} has both ${former} and ${logName(name)}. Move one away.`,
        );
      await this.disk.rename(join(this.directory, former), this.pathOf(name));
    }
    // A compaction that was cut short has left a copy of strings that may be deleted later.
    for (const entry of entries) {
      if (COMPACTION_DRAFT.test(entry) || entry === REPAIR_DRAFT)
        await this.disk.unlink(join(this.directory, entry));
    }
    // A server that was killed may have left a create or a drop that is not yet durable.
    await this.syncDirectory();
    if (!this.unopened.has(DEFAULT_NAMESPACE)) {
      this.journals.set(DEFAULT_NAMESPACE, await this.create(DEFAULT_NAMESPACE, NO_QUOTA));
    }
  }

  private async journalOf(name: string, file: File): Promise<FileJournal> {
    const path = this.pathOf(name);
    return new FileJournal(this, path, name, await scanFile(file, path));
  }

  private pathOf(name: string): string {
    return join(this.directory, logName(name));
  }

  unavailable(error: unknown): InterndError {
    if (error instanceof InterndError) return error;
    return storageUnavailable(`The data directory can't be written (${messageOf(error)}).`);
  }
}
