/*
 * One server to a data directory. Node has no flock, and a lock that goes stale by the clock is
 * stolen during a stall; but a listening Unix socket dies exactly when its owner does.
 *
 * Each server listens on a socket with a name of its own, and then connects to every other one. Of
 * two that start together, at least one sees the other. If both do, both step back and try again.
 */
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { access, constants, open, readdir, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InterndError, systemCode } from '../../wire/errors.js';

const SOCKET_NAME = /^lock-[0-9a-f]{12}\.sock$/;
/** libuv's flags on Windows, which Node passes on but has no names for. */
const UV_FS_O_EXLOCK = 0x10000000;
const UV_FS_O_TEMPORARY = 0x40;
const ATTEMPTS = 4;
const MAX_BACKOFF_MS = 100;

/** A socket's whole path must fit in about 100 bytes. */
const MAX_DIRECTORY_BYTES = 75;

export type Unlock = () => Promise<void>;

export function directoryInUse(directory: string): InterndError {
  return new InterndError(
    'STORE_IN_USE',
    `Another internd is using ${directory}; stop it, or give this one another --data-dir.`,
  );
}

function uniqueName(): string {
  return randomBytes(6).toString('hex');
}

export async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return systemCode(error) !== 'ECONNREFUSED' && systemCode(error) !== 'ENOENT';
  } finally {
    socket.destroy();
  }
}

async function tryLock(directory: string, shortPath: string): Promise<Unlock | undefined> {
  const own = `lock-${uniqueName()}.sock`;
  const server = createServer((socket) => socket.destroy()).unref();
  // Any user who can reach the directory must be able to tell whether it is dead.
  await once(server.listen({ path: join(shortPath, own), writableAll: true }), 'listening');
  const unlock = async (): Promise<void> => {
    server.close();
    await rm(join(directory, own), { force: true });
  };

  const names = (await readdir(directory)).filter((name) => SOCKET_NAME.test(name));
  let isAlone = true;
  for (const name of names.filter((each) => each !== own)) {
    if (await isListening(join(shortPath, name))) isAlone = false;
    else await rm(join(directory, name), { force: true }).catch(() => undefined);
  }
  // Between its bind and its listen, ours looked dead too, and another may have removed it.
  if (isAlone && (await isListening(join(shortPath, own)))) return unlock;
  await unlock();
  return undefined;
}

/** Node cuts a socket's path short in silence, so a long directory is reached by another name. */
async function shortNameOf(directory: string): Promise<{ path: string; release: Unlock }> {
  if (Buffer.byteLength(directory) <= MAX_DIRECTORY_BYTES)
    return { path: directory, release: () => Promise.resolve() };
  const handle = await open(directory, 'r');
  try {
    await access(`/proc/self/fd/${handle.fd}/.`);
    return { path: `/proc/self/fd/${handle.fd}`, release: () => handle.close() };
  } catch {
    await handle.close();
    // Not TMPDIR, which may be long too.
    const path = `/tmp/internd-${uniqueName()}`;
    await symlink(directory, path);
    return { path, release: () => rm(path, { force: true }) };
  }
}

/** Windows has no such socket, but a file that is open with no sharing is let go as its owner dies. */
async function lockOnWindows(directory: string): Promise<Unlock> {
  const flags = constants.O_RDWR | constants.O_CREAT | UV_FS_O_EXLOCK | UV_FS_O_TEMPORARY;
  const file = await open(join(directory, 'lock-windows.sock'), flags).catch((error: unknown) => {
    throw systemCode(error) === 'EBUSY' ? directoryInUse(directory) : error;
  });
  return () => file.close();
}

export async function lockDirectory(directory: string): Promise<Unlock> {
  if (process.platform === 'win32') return lockOnWindows(directory);
  const { path, release } = await shortNameOf(directory);
  try {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      if (attempt > 0) await sleep(randomInt(MAX_BACKOFF_MS));
      const unlock = await tryLock(directory, path);
      if (unlock) return () => unlock().finally(release);
    }
    throw directoryInUse(directory);
  } catch (error) {
    await release();
    throw error;
  }
}
