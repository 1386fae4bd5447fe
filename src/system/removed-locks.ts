/*
 * A writer of an earlier release holds no flock, and does not notice if its socket's file is removed.
 * Linux still lists such a socket, under the path that it was bound to, so the writer can be found.
 */
import type { BigIntStats } from 'node:fs';
import { readdir, readFile, readlink, stat } from 'node:fs/promises';
import { dirname } from 'node:path';

/** A line of /proc/net/unix that has the flag of a listening socket. It ends with the inode and the path. */
const LISTENING_SOCKET = /^\S+ \S+ \S+ 00010000 \S+ \S+ +(\d+) (.+)$/gm;

async function leadsTo(path: string, directory: BigIntStats): Promise<boolean> {
  const stats = await stat(path, { bigint: true }).catch(() => undefined);
  return stats?.dev === directory.dev && stats.ino === directory.ino;
}

/** The path alone proves nothing: it may be another container's, or that of a directory that is gone. */
async function holdsBoth(pid: string, socket: string, directory: BigIntStats): Promise<boolean> {
  const descriptors = await readdir(`/proc/${pid}/fd`).catch(() => []);
  const links = descriptors.map((descriptor) => `/proc/${pid}/fd/${descriptor}`);
  const targets = await Promise.all(links.map((link) => readlink(link).catch(() => '')));
  if (!targets.includes(`socket:[${socket}]`)) return false;
  return (await Promise.all(links.map((link) => leadsTo(link, directory)))).includes(true);
}

/**
 * Says whether another process has the directory open, and listens on a socket that it bound there.
 * `isWanted` picks the sockets by their paths. The result is false where /proc does not tell.
 */
export async function hasListener(
  directory: BigIntStats,
  isWanted: (path: string) => boolean,
): Promise<boolean> {
  const sockets = await readFile('/proc/net/unix', 'utf8').catch(() => '');
  for (const [, socket, path] of sockets.matchAll(LISTENING_SOCKET)) {
    if (!isWanted(path) || !(await leadsTo(dirname(path), directory))) continue;
    for (const pid of await readdir('/proc')) {
      const isOtherProcess = /^\d+$/.test(pid) && Number(pid) !== process.pid;
      if (isOtherProcess && (await holdsBoth(pid, socket, directory))) return true;
    }
  }
  return false;
}
