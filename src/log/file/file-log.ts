import { directoryInUse } from '../../system/directory-lock.js';
import { InterndError, messageOf, systemCode } from '../../wire/errors.js';
import { DEFAULT_NAMESPACE, type NamespaceSettings, NO_SETTINGS } from '../../wire/wire.js';
import { LocalLog } from '../local-log.js';
import { type LogEnvironment, newEpoch } from '../log.js';
import { Directory } from './directory.js';
import { FileEncoder } from './encoder.js';
import { FileJournal, type FileStore } from './file-journal.js';
import { FIRST_VERSION, HEADER_BYTES, startsLikeLog } from './format.js';
import { isDamagedCopy, isDraft, logName, mayBeFormerDraft } from './names.js';
import { OpenFiles } from './open-files.js';
import { isOrWasLog } from './salvage.js';
import { listLogs, logsOfStore, type Scan, scanFile } from './scan.js';

function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(systemCode(error) ?? '');
}

function unusable(path: string, error: unknown): unknown {
  if (systemCode(error) === undefined || error instanceof InterndError) return error;
  const advice = isDiskFull(error)
    ? ' Remove a NAME.checkpoint, which is only a cache, or another file on that disk.'
    : '';
  return new Error(`The data directory ${path} can't be used (${messageOf(error)}).${advice}`, {
    cause: error,
  });
}

/** A directory with one self-contained file for each namespace. */
export class FileLog extends LocalLog<FileJournal> implements FileStore {
  readonly files: OpenFiles;
  /** The files that keep a name from an earlier release, since a reader renames nothing. */
  private readonly formerNames = new Map<string, string>();

  private constructor(readonly directory: Directory) {
    super(directory.isReadOnly);
    this.files = new OpenFiles(directory.environment.disk, directory.isReadOnly ? 'r' : 'r+');
  }

  /** A reader takes no lock and changes nothing. It sees each file as it was when it was first used. */
  static async open(
    path: string,
    environment: LogEnvironment,
    isReadOnly = false,
  ): Promise<FileLog> {
    let log: FileLog | undefined;
    try {
      log = new FileLog(await Directory.open(path, isReadOnly ? 'read' : 'own', environment));
      await (isReadOnly ? log.loadForReading() : log.loadForWriting());
      return log;
    } catch (error) {
      await log?.close();
      throw unusable(path, error);
    }
  }

  get fault(): InterndError | undefined {
    for (const journal of this.journals.values()) if (journal.fault) return journal.fault;
    return this.directory.stopped;
  }

  async probe(): Promise<void> {
    for (const journal of this.journals.values()) if (journal.fault) await journal.probe();
  }

  async removeCopies(name: string): Promise<void> {
    const { directory } = this;
    await directory.removeDrafts(logName(name));
    for (const entry of await directory.list()) {
      if (!isDamagedCopy(entry, name) || !(await this.isOurCopy(entry))) continue;
      await directory.remove(entry);
      directory.environment.reporter.info(
        `Removed ${entry}, since it may hold strings that are to be erased.`,
      );
    }
  }

  close(): Promise<void> {
    return this.changes.run(async () => {
      for (const journal of this.journals.values()) await journal.close();
      await this.directory.close();
    });
  }

  protected create(name: string, settings: NamespaceSettings): Promise<FileJournal> {
    return this.createFile(name, settings).catch((error: unknown) => {
      throw this.directory.unavailable(error);
    });
  }

  /** On a full disk `default` is only removed, which makes the room to create it again. */
  protected async erase(
    name: string,
    journal: FileJournal | undefined,
  ): Promise<FileJournal | undefined> {
    let successor: FileJournal | undefined;
    const end = async (): Promise<void> => {
      await this.removeCopies(name);
      if (name === DEFAULT_NAMESPACE) {
        successor = await this.createFile(name, NO_SETTINGS).catch((error: unknown) => {
          if (!isDiskFull(error)) throw error;
          return undefined;
        });
      }
      if (!successor) await this.directory.remove(logName(name));
    };
    try {
      if (!journal) await this.checkIsLog(name);
      await (journal ? journal.close(end) : end());
      return successor;
    } catch (error) {
      throw this.directory.unavailable(error);
    }
  }

