/*
 * One writer to a data directory. A lock that goes stale by the clock is stolen during a stall, so
 * the writer holds two that end exactly when it does:
 *
 * 1. A flock on the directory, where the system offers one. Nothing can remove it.
 * 2. A listening Unix socket in the directory, which works everywhere, and is all that earlier
 *    releases look for. Each writer listens under a name of its own, and then connects to every
 *    other socket. Of two that start together, at least one sees the other. If both do, both step
 *    back and try again.
 *
 * The socket's file can be removed, and the directory can be swapped for another. So a writer also
 * checks, around each write, that its socket is still in place.
 */
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { lstatSync } from 'node:fs';
import {
  access,
  constants,
  type FileHandle,
  lchown,
  open,
  readdir,
  rm,
  symlink,
} from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { basename, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InterndError, systemCode } from '../wire/errors.js';
import { openWithFlock } from './flock.js';
import { hasListener } from './removed-locks.js';

const SOCKET_NAME = /^lock-[0-9a-f]{12}\.sock$/;
const WINDOWS_NAME = 'lock-windows.sock';
/** libuv's flags on Windows, which Node passes on but has no names for. */
const UV_FS_O_EXLOCK = 0x10000000;
const UV_FS_O_TEMPORARY = 0x40;
const ATTEMPTS = 6;
const MAX_BACKOFF_MS = 100;

/** A socket's whole path must fit in about 100 bytes. */
const MAX_DIRECTORY_BYTES = 75;

export interface DirectoryLock {
  /** The file that would be left behind if the process ended now, if there is one. */
  readonly path?: string;
  /**
   * Throws STORAGE_UNAVAILABLE if the lock has been lost, and then does so at every later call. It
   * costs one lstat. Call it before each change to the directory, and again before the change is
   * acknowledged.
   */
  check(): void;
  release(): Promise<void>;
}

export function isLockName(entry: string): boolean {
  return SOCKET_NAME.test(entry);
}

export function directoryInUse(directory: string): InterndError {
  return new InterndError(
    'STORE_IN_USE',
    `Another internd is using ${directory}; stop it, or give this one another --data-dir.`,
  );
}

function lockLost(path: string): InterndError {
  return new InterndError(
    'STORAGE_UNAVAILABLE',
    `The lock ${path} has been removed or replaced, so another internd may be using the directory, and writes have stopped. Keep cleaners away from the directory, then restart.`,
  );
}

function lockUnreadable(path: string): InterndError {
  return new InterndError(
    'STORE_IN_USE',
    `This user may not connect to ${path}, and so can't tell whether another internd is using the directory. If none is, remove that file.`,
  );
}

function uniqueName(): string {
  return randomBytes(6).toString('hex');
}

async function probeSocket(path: string): Promise<'listening' | 'dead' | 'forbidden'> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return 'listening';
  } catch (error) {
    const code = systemCode(error);
    if (code === 'EMFILE' || code === 'ENFILE') throw error;
    if (code === 'ECONNREFUSED' || code === 'ENOENT' || code === 'ENOTSOCK') return 'dead';
    return code === 'EACCES' ? 'forbidden' : 'listening';
  } finally {
    socket.destroy();
  }
}

export async function isListening(path: string): Promise<boolean> {
  return (await probeSocket(path)) !== 'dead';
}

/** An open directory, with a path to it that leaves room for a socket's name. */
interface OpenDirectory {
  readonly path: string;
  readonly shortPath: string;
  readonly handle: FileHandle;
  close(): Promise<void>;
}

/** Node cuts a socket's path short in silence, so a long directory is reached by another name. */
async function withShortPath(path: string, handle: FileHandle): Promise<OpenDirectory> {
  const directory = { path, handle, shortPath: path, close: () => handle.close() };
  if (Buffer.byteLength(path) <= MAX_DIRECTORY_BYTES) return directory;
  try {
    await access(`/proc/self/fd/${handle.fd}/.`);
    return { ...directory, shortPath: `/proc/self/fd/${handle.fd}` };
  } catch {
    // Not TMPDIR, which may be long too.
    const shortPath = `/tmp/internd-${uniqueName()}`;
    await symlink(path, shortPath).catch(async (error: unknown) => {
      await handle.close();
      throw error;
    });
    const close = (): Promise<void> => rm(shortPath, { force: true }).finally(() => handle.close());
    return { ...directory, shortPath, close };
  }
}

async function socketNames(directory: OpenDirectory): Promise<string[]> {
  const entries = await readdir(directory.path, { withFileTypes: true });
  return entries
    .filter((entry) => entry.isSocket() && SOCKET_NAME.test(entry.name))
    .map((entry) => entry.name);
}

