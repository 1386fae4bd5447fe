import { realpathSync } from 'node:fs';
import { systemCode } from '../wire/errors.js';

/**
 * A deploy or a cleaner may remove the directory that a process runs in, and Node can start no worker
 * thread then. `process.cwd()` can't tell, since it remembers its answer.
 */
export function isWorkingDirectoryGone(): boolean {
  try {
    realpathSync.native('.');
    return false;
  } catch (error) {
    return systemCode(error) === 'ENOENT';
  }
}
