import type { InterndError } from '../codec/errors.js';
import { DEFAULT_NAMESPACE, NO_QUOTA, type Quota } from '../codec/wire.js';
import type { Chunk } from './chunk.js';
import {
  type Cursor,
  type Journal,
  type Log,
  type NamespaceRecord,
  tooManyNamespaces,
} from './log.js';
import { Serial } from './serial.js';

/** The journal of a log that only this process writes: it is always this node's turn. */
export abstract class LocalJournal implements Journal {
  readonly halted = undefined;

  constructor(public record: NamespaceRecord) {}

  abstract get fault(): InterndError | undefined;
  abstract read(): AsyncIterable<Chunk>;
  abstract append(chunks: Iterable<Chunk>): Promise<boolean>;
  abstract payloadBytes(): Promise<number>;
  abstract setQuota(quota: Quota): Promise<void>;

  exclusively(turn: (cursor: Cursor, quota: Quota) => Promise<boolean>): Promise<boolean> {
    return turn(this, this.record.quota);
  }
}

/** The catalogue of a log that only this process writes. */
export abstract class LocalLog<J extends LocalJournal> implements Log {
  readonly isShared = false;
  protected readonly journals = new Map<string, J>();
  protected readonly changes = new Serial();

  abstract get fault(): InterndError | undefined;
  abstract close(): Promise<void>;

  /** Takes the place, in one step, of any namespace that has the name. */
  protected abstract create(name: string, quota: Quota): Promise<J>;
  protected abstract remove(name: string): Promise<void>;
  protected abstract release(journal: J): Promise<void>;

  list(): Promise<NamespaceRecord[]> {
    return Promise.resolve(Array.from(this.journals.values(), (journal) => journal.record));
  }

  put(name: string, quota: Quota, maxNamespaces: number): Promise<boolean> {
    return this.changes.run(async () => {
      const existing = this.journals.get(name);
      if (existing) await existing.setQuota(quota);
      else if (this.journals.size >= maxNamespaces) throw tooManyNamespaces(maxNamespaces);
      else this.journals.set(name, await this.create(name, quota));
      return !existing;
    });
  }

  drop(name: string): Promise<boolean> {
    return this.changes.run(async () => {
      const journal = this.journals.get(name);
      if (!journal) return false;
      if (name === DEFAULT_NAMESPACE) {
        this.journals.set(name, await this.create(name, NO_QUOTA));
      } else {
        await this.remove(name);
        this.journals.delete(name);
      }
      await this.release(journal);
      return true;
    });
  }

  journal(record: NamespaceRecord): Journal | undefined {
    const journal = this.journals.get(record.name);
    return journal?.record.epoch === record.epoch ? journal : undefined;
  }
}