/** Says whether a socket other than `own` is listening, and removes those that are dead. */
async function hasRival(directory: OpenDirectory, own: string): Promise<boolean> {
  for (const name of await socketNames(directory)) {
    if (name === own) continue;
    const state = await probeSocket(join(directory.shortPath, name));
    if (state === 'listening') return true;
    if (state === 'forbidden') throw lockUnreadable(join(directory.path, name));
    await rm(join(directory.path, name), { force: true }).catch(() => undefined);
  }
  const isRival = (path: string): boolean => isLockName(basename(path)) && basename(path) !== own;
  return hasListener(await directory.handle.stat({ bigint: true }), isRival);
}

function inodeOf(path: string): bigint | undefined {
  return lstatSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
}

async function listen(directory: OpenDirectory, name: string): Promise<DirectoryLock> {
  const path = join(directory.path, name);
  const server = createServer((socket) => socket.destroy()).unref();
  server.listen({
    path: join(directory.shortPath, name),
    // Under node:cluster the primary would otherwise own the socket, and close it on a disconnect.
    exclusive: true,
    // Any user who can reach the directory must be able to tell whether the socket is dead.
    writableAll: true,
  });
  await once(server, 'listening');
  // A connection that can't be accepted, for want of descriptors, must not end the process.
  server.on('error', () => undefined);
  const inode = inodeOf(path);
  let isLost = inode === undefined;
  return {
    path,
    check() {
      isLost ||= !server.listening || inodeOf(path) !== inode;
      if (isLost) throw lockLost(path);
    },
    async release() {
      server.close();
      await rm(path, { force: true }).catch(() => undefined);
    },
  };
}

/** Lets the directory's owner use and remove a socket that root leaves behind. */
async function giveToOwner(directory: OpenDirectory, name: string): Promise<void> {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = await directory.handle.stat();
  await lchown(join(directory.path, name), uid, gid).catch(() => undefined);
}

async function tryLock(path: string): Promise<DirectoryLock | undefined> {
  const handle = await openWithFlock(path, 'exclusive');
  if (!handle) return undefined;
  const directory = await withShortPath(path, handle);
  const own = `lock-${uniqueName()}.sock`;
  let socket: DirectoryLock | undefined;
  let isHeld = false;
  const release = async (): Promise<void> => {
    await socket?.release();
    await directory.close();
  };
  try {
    socket = await listen(directory, own);
    await giveToOwner(directory, own);
    // Between its bind and its listen, our socket looked dead, and a rival may have removed it.
    isHeld =
      !(await hasRival(directory, own)) && (await isListening(join(directory.shortPath, own)));
    return isHeld ? { ...socket, release } : undefined;
  } finally {
    if (!isHeld) await release();
  }
}

/** On Windows, a file that is open with no sharing can't be removed, and closes as its owner dies. */
async function lockOnWindows(directory: string): Promise<DirectoryLock> {
  const flags = constants.O_RDWR | constants.O_CREAT | UV_FS_O_EXLOCK | UV_FS_O_TEMPORARY;
  const file = await open(join(directory, WINDOWS_NAME), flags).catch((error: unknown) => {
    throw systemCode(error) === 'EBUSY' ? directoryInUse(directory) : error;
  });
  return { check: () => undefined, release: () => file.close() };
}

/** Takes the writer's lock on a directory that exists, or throws STORE_IN_USE. */
export async function takeDirectoryLock(directory: string): Promise<DirectoryLock> {
  // The host program may change its working directory while the lock is held.
  const path = resolve(directory);
  if (process.platform === 'win32') return lockOnWindows(path);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (attempt > 0) await sleep(randomInt(MAX_BACKOFF_MS));
    const lock = await tryLock(path);
    if (lock) return lock;
  }
  throw directoryInUse(directory);
}

async function hasWriterOnWindows(directory: string): Promise<boolean> {
  try {
    await (await open(join(directory, WINDOWS_NAME), 'r')).close();
    return false;
  } catch (error) {
    return systemCode(error) === 'EBUSY';
  }
}

/**
 * Says whether a writer holds a directory that exists. It writes nothing there, and does not keep a
 * writer from starting afterwards.
 */
export async function hasWriter(path: string): Promise<boolean> {
  if (process.platform === 'win32') return hasWriterOnWindows(path);
  const handle = await openWithFlock(path, 'shared');
  if (!handle) return true;
  const directory = await withShortPath(resolve(path), handle);
  try {
    // A socket that we may not connect to is most likely a dead one, in a read-only copy.
    for (const name of await socketNames(directory))
      if ((await probeSocket(join(directory.shortPath, name))) === 'listening') return true;
    return false;
  } finally {
    await directory.close();
  }
}
