import assert, { AssertionError } from 'node:assert';
import { MIB } from '../../allocators/primitives/heap.js';
import type { File } from '../../system/system.js';
import { type InterndError, messageOf } from '../../wire/errors.js';
import { storageUnavailable } from '../log.js';
import type { Directory } from './directory.js';
import { encodeFrame, type Frame, FRAME_BYTES, sealFrame, VERSION } from './format.js';
import type { Layout } from './layout.js';
import type { Scan } from './scan.js';

const MAX_PROBE_BYTES = MIB;

/** Writes the end of one file: it makes frames durable, and takes back a write that has failed. */
export class FrameWriter {
  /** Set from a failed write until a probe finds room for one of its size. */
  private full: { error: InterndError; neededBytes: number } | undefined;

  constructor(
    private readonly directory: Directory,
    private readonly path: string,
    public layout: Layout,
    public version: number,
  ) {}

  get fault(): InterndError | undefined {
    return this.directory.stopped ?? this.full?.error;
  }

  /**
   * Trims a torn last write. Whole frames with no seal are kept, but may be only in the page cache,
   * and after a failed sync even be marked clean there. So they are written again before any of
   * their ids is shown.
   */
  async recover(file: File, { sealedEnd, sizeBytes, neededVersion }: Scan): Promise<void> {
    const { directory } = this;
    const { end, count } = this.layout;
    directory.checkWritable();
    await this.upgrade(file, neededVersion);
    if (end < sizeBytes) {
      await file.truncate(end);
      directory.environment.reporter.warn(
        `Trimmed a torn last write of ${sizeBytes - end} bytes at offset ${end} of ${this.path}; ${count} strings are kept.`,
      );
    }
    for (let at = sealedEnd; at < end; at += MIB)
      await file.write(at, [await file.read(at, Math.min(MIB, end - at))]);
    await directory.guard(() => file.sync());
    if (sealedEnd < end) await this.seal(file);
  }

  /** After a failed write, tries one of zeroes, so that no request has to find out. */
  async probe(file: File): Promise<void> {
    if (!this.full) return;
    const probeBytes = Math.min(this.full.neededBytes, MAX_PROBE_BYTES);
    // A probe that fails takes the last of the room for a moment, which would fail a compaction.
    const freeBytes = await this.directory.environment.disk.availableBytes?.(this.path);
    if (freeBytes !== undefined && freeBytes < probeBytes) return;
    this.checkOurs(file);
    await file
      .write(this.layout.end, [Buffer.alloc(probeBytes)])
      .finally(() => this.undoWrite(file));
    this.full = undefined;
    this.directory.environment.reporter.info(`${this.path} can be written again.`);
  }

  /** Stops the store if another program has changed the file. A failed seal may have left a few bytes. */
  checkOurs(file: File): void {
    this.directory.checkWritable();
    const { sizeBytes, isLinked } = file.stat();
    const extraBytes = sizeBytes - this.layout.end;
    if (isLinked && extraBytes >= 0 && extraBytes < FRAME_BYTES) return;
    throw this.directory.stop(
      `Another program has changed, replaced or removed ${this.path}, so writes have stopped. Make sure that no other internd uses the directory, then restart.`,
    );
  }

  /**
   * Makes the frames durable, in a file of at least that version, or leaves the file as it was. It tries
   * even after a write has found no room, since a delete or a change of quota may still fit.
   */
  async commit(
    file: File,
    frames: Iterable<Frame>,
    version: number,
    mayBlock = false,
  ): Promise<void> {
    this.checkOurs(file);
    if (this.version < version) await this.upgrade(file, version);
    const { layout } = this;
    const heads = [];
    let { end, count } = layout;
    try {
      for (const frame of frames) {
        assert(
          frame.firstId === count,
          `A frame at id ${frame.firstId} does not follow id ${count}.`,
        );
        const start = end;
        const { head, buffers } = encodeFrame(frame, layout.salt, start);
        heads.push(head);
        end += FRAME_BYTES + head.payloadBytes;
        count += head.count;
        await file.write(start, buffers);
      }
    } catch (error) {
      await this.undoWrite(file);
      throw error instanceof AssertionError ? error : this.noteFull(error, end - layout.end);
    }
    await this.directory.guard(() => file.sync(mayBlock));
    for (const head of heads) layout.add(head);
    await this.seal(file);
  }

  /** The seal is not synced, and may fail: without it the frames before are still read. */
  private async seal(file: File): Promise<void> {
    const { layout } = this;
    const { head, buffers } = encodeFrame(sealFrame(layout.count), layout.salt, layout.end);
    try {
      await file.write(layout.end, buffers);
      layout.add(head);
    } catch {
      // The next write starts at the same offset, and reports the cause.
    }
  }

  private noteFull(cause: unknown, neededBytes: number): InterndError {
    const error = storageUnavailable(
      `The log can't be written (${messageOf(cause)}). Writes will work again once the disk has room.`,
    );
    // Expiry tries again several times a second, so a fault that lasts is reported only once.
    if (error.message !== this.full?.error.message)
      this.directory.environment.reporter.error(`${this.path}: ${error.message}`);
    this.full = { error, neededBytes: Math.max(neededBytes, this.full?.neededBytes ?? 0) };
    return error;
  }

  /** Synced, or a crash could bring back frames that ids given later contradict. */
  private undoWrite(file: File): Promise<void> {
    this.directory.checkWritable();
    return this.directory.guard(async () => {
      await file.truncate(this.layout.end);
      await file.sync();
    });
  }

  /** Durable before anything that needs it, so that an older internd refuses the file by name. */
  private async upgrade(file: File, version: number): Promise<void> {
    if (this.version >= version) return;
    await file.write(VERSION, [Uint8Array.of(version)]);
    await this.directory.guard(() => file.sync());
    this.version = version;
  }
}
