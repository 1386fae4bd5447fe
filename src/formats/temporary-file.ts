/* A file with no name, so that nothing of it is left however the process ends. */
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GIB } from '../allocators/primitives/heap.js';
import { messageOf } from '../wire/errors.js';

export function readFully(descriptor: number, start: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (let done = 0; done < length;) {
    const count = readSync(descriptor, bytes, done, Math.min(length - done, GIB), start + done);
    if (count === 0) throw new Error('the file has shrunk since it was opened');
    done += count;
  }
  return bytes;
}

export class TemporaryFile {
  sizeBytes = 0;
  /** Undefined until the first write, and after `close`. */
  private descriptor: number | undefined;

  append(bytes: Uint8Array): void {
    try {
      if (this.descriptor === undefined) {
        const path = join(tmpdir(), `internd-${randomUUID()}`);
        this.descriptor = openSync(path, 'wx+', 0o600);
        unlinkSync(path);
      }
      writeFileSync(this.descriptor, bytes);
    } catch (error) {
      throw new Error(
        `A temporary file in ${tmpdir()} can't be written (${messageOf(error)}). Set TMPDIR to another directory.`,
        { cause: error },
      );
    }
    this.sizeBytes += bytes.length;
  }

  read(start: number, length: number): Buffer {
    if (this.descriptor === undefined) throw new Error('the file is closed');
    return readFully(this.descriptor, start, length);
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }
}
