import { NODE_SYSTEM } from '../system/node-system.js';
import type { System } from '../system/system.js';
import { InterndError } from '../wire/errors.js';
import {
  type BackupFile,
  type NamespaceSettings,
  type PutMode,
  type Quota,
  SETTING_NAMES,
} from '../wire/wire.js';
import type { Chunks, LogEntry } from './chunk.js';
import type { Timelines } from './timelines.js';

export interface NamespaceRecord {
  readonly name: string;
  readonly epoch: string;
  readonly settings: NamespaceSettings;
  /** How many ids the log has given. */
  readonly count: number;
  /** How many entries it holds that give no ids: deletions, and usage entries too. */
  readonly deletions: number;
  /** How often a shared log has been compacted. */
  readonly compactions: number;
}

/** How far a log goes, as one number that every entry raises. */
export function extentOf({
  count,
  deletions,
}: Pick<NamespaceRecord, 'count' | 'deletions'>): number {
  return count + deletions;
}

/** Reads and appends at a position that the journal keeps: the end of what this node holds. */
export interface Cursor {
  /** The entries from the position on. The position passes each when the next is asked for. */
  read(): AsyncIterable<LogEntry>;

  /**
   * Makes all of the chunks durable, or none. Returns false if the log has moved past the position,
   * or its quota is no longer the one that the chunks were admitted under. With `mayBlock`, a
   * log on a local disk waits for its sync on the calling thread.
   */
  append(chunks: Chunks, quota: Quota, mayBlock?: boolean): Promise<boolean>;

  /** Appends a deletion, a skip or a usage entry. The first of each raises the store's version. */
  retire(entry: LogEntry): Promise<boolean>;
}

/** One namespace's part of the log. It takes one read or append at a time. */
export interface Journal extends Cursor {
  /** Set while writes are known to fail. */
  readonly fault: InterndError | undefined;

  /** Set, for good, once the log contradicts what this node holds. */
  readonly halted: InterndError | undefined;

  /** They go at least as far as the position. */
  readonly timelines: Timelines;

  /** Whether a table that has applied so many deletions is sure to lack none that has been answered. */
  isCurrent(deletions: number): boolean;

  /** Resolves once no other node can intern a string to an id that was retired up to the position. */
  announceDeletions(): Promise<void>;

  /**
   * Runs `transaction` while no other node can append; nodes get the lock in order. `transaction` returns the
   * result of its append, and this returns whether that append became durable.
   */
  exclusively(
    transaction: (cursor: Cursor, settings: NamespaceSettings) => Promise<boolean>,
  ): Promise<boolean>;

  /**
   * Erases the strings of the deletions up to the position, and the obsolete usage entries, while appends go on. Returns the
   * number of compactions that the log then counts.
   */
  compact(): Promise<number>;

  /** Names the position, in this history of the log and in no other. */
  bookmark(): string;

  /** Whether the log has what a bookmark names. It is asked before the first read. */
  has(bookmark: string): Promise<boolean>;

  /** Moves the position to a bookmark, and returns how many deletions it passed; or stays, and returns nothing. */
  seek(bookmark: string): Promise<number | undefined>;

  /** Moves the position back to the start, for a node that has given up what it held. */
  rewind(): void;

  /** The bytes of its chunks, to estimate the memory that it needs. */
  payloadBytes(): Promise<number>;
}

/** One namespace, on its way into a backup or out of one. */
export interface Snapshot extends Pick<NamespaceRecord, 'name' | 'epoch' | 'settings'> {
  /** They can be read once. Each chunk has its timeline. */
  readonly entries: AsyncIterable<LogEntry>;
  readonly requeue?: BackupFile['requeue'];
}

/** What a `put` met. Under `create`, a namespace that is found is left as it was. */
export type PutOutcome = 'created' | 'found' | 'missing';

/** The truth about every namespace. The `default` namespace is always in it. */
export interface Log {
  /** Whether other nodes write to it too, so that this node can be behind. */
  readonly isShared: boolean;

  /** Set while the log as a whole can't be reached or written. */
  readonly fault: InterndError | undefined;

  /** Set while it can't even be read. */
  readonly readFault: InterndError | undefined;

  /** The namespaces as they are now: those named, or all. */
  list(names?: readonly string[]): Promise<NamespaceRecord[]>;

  /** Finds out whether a fault is over. On a shared log, listing it does that. */
  probe?(): Promise<void>;

  /** The names of all the namespaces, which opens none. */
  names(): Promise<string[]>;

  /** Creates a namespace or changes its settings, as the mode allows, in one atomic step. */
  put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
    maxNamespaces: number,
  ): Promise<PutOutcome>;

  /** Returns whether there was such a namespace. */
  drop(name: string): Promise<boolean>;

  /** Undefined if the namespace has been dropped since it was listed. */
  journal(record: NamespaceRecord): Journal | undefined;

  /** A namespace's entries from the start, as they were written. It leaves its journal alone. */
  entries(record: NamespaceRecord): AsyncIterable<LogEntry>;

  close(): Promise<void>;
}

/** Where a log says what an operator should know. Messages never hold users' strings. */
export interface Reporter {
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
  /** Takes the place of `info` for upkeep, in a reporter that keeps figures apart from the text. */
  upkeep?(figures: UpkeepFigures, message: string): void;
}

/** What the store did by itself to a namespace. */
export type UpkeepFigures = { namespace: string } & (
  | { event: 'expire'; count: number }
  | {
      event: 'compact';
      part: 'log' | 'table';
      strings: number;
      deleted: number;
      freedBytes: number;
      ms: number;
    }
);

export function reportUpkeep(reporter: Reporter, figures: UpkeepFigures, message: string): void {
  if (reporter.upkeep) reporter.upkeep(figures, message);
  else reporter.info(message);
}

/** What a log takes from its surroundings. */
export interface LogEnvironment extends System {
  readonly reporter: Reporter;
}

/** The journal's namespace is gone, though another may have its name by now. */
export class DroppedError extends InterndError {
  constructor() {
    super('UNKNOWN_NAMESPACE', 'The namespace was dropped while the request ran.');
  }
}

export const EPOCH_BYTES = 16;

export function newEpoch({ randomBytes } = NODE_SYSTEM): string {
  return randomBytes(EPOCH_BYTES).toString('hex');
}

export function storageUnavailable(cause: string): InterndError {
  return new InterndError('STORAGE_UNAVAILABLE', cause);
}

export function tooManyNamespaces(maxNamespaces: number): InterndError {
  return new InterndError(
    'QUOTA_EXCEEDED',
    `There are already ${maxNamespaces} namespaces. Drop one, or raise --max-namespaces.`,
  );
}

export function notEmpty(target: string): Error {
  return new Error(
    `${target} already holds a store, and a restore fills only an empty one. Nothing was changed.`,
  );
}

export function sameSettings(left: NamespaceSettings, right: NamespaceSettings): boolean {
  return SETTING_NAMES.every((name) => left[name] === right[name]);
}
