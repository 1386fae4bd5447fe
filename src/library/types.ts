import type { Config } from '../store/config/config.js';
import type { Interner, StringId, Value } from '../client/interner/types.js';
import type { StoreStats } from '../wire/stats.js';
import type { BackupSummary, NamespaceInfo, NamespaceSettings, Quota } from '../wire/wire.js';

/** The settings of a server. Those that are about HTTP have no effect here. */
export interface OpenOptions extends Config {
  /** The one that the store's own methods work on, which must exist. The default is `default`. */
  readonly namespace?: string;
  /** Told what an operator should know, such as that a torn write was trimmed. `console` will do. */
  readonly logger?: Record<'info' | 'warn' | 'error', (message: string) => void>;
}

export interface NamespaceOptions extends Partial<NamespaceSettings> {
  /** Creates it if it is not there, and sets the settings that are given. */
  readonly create?: boolean;
}

/** One namespace of a store that is open in this process. */
export interface Namespace extends Interner {
  readonly name: string;

  /** The value's id, or null, straight from memory. It never shows an id that is not yet durable. */
  lookupSync(value: Value): StringId | null;

  /** The id's value, or null, likewise. */
  resolveSync(id: StringId | number): Value | null;

  info(): Promise<NamespaceInfo>;

  /** Sets the quotas that are given, and keeps the other. Null is no limit. */
  setQuota(quota: Partial<Quota>): Promise<NamespaceInfo>;

  /** Erases its deleted strings from the disk and from memory. */
  compact(): Promise<NamespaceInfo>;

  /** Retires its next ids, so that none that a restore has lost is given again. */
  skip(count: number): Promise<NamespaceInfo>;

  /** Removes it, with all its strings. `default` comes back empty. */
  drop(): Promise<void>;
}

export interface Store extends Namespace {
  /** Loads another namespace. Closing that does nothing: it lasts as long as the store. */
  namespace(name: string, options?: NamespaceOptions): Promise<Namespace>;

  /** All of them, by name. Those that are not in memory are counted from the log, and stay unloaded. */
  namespaces(): Promise<NamespaceInfo[]>;

  /** Makes a new directory with every namespace, while writes go on. */
  backup(destination: string): Promise<BackupSummary>;

  /** The figures of the heaps, the allocators and the locks. */
  stats(): StoreStats;

  /** Ends the followers, waits for the calls that have been made, and gives back the lock, the threads and the memory. */
  close(): Promise<void>;
}
