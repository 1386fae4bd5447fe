import { fileURLToPath } from 'node:url';
import { type Config as Settings, withSettingNames } from './store/config/config.js';
import { LocalStore } from './library/store.js';
import type { OpenOptions, Store } from './library/types.js';

export { ConfigError } from './store/config/config.js';
export type {
  ChangesOptions,
  ChangesPage,
  DeleteOptions,
  DeleteSelection,
  Entry,
  Interner,
  RetiredEntry,
  StringId,
  Value,
} from './client/interner/types.js';
export type { Namespace, NamespaceOptions, OpenOptions, Store } from './library/types.js';
export { type ErrorCode, InterndError } from './wire/errors.js';
export type { StoreStats } from './wire/stats.js';
export type { NamespaceInfo, NamespaceSettings } from './wire/wire.js';

/** How to run a server. */
export interface Config extends Settings {
  /** A store that is open already, in place of the settings for one. It stays open after the server. */
  readonly store?: Store;
}

export interface Server {
  /** Such as `http://127.0.0.1:7070`. */
  readonly url: string;
  /** Lets running requests finish, then stops. Rejects if a debug allocator finds a leak. */
  close(): Promise<void>;
}

function rethrow(error: unknown): never {
  throw withSettingNames(error);
}

/** Opens a store in this process: the one in a directory, which is made if need be, or as the options say. */
export async function open(
  where: string | URL | OpenOptions = {},
  options: Omit<OpenOptions, 'storage'> = {},
): Promise<Store> {
  const given = where instanceof URL ? fileURLToPath(where) : where;
  return LocalStore.open(
    typeof given === 'string' ? { ...options, storage: { kind: 'file', directory: given } } : given,
  ).catch(rethrow);
}

/**
 * Starts a server in this process, and resolves once it is loaded and listening. A worker thread that
 * dies may hold a lock, so a server that has a store of its own then ends the process with status 1.
 */
export async function createServer({ store, ...config }: Config = {}): Promise<Server> {
  const { serveEngine, startServer } = await import('./server/server.js');
  const server = await (
    store === undefined ? startServer(config) : serveEngine(LocalStore.engineOf(store), config)
  ).catch(rethrow);
  return { url: server.url, close: () => server.close() };
}
