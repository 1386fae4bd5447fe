/* A file that is written under a temporary name, and takes its place only once it is whole. */
import { randomBytes } from 'node:crypto';
import {
  closeSync,
  constants,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  lchownSync,
  openSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
} from 'node:fs';
import { access, type FileHandle, open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { MIB } from '../allocators/primitives/heap.js';
import { NODE_BLOCK_IO } from '../system/node-block-io.js';
import { replaceFile } from '../system/node-disk.js';
import { systemCode } from '../wire/errors.js';

const PERMISSIONS = 0o7777;
const OWNER_ONLY = 0o600;

/** The mode bit of a directory that all users share, such as /tmp. */
const STICKY = 0o1000;

function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}

/** What root makes in a user's directory, as in a container, goes to that user. */
export function giveToDirectoryOwner(path: string): void {
  if (process.getuid?.() !== 0) return;
  const { uid, gid, mode } = statSync(dirname(path));
  try {
    if (uid !== 0 && !(mode & STICKY)) lchownSync(path, uid, gid);
  } catch {
    // Some file systems have no owners, and some do not let root change them.
  }
}

/** Copies the bytes from `start` up to `end` to the same place in `target`. */
function copyRange(source: number, target: number, start: number, end: number): void {
  const buffer = Buffer.allocUnsafe(MIB);
  for (let at = start; at < end; at += MIB) {
    const piece = buffer.subarray(0, Math.min(MIB, end - at));
    const length = NODE_BLOCK_IO.readSync(source, piece, at);
    NODE_BLOCK_IO.writeSync(target, piece.subarray(0, length), at);
  }
}

/** The part that makes the file longer is copied first, so that a full disk leaves the old bytes. */
function copyOver(from: string, to: string): void {
  const source = openSync(from, 'r');
  const target = openSync(to, constants.O_WRONLY);
  try {
    const [newBytes, oldBytes] = [source, target].map((file) => fstatSync(file).size);
    try {
      copyRange(source, target, oldBytes, newBytes);
      // A network file system may report a full disk only now.
      fsyncSync(target);
    } catch (error) {
      ftruncateSync(target, oldBytes);
      throw error;
    }
    copyRange(source, target, 0, Math.min(oldBytes, newBytes));
    ftruncateSync(target, newBytes);
    fsyncSync(target);
  } finally {
    closeSync(source);
    closeSync(target);
  }
}

export class Draft {
  private readonly name: string;
  private path: string;
  /** Whether the old file can only be written over, since no other file can take its place. */
  private isInPlace = false;

  /** `old` is the file that is at `target` now. */
  constructor(
    private readonly target: string,
    private readonly old: Stats | undefined,
  ) {
    this.name = `.${basename(target).slice(0, 50)}.${randomBytes(6).toString('hex')}.tmp`;
    this.path = join(dirname(target), this.name);
  }

  async create(): Promise<FileHandle> {
    const { old } = this;
    if (!old) {
      const file = await open(this.path, 'wx');
      giveToDirectoryOwner(this.path);
      return file;
    }
    const isWritable = await succeeds(access(this.target, constants.W_OK));
    if (isWritable && !(await succeeds(access(dirname(this.target), constants.W_OK)))) {
      this.path = join(tmpdir(), this.name);
      this.isInPlace = true;
      return open(this.path, 'wx', OWNER_ONLY);
    }
    const file = await open(this.path, 'wx', OWNER_ONLY);
    const keepsOwner = await succeeds(file.chown(old.uid, old.gid));
    this.isInPlace = isWritable && !keepsOwner;
    // Some file systems have no modes.
    if (!this.isInPlace) await succeeds(file.chmod(old.mode & PERMISSIONS));
    return file;
  }

  /** Blocks the event loop, except to wait on Windows, so that a signal can't leave half a copy. */
  async publish(): Promise<void> {
    if (!this.isInPlace) {
      try {
        if (process.platform === 'win32') await replaceFile(this.path, this.target);
        else renameSync(this.path, this.target);
        return;
      } catch (error) {
        // A file that is a mount point, as under `docker run -v`, refuses the rename.
        if (!this.old || !['EBUSY', 'EXDEV'].includes(systemCode(error) ?? '')) throw error;
      }
    }
    copyOver(this.path, this.target);
    this.discard();
  }

  discard(): void {
    rmSync(this.path, { force: true });
  }
}
