import type { InterndError } from '../wire/errors.js';
import {
  changedSettings,
  DEFAULT_NAMESPACE,
  type NamespaceSettings,
  NO_SETTINGS,
  type PutMode,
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
  abstract append(chunks: Chunks): Promise<boolean>;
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

  abstract get fault(): InterndError | undefined;
  abstract close(): Promise<void>;

  /** Makes journals of those of the names that are unopened. */
  protected openAll(_names: readonly string[]): Promise<void> {
    return Promise.resolve();
  }

  /** Takes the place, in one step, of any namespace that has the name. */
  protected abstract create(name: string, settings: NamespaceSettings): Promise<J>;
  protected abstract remove(name: string): Promise<void>;
  /** Runs `end` between the journal's writes, and refuses any that come after. */
  protected abstract release(journal: J, end: () => Promise<void>): Promise<void>;

  async list(names?: readonly string[]): Promise<NamespaceRecord[]> {
    const wanted = names?.filter((name) => this.unopened.has(name)) ?? [...this.unopened];
    if (wanted.length > 0) await this.changes.run(() => this.openAll(wanted));
    const journals =
      names?.flatMap((name) => this.journals.get(name) ?? []) ?? this.journals.values();
    return Array.from(journals, (journal) => journal.record);
  }

  names(): Promise<string[]> {
    return Promise.resolve([...this.journals.keys(), ...this.unopened]);
  }

  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
    maxNamespaces: number,
  ): Promise<PutOutcome> {
    return this.changes.run(async () => {
      await this.openAll([name]);
      const existing = this.journals.get(name);
      const settings = changedSettings(existing?.record.settings ?? NO_SETTINGS, change);
      if (existing) {
        if (mode !== 'create' && !sameSettings(settings, existing.record.settings))
          await existing.configure(settings);
        return 'found';
      }
      if (mode === 'update') return 'missing';
      if (this.journals.size + this.unopened.size >= maxNamespaces)
        throw tooManyNamespaces(maxNamespaces);
      this.journals.set(name, await this.create(name, settings));
      return 'created';
    });
  }

  drop(name: string): Promise<boolean> {
    return this.changes.run(async () => {
      await this.openAll([name]);
      const journal = this.journals.get(name);
      if (!journal) return false;
      await this.release(journal, async () => {
        if (name === DEFAULT_NAMESPACE) {
          this.journals.set(name, await this.create(name, NO_SETTINGS));
        } else {
          await this.remove(name);
          this.journals.delete(name);
        }
      });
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
}
