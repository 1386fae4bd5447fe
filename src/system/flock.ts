/*
 * flock(2) on a directory. The kernel keeps such a lock with the open directory, so there is no
 * file to remove, every container that shares the directory sees it, and it ends with its owner.
 *
 * Node has no flock call. On macOS and the BSDs, a flag of open(2) takes the lock. On Linux, the
 * `flock` program of util-linux or BusyBox is handed our descriptor, locks it and exits, and the
 * lock stays with the descriptor.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, type FileHandle, open } from 'node:fs/promises';
import { systemCode } from '../wire/errors.js';

export type FlockMode = 'shared' | 'exclusive';

/** O_SHLOCK and O_EXLOCK, which Node passes on but has no names for. */
const BSD_OPEN_FLAGS = { shared: 0x10, exclusive: 0x20 };
const BSD_PLATFORMS = ['darwin', 'freebsd', 'netbsd', 'openbsd'];

/** Says whether another process has the lock. It is false, too, where `flock` can't be run. */
async function isRefusedByProgram(handle: FileHandle, mode: FlockMode): Promise<boolean> {
  try {
    const child = spawn('flock', ['-n', mode === 'shared' ? '-s' : '-x', '3'], {
      stdio: ['ignore', 'ignore', 'pipe', handle.fd],
      env: { PATH: '/usr/bin:/bin:/run/current-system/sw/bin' },
    });
    let hasComplained = false;
    child.stderr?.on('data', () => (hasComplained = true));
    const [status] = (await once(child, 'close')) as [number | null];
    // BusyBox exits with 1 for any failure, and is silent only where the lock is taken.
    return status === 1 && !hasComplained;
  } catch {
    return false;
  }
}

async function openOnBsd(directory: string, mode: FlockMode): Promise<FileHandle | undefined> {
  try {
    return await open(directory, constants.O_RDONLY | constants.O_NONBLOCK | BSD_OPEN_FLAGS[mode]);
  } catch (error) {
    return systemCode(error) === 'EAGAIN' ? undefined : open(directory, 'r');
  }
}

/**
 * Opens a directory, and locks it until the handle is closed. The result is undefined if another
 * holds a lock that conflicts. Where the system offers no flock, the handle comes with no lock.
 */
export async function openWithFlock(
  directory: string,
  mode: FlockMode,
): Promise<FileHandle | undefined> {
  if (BSD_PLATFORMS.includes(process.platform)) return openOnBsd(directory, mode);
  const handle = await open(directory, constants.O_RDONLY | constants.O_DIRECTORY);
  if (!(await isRefusedByProgram(handle, mode))) return handle;
  await handle.close();
  return undefined;
}
