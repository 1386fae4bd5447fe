import type { InterndError } from '../wire/errors.js';
import {
  changedSettings,
  DEFAULT_NAMESPACE,
  type NamespaceSettings,
  NO_SETTINGS,
  type PutMode,
  type Quota,
} from '../wire/wire.js';
import type { Chunks, LogEntry } from './chunk.js';
import {
  type Cursor,
  type Journal,
  type Log,
  type NamespaceRecord,
  DroppedError,
  type PutOutcome,
  sameSettings,
  tooManyNamespaces,
} from './log.js';
import { Serial } from './serial.js';
import { Timelines } from './timelines.js';

/** The journal of a log that only this process writes, so it needs no lock. */
export abstract class LocalJournal implements Journal {
  readonly halted = undefined;

  constructor(
    public record: NamespaceRecord,
    readonly timelines = new Timelines(),
  ) {}

  abstract get fault(): InterndError | undefined;
  abstract read(): AsyncIterable<LogEntry>;
  abstract append(chunks: Chunks, quota: Quota, mayBlock?: boolean): Promise<boolean>;
  abstract retire(entry: LogEntry): Promise<boolean>;
  abstract compact(): Promise<number>;
  abstract payloadBytes(): Promise<number>;
  abstract configure(settings: NamespaceSettings): Promise<void>;
  abstract entries(): AsyncIterable<LogEntry>;
  abstract rewind(): void;

  abstract bookmark(): string;
  abstract has(bookmark: string): Promise<boolean>;
  abstract seek(bookmark: string): Promise<number | undefined>;

  isCurrent(): boolean {
    return true;
  }

  announceDeletions(): Promise<void> {
    return Promise.resolve();
  }

  exclusively(
    transaction: (cursor: Cursor, settings: NamespaceSettings) => Promise<boolean>,
  ): Promise<boolean> {
    return transaction(this, this.record.settings);
  }
}

/** The catalogue of a log that only this process writes. */
export abstract class LocalLog<J extends LocalJournal> implements Log {
  readonly isShared = false;
  readonly readFault = undefined;
  protected readonly journals = new Map<string, J>();
  readonly changes = new Serial();
  /** The namespaces that are there, and that nobody has asked for yet. */
  protected readonly unopened = new Set<string>();

  /** A log that is open only for reading creates nothing, and so may lack `default`. */
  protected constructor(private readonly isReadOnly = false) {}

  abstract get fault(): InterndError | undefined;
  abstract close(): Promise<void>;

  /** Makes journals of namespaces that are unopened. */
  protected abstract openAll(names: readonly string[]): Promise<void>;
  protected abstract create(name: string, settings: NamespaceSettings): Promise<J>;
  /** Removes a namespace for good. For `default` it may return the empty one that has replaced it. */
  protected abstract erase(name: string, journal: J | undefined): Promise<J | undefined>;

  list(names?: readonly string[]): Promise<NamespaceRecord[]> {
    return this.changes.run(async () => {
      const wanted = names ?? this.allNames;
      await this.prepare(wanted);
      return wanted.flatMap((name) => this.journals.get(name)?.record ?? []);
    });
  }

  names(): Promise<string[]> {
    return Promise.resolve(this.allNames);
  }

  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
    maxNamespaces: number,
  ): Promise<PutOutcome> {
    return this.changes.run(async () => {
      await this.prepare([name]);
      const existing = this.journals.get(name);
      const settings = changedSettings(existing?.record.settings ?? NO_SETTINGS, change);
      if (existing) {
        if (mode !== 'create' && !sameSettings(settings, existing.record.settings))
          await existing.configure(settings);
        return 'found';
      }
      if (mode === 'update') return 'missing';
      if (this.allNames.length >= maxNamespaces) throw tooManyNamespaces(maxNamespaces);
      this.journals.set(name, await this.create(name, settings));
      return 'created';
    });
  }

  /** It does not open the namespace, which may be too large or too damaged for that. */
  drop(name: string): Promise<boolean> {
    return this.changes.run(async () => {
      if (!this.has(name)) return name === DEFAULT_NAMESPACE;
      const successor = await this.erase(name, this.journals.get(name));
      this.unopened.delete(name);
      if (successor) this.journals.set(name, successor);
      else this.journals.delete(name);
      return true;
    });
  }

  entries(record: NamespaceRecord): AsyncIterable<LogEntry> {
    const journal = this.journal(record);
    if (!journal) throw new DroppedError();
    return journal.entries();
  }

  journal(record: NamespaceRecord): J | undefined {
    const journal = this.journals.get(record.name);
    return journal?.record.epoch === record.epoch ? journal : undefined;
  }

  private get allNames(): string[] {
    return [...new Set([DEFAULT_NAMESPACE, ...this.journals.keys(), ...this.unopened])];
  }

  private has(name: string): boolean {
    return this.journals.has(name) || this.unopened.has(name);
  }

  /** Opens those of the namespaces that are unopened, and creates `default` if it is missing. */
  private async prepare(names: readonly string[]): Promise<void> {
    await this.openAll(names.filter((name) => this.unopened.has(name)));
    if (names.includes(DEFAULT_NAMESPACE) && !this.has(DEFAULT_NAMESPACE) && !this.isReadOnly)
      this.journals.set(DEFAULT_NAMESPACE, await this.create(DEFAULT_NAMESPACE, NO_SETTINGS));
  }
}