  /** Each of the files is checked before any is changed. */
  protected async openAll(names: readonly string[]): Promise<void> {
    const scans = new Map<string, Scan>();
    for (const name of names) scans.set(name, await this.scan(name));
    for (const [name, scan] of scans) {
      const journal = new FileJournal(this, this.entryOf(name), name, scan);
      try {
        if (!this.directory.isReadOnly) await journal.recover(scan);
      } catch (error) {
        await journal.close();
        throw error;
      }
      this.journals.set(name, journal);
      this.unopened.delete(name);
    }
  }

  private entryOf(name: string): string {
    return this.formerNames.get(name) ?? logName(name);
  }

  private async scan(name: string): Promise<Scan> {
    const { directory } = this;
    const path = directory.pathOf(this.entryOf(name));
    const file = await directory.environment.disk
      .open(path, directory.isReadOnly ? 'r' : 'r+')
      .catch((error: unknown) => {
        // A drop whose sync has failed may have taken the file.
        throw (!directory.isReadOnly && directory.stopped) || unusable(directory.path, error);
      });
    try {
      const scan = await scanFile(file, path);
      // A reader can't write unsealed frames again, so it makes sure that none is still on its way.
      if (directory.isReadOnly && scan.sealedEnd < scan.layout.end) {
        await this.checkNoWriter();
        await file.sync().catch(() => undefined);
      }
      return scan;
    } finally {
      await file.close();
    }
  }

  private async createFile(name: string, settings: NamespaceSettings): Promise<FileJournal> {
    const { directory } = this;
    const { environment } = directory;
    const entry = logName(name);
    const draft = await directory.draft(entry, 'new');
    try {
      const start = new FileEncoder(environment).start(
        FIRST_VERSION,
        newEpoch(environment),
        settings,
      );
      await draft.file.write(0, [start]);
      await draft.file.sync();
      const scan = await scanFile(draft.file, directory.pathOf(entry));
      await draft.publish();
      return new FileJournal(this, entry, name, scan);
    } finally {
      await draft.close();
    }
  }

  private async startsLikeLog(entry: string): Promise<boolean> {
    const start = await this.directory.readStart(entry, HEADER_BYTES);
    return start !== undefined && startsLikeLog(start);
  }

  /** A file that can't be read can't be shown to be ours, and must not hold up an erasure for good. */
  private async isOurCopy(entry: string): Promise<boolean> {
    const { directory } = this;
    try {
      return (await directory.read(entry, isOrWasLog)) === true;
    } catch (error) {
      if (!['EACCES', 'EPERM', 'EISDIR'].includes(systemCode(error) ?? '')) throw error;
      directory.environment.reporter.warn(
        `Left ${directory.pathOf(entry)} alone, since it can't be read. If it is a copy of a log, remove it by hand.`,
      );
      return false;
    }
  }

  /** A damaged log can be dropped, but not a file that only has the name of one. */
  private async checkIsLog(name: string): Promise<void> {
    if (await this.directory.read(logName(name), isOrWasLog)) return;
    const message = `${this.directory.pathOf(logName(name))} is not an internd log, so it was left alone. Move it away, or remove it by hand.`;
    throw new InterndError('STORAGE_UNAVAILABLE', message);
  }

  private async checkNoWriter(): Promise<void> {
    const { path, environment } = this.directory;
    if (await environment.disk.hasWriter(path)) throw directoryInUse(path);
  }

  private async loadForReading(): Promise<void> {
    for (const [name, entry] of await logsOfStore(this.directory)) {
      this.unopened.add(name);
      if (entry !== logName(name)) this.formerNames.set(name, entry);
    }
    await this.checkNoWriter();
  }

  private async loadForWriting(): Promise<void> {
    const { directory } = this;
    const { disk } = directory.environment;
    const entries = await directory.list();
    for (const [name, entry] of await listLogs(directory)) {
      this.unopened.add(name);
      if (entry === logName(name)) continue;
      if (entries.includes(logName(name)))
        throw new Error(`${directory.path} has both ${entry} and ${logName(name)}. Move one away.`);
      await disk.rename(directory.pathOf(entry), directory.pathOf(logName(name)));
    }
    // A draft that a kill has left is a copy of strings that may be deleted later.
    for (const entry of entries) {
      const isFormer =
        mayBeFormerDraft(entry) && (await this.startsLikeLog(entry).catch(() => false));
      if (isFormer || isDraft(entry)) await disk.unlink(directory.pathOf(entry));
    }
    // A server that was killed may have left a create or a drop that is not yet durable.
    await directory.sync();
    if (this.unopened.size === 0) await this.list([DEFAULT_NAMESPACE]);
  }
}
