import { isAbsolute } from 'node:path';
import type { LogEnvironment } from '../log/log.js';
import { type Config, ConfigError, DEFAULTS } from '../store/config/config.js';
import { NODE_SYSTEM } from '../system/node-system.js';
import { isWorkingDirectoryGone } from '../system/working-directory.js';
import { removeOnExit } from './signals.js';
import { WARNINGS } from './terminal.js';

/** What a command gives a store: it owns the process, and so can clean up after a signal. */
export const ENVIRONMENT: LogEnvironment = { ...NODE_SYSTEM, reporter: WARNINGS, removeOnExit };

function pathsOf({ storage, cacheDir, socket, tls, access }: Config): (string | undefined)[] {
  const directory = storage?.kind === 'file' ? storage.directory : undefined;
  const tokens = access?.kind === 'tokens-file' ? access.path : undefined;
  const files = [tls?.cert, tls?.key, tls?.clientCa].filter((each) => typeof each === 'string');
  return [storage ? directory : DEFAULTS.directory, cacheDir, socket, tokens, ...files];
}

/** A server needs its threads, so it leaves a working directory that has been removed, if no path depends on that. */
export function leaveRemovedDirectory(config: Config): void {
  if (!isWorkingDirectoryGone()) return;
  const plugins = [config.allocator, config.scratchAllocator]
    .filter((each) => typeof each === 'string')
    .filter((each) => each.includes('.'));
  const relative = [...pathsOf(config), ...plugins].find((path) => path && !isAbsolute(path));
  if (relative !== undefined) {
    throw new ConfigError(
      `The working directory has been removed, so the path ${relative} leads nowhere. Give a whole path, or start in a directory that exists.`,
    );
  }
  process.chdir('/');
}
