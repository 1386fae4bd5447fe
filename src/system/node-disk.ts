import { writevSync } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, unlink } from 'node:fs/promises';
import { dirname, toNamespacedPath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB } from '../allocators/primitives/heap.js';
import { systemCode } from '../wire/errors.js';

export interface File {
  size(): Promise<number>;
  /** Returns fewer bytes only at the end of the file. */
  read(position: number, lengthBytes: number): Promise<Buffer>;
  /** Writes all of it, or throws. */
  write(position: number, buffers: readonly Uint8Array[]): Promise<void>;
  truncate(sizeBytes: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** All that the file log asks of a disk. Tests put one here that loses what was not synced. */
export interface FileSystem {
  open(path: string, flags: 'r' | 'r+' | 'w+'): Promise<File>;
  list(directory: string): Promise<string[]>;
  rename(from: string, to: string): Promise<void>;
  unlink(path: string): Promise<void>;
  /** Makes the directory and its parents, durably. */
  makeDirectory(directory: string): Promise<void>;
  /** Opened once, so that a sync can't fail for want of a descriptor. */
  openDirectory(directory: string): Promise<Pick<File, 'sync' | 'close'>>;
}

/** Copying this much into the page cache is quicker than handing it to the thread pool. */
const INLINE_WRITE_BYTES = 128 * KIB;

const MAX_RENAME_WAIT_MS = 2_000;

class DiskFile implements File {
  constructor(private readonly handle: FileHandle) {}

  async size(): Promise<number> {
    return (await this.handle.stat()).size;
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

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

/**
 * Windows flushes a directory only through a handle that may write, and some of its file systems not
 * at all. NTFS logs changes to names in order, and the next flush of a file commits that log.
 */
async function openDirectory(directory: string): Promise<Pick<File, 'sync' | 'close'>> {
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

export async function syncDirectory(directory: string): Promise<void> {
  const handle = await openDirectory(directory);
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

export const DISK: FileSystem = {
  open: async (path, flags) => new DiskFile(await open(path, flags, 0o600)),
  list: (directory) => readdir(directory),
  rename: replaceFile,
  unlink,
  openDirectory,
  async makeDirectory(directory) {
    const firstMade = await mkdir(directory, { recursive: true, mode: 0o700 });
    if (firstMade === undefined) return;
    // On Windows that path may come in its long form.
    const { length } = toNamespacedPath(firstMade);
    for (let made = directory; toNamespacedPath(made).length >= length; made = dirname(made)) {
      await syncDirectory(dirname(made));
    }
  },
};

/** Makes a file of the pieces, and syncs it. */
export async function writeSynced(
  path: string,
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<void> {
  const file = await DISK.open(path, 'w+');
  try {
    let position = 0;
    for await (const piece of pieces) {
      await file.write(position, [piece]);
      position += piece.length;
    }
    await file.sync();
  } finally {
    await file.close();
  }
}
