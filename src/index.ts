import { type Config, withSettingNames } from './config/config.js';
import { startServer } from './server/server.js';

export { type Config, ConfigError } from './config/config.js';

export interface Server {
  /** Such as `http://127.0.0.1:7070`. */
  readonly url: string;
  /** Lets running requests finish, then stops. Rejects if a debug allocator finds a leak. */
  close(): Promise<void>;
}

/**
 * Starts a server in this process, and resolves once it is loaded and listening. If a worker thread
 * dies it may hold a lock, so the process then exits with status 1.
 */
export async function createServer(config: Config = {}): Promise<Server> {
  const server = await startServer(config).catch((error: unknown) => {
    throw withSettingNames(error);
  });
  return { url: server.url, close: () => server.close() };
}
