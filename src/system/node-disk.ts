/* The real disk. */
import { fdatasyncSync, fstatSync, type Stats, writevSync } from 'node:fs';
import {
  chown,
  type FileHandle,
  mkdir,
  open,
  readdir,
  realpath,
  rename,
  rmdir,
  stat,
  statfs,
  unlink,
} from 'node:fs/promises';
import { dirname, toNamespacedPath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB } from '../allocators/primitives/heap.js';
import { systemCode } from '../wire/errors.js';
import { hasWriter, takeDirectoryLock } from './directory-lock.js';
import { NODE_BLOCK_IO } from './node-block-io.js';
import type { DirectoryHandle, Disk, File } from './system.js';

/** Copying this much into the page cache is quicker than handing it to the thread pool. */
const INLINE_WRITE_BYTES = 128 * KIB;

const MAX_RENAME_WAIT_MS = 2_000;

const FILE_MODE = 0o600;
const DIRECTORY_MODE = 0o700;
const PERMISSION_BITS = 0o777;

class DiskFile implements File {
  constructor(private readonly handle: FileHandle) {}

  get descriptor(): number {
    return this.handle.fd;
  }

  stat(): { sizeBytes: number; isLinked: boolean } {
    const { size, nlink } = fstatSync(this.handle.fd);
    return { sizeBytes: size, isLinked: nlink > 0 };
  }

  async read(position: number, lengthBytes: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafeSlow(lengthBytes);
    let done = 0;
    while (done < lengthBytes) {
      const { bytesRead } = await this.handle.read(
        buffer,
        done,
        lengthBytes - done,
        position + done,
      );
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return buffer.subarray(0, done);
  }

  async write(position: number, buffers: readonly Uint8Array[]): Promise<void> {
    const sizeBytes = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
    const written =
      sizeBytes <= INLINE_WRITE_BYTES
        ? writevSync(this.handle.fd, buffers, position)
        : (await this.handle.writev(buffers, position)).bytesWritten;
    // A short write hides its cause, which the write of the rest then reports.
    if (written < sizeBytes) {
      await this.write(position + written, [Buffer.concat(buffers).subarray(written)]);
    }
  }

  truncate(sizeBytes: number): Promise<void> {
    return this.handle.truncate(sizeBytes);
  }

  async sync(mayBlock = false): Promise<void> {
    if (mayBlock) fdatasyncSync(this.handle.fd);
    else await this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

/**
 * Windows flushes a directory only through a handle that may write, and some of its file systems not
 * at all. NTFS logs changes to names in order, and the next flush of a file commits that log.
 */
async function openDirectory(directory: string): Promise<DirectoryHandle> {
  if (process.platform !== 'win32') return open(directory, 'r');
  const handle = await open(directory, 'r+').catch(() => undefined);
  return {
    sync: async () => handle?.sync().catch(() => undefined),
    close: async () => handle?.close(),
  };
}

/** On Windows a virus scanner, an indexer or a backup may have the file open for a moment. */
export async function replaceFile(from: string, to: string): Promise<void> {
  for (let waitMs = 10; ; waitMs *= 2) {
    try {
      return await rename(from, to);
    } catch (error) {
      const isHeld =
        process.platform === 'win32' &&
        ['EPERM', 'EACCES', 'EBUSY'].includes(systemCode(error) ?? '');
      if (!isHeld || waitMs > MAX_RENAME_WAIT_MS) throw error;
      await sleep(waitMs);
    }
  }
}

async function statIfThere(path: string | undefined): Promise<Stats | undefined> {
  if (path === undefined) return undefined;
  return stat(path).catch((error: unknown) => {
    if (systemCode(error) !== 'ENOENT') throw error;
    return undefined;
  });
}

/** Only root can give a file away, and some file systems have no owners. Neither is a failure. */
async function tryOwner(
  change: (uid: number, gid: number) => Promise<void>,
  { uid, gid }: Stats,
): Promise<void> {
  const KEEP_USER = -1;
  await change(uid, gid)
    .catch(() => change(KEEP_USER, gid))
    .catch(() => undefined);
}

/** What root makes in a directory of root's, such as /tmp or a volume with a group, is left as it is. */
function isAnothers({ uid }: Stats): boolean {
  return uid !== 0 && uid !== process.geteuid?.();
}

/** A volume is often root's, and shared with a service through its group. The service's files name it. */
async function ownerOfNew(path: string, sibling: string | undefined): Promise<Stats | undefined> {
  const directory = await stat(dirname(path));
  const model = directory.uid === 0 ? await statIfThere(sibling) : directory;
  return model && isAnothers(model) ? model : undefined;
}

async function create(path: string, replaces?: string, sibling?: string): Promise<File> {
  const replaced = await statIfThere(replaces);
  const owner = replaced ?? (await ownerOfNew(path, sibling));
  const handle = await open(path, 'wx+', FILE_MODE);
  if (owner) await tryOwner((uid, gid) => handle.chown(uid, gid), owner);
  if (replaced) await handle.chmod(replaced.mode & PERMISSION_BITS).catch(() => undefined);
  return new DiskFile(handle);
}

async function makeDirectory(directory: string): Promise<void> {
  const firstMade = await mkdir(directory, { recursive: true, mode: DIRECTORY_MODE });
  if (firstMade === undefined) return;
  const parent = await stat(dirname(firstMade));
  // On Windows that path may come in its long form.
  const { length } = toNamespacedPath(firstMade);
  for (let made = directory; toNamespacedPath(made).length >= length; made = dirname(made)) {
    if (isAnothers(parent)) await tryOwner((uid, gid) => chown(made, uid, gid), parent);
    const handle = await openDirectory(dirname(made));
    await handle.sync().finally(() => handle.close());
  }
}

/** Root may use the blocks that are reserved. Some network file systems count no blocks at all. */
async function availableBytes(path: string): Promise<number | undefined> {
  const counts = await statfs(path).catch(() => undefined);
  if (!counts?.blocks) return undefined;
  return counts.bsize * (process.geteuid?.() === 0 ? counts.bfree : counts.bavail);
}

export const NODE_DISK: Disk = {
  open: async (path, flags) => new DiskFile(await open(path, flags)),
  create,
  list: (directory) => readdir(directory),
  realPath: (path) =>
    realpath(path).catch((error: unknown) => {
      if (systemCode(error) !== 'ENOENT') throw error;
      return path;
    }),
  availableBytes,
  rename: replaceFile,
  unlink,
  makeDirectory,
  removeDirectory: (directory) => rmdir(directory),
  openDirectory,
  lock: takeDirectoryLock,
  hasWriter,
  ...NODE_BLOCK_IO,
};
