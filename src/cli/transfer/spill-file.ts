import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { removeOnExit } from '../signals.js';

function onDisk<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new Error(
      `The table is sorted in a temporary file, which failed in ${tmpdir()} (${messageOf(error)}). Set TMPDIR to a directory with room.`,
      { cause: error },
    );
  }
}

/**
 * A temporary file for what does not fit in memory. It holds users' strings, so its name is removed
 * before the first byte is written: however the process ends, the system then frees the file.
 */
export class SpillFile {
  private readonly descriptor: number;
  private sizeBytes = 0;

  constructor() {
    const path = join(tmpdir(), `internd-${randomBytes(8).toString('hex')}.tmp`);
    const cancelRemoval = removeOnExit(path);
    this.descriptor = onDisk(() => openSync(path, 'wx+', 0o600));
    onDisk(() => unlinkSync(path));
    cancelRemoval();
  }

  /** Returns the position in the file at which the words start. */
  append(words: Uint32Array): number {
    const position = this.sizeBytes;
    this.transfer(writeSync, words, position);
    this.sizeBytes += words.byteLength;
    return position;
  }

  read(target: Uint32Array, position: number): void {
    this.transfer(readSync, target, position);
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private transfer(
    call: (file: number, words: Uint32Array, offset: number, length: number, at: number) => number,
    words: Uint32Array,
    position: number,
  ): void {
    onDisk(() => {
      for (let done = 0; done < words.byteLength;) {
        const moved = call(this.descriptor, words, done, words.byteLength - done, position + done);
        if (moved === 0) throw new Error('it is cut short');
        done += moved;
      }
    });
  }
}
