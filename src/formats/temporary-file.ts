/* A file with no name, so that nothing of it is left however the process ends. */
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GIB } from '../allocators/primitives/heap.js';
import { messageOf } from '../wire/errors.js';

/** Fills `target` with the file's bytes from `start` on, and returns it. */
export function readFully<T extends NodeJS.TypedArray>(
  descriptor: number,
  target: T,
  start: number,
): T {
  for (let done = 0; done < target.byteLength;) {
    const length = Math.min(target.byteLength - done, GIB);
    const count = readSync(descriptor, target, done, length, start + done);
    if (count === 0) throw new Error('the file has shrunk since it was opened');
    done += count;
  }
  return target;
}

export class TemporaryFile {
  sizeBytes = 0;
  /** Undefined until the first write, and after `close`. */
  private descriptor: number | undefined;

  /** Returns where in the file the data starts. */
  append(data: NodeJS.TypedArray): number {
    const start = this.sizeBytes;
    try {
      if (this.descriptor === undefined) {
        const path = join(tmpdir(), `internd-${randomUUID()}`);
        this.descriptor = openSync(path, 'wx+', 0o600);
        unlinkSync(path);
      }
      writeFileSync(this.descriptor, data);
    } catch (error) {
      throw new Error(
        `A temporary file in ${tmpdir()} can't be written (${messageOf(error)}). Set TMPDIR to another directory.`,
        { cause: error },
      );
    }
    this.sizeBytes += data.byteLength;
    return start;
  }

  read(start: number, length: number): Buffer {
    return this.readInto(Buffer.allocUnsafeSlow(length), start);
  }

  readInto<T extends NodeJS.TypedArray>(target: T, start: number): T {
    if (this.descriptor === undefined) throw new Error('the file is closed');
    return readFully(this.descriptor, target, start);
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }
}
