import { type InterndError, messageOf } from '../../codec/errors.js';
import type { Quota } from '../../codec/wire.js';
import { MIB } from '../../memory/heap.js';
import { type Chunk, joinChunks } from '../chunk.js';
import { LocalJournal } from '../local-log.js';
import { DroppedError, type Reporter, storageUnavailable } from '../log.js';
import { Serial } from '../serial.js';
import type { File } from './file-system.js';
import {
  encodeFrameHead,
  type Frame,
  FRAME_BYTES,
  HEADER_BYTES,
  quotaFrame,
  sealFrame,
} from './format.js';
import { FrameReader } from './frame-reader.js';
import { DamagedStoreError, type Scan } from './scan.js';

const MAX_PROBE_BYTES = MIB;

/** What the files of one store share. */
export interface Store {
  readonly reporter: Reporter;
  /** Set once a sync has failed. */
  readonly stopped: InterndError | undefined;
  /** Runs a sync. If it fails, what the disk holds is unknown, and all writes stop for good. */
  guard(sync: () => Promise<void>): Promise<void>;
}

interface Window {
  readonly chunk?: Chunk;
  readonly end: number;
}

function* stringFrames(chunks: Iterable<Chunk>): Iterable<Frame> {
  for (const { firstId, count, payload } of chunks) yield { kind: 'STRS', firstId, count, payload };
}

/** One namespace's file. */
export class FileJournal extends LocalJournal {
  private readonly steps = new Serial();
  private readonly salt: number;
  private readOffset = HEADER_BYTES;
  private end: number;
  private isClosed = false;
  /** Set from a failed write until a probe finds room for one of its size. */
  private full: { error: InterndError; neededBytes: number } | undefined;

  constructor(
    private readonly store: Store,
    private readonly file: File,
    private readonly path: string,
    name: string,
    private readonly scan: Scan,
  ) {
    super({ name, epoch: scan.header.epoch, quota: scan.quota, count: scan.count });
    this.salt = scan.header.salt;
    this.end = scan.validEnd;
  }

  get fault(): InterndError | undefined {
    return this.store.stopped ?? this.full?.error;
  }

  /**
   * Trims a torn last write. Whole frames with no seal are kept, but may be only in the page cache,
   * and after a failed sync even be marked clean there. So they are written again before any of
   * their ids is shown.
   */
  async recover(): Promise<void> {
    const { sealedEnd, validEnd, sizeBytes, count } = this.scan;
    if (sealedEnd === sizeBytes) return;
    if (validEnd < sizeBytes) {
      await this.file.truncate(validEnd);
      this.store.reporter.warn(
        `Trimmed a torn last write of ${sizeBytes - validEnd} bytes at offset ${validEnd} of ${this.path}; ${count} strings are kept.`,
      );
    }
    for (let at = sealedEnd; at < validEnd; at += MIB) {
      await this.file.write(at, [await this.file.read(at, Math.min(MIB, validEnd - at))]);
    }
    await this.store.guard(() => this.file.sync());
    if (sealedEnd < validEnd) await this.seal();
  }

  /** What the file held when it was opened: this node has appended the rest itself. */
  async *read(): AsyncIterable<Chunk> {
    const { validEnd } = this.scan;
    const reader = new FrameReader(this.file, this.salt, validEnd);
    const readAt = async (offset: number): Promise<Window> => {
      const frames = await reader.framesAt(offset);
      if (frames.length === 0) {
        throw new DamagedStoreError(this.path, offset, 'it changed while it was read', 0);
      }
      const chunks = frames.filter((frame) => frame.kind === 'STRS');
      const { end } = frames[frames.length - 1];
      return chunks.length > 0 ? { chunk: joinChunks(chunks), end } : { end };
    };
    // The next window is read while the caller works on this one.
    for (let ahead; this.readOffset < validEnd;) {
      const { chunk, end }: Window = await (ahead ?? readAt(this.readOffset));
      ahead = end < validEnd ? readAt(end) : undefined;
      ahead?.catch(() => undefined);
      if (chunk) yield chunk;
      this.readOffset = end;
    }
  }

  async append(chunks: Iterable<Chunk>): Promise<boolean> {
    await this.steps.run(() => this.commit(stringFrames(chunks)));
    return true;
  }

  setQuota(quota: Quota): Promise<void> {
    return this.steps.run(async () => {
      await this.commit([quotaFrame(this.record.count, quota)]);
      this.record = { ...this.record, quota };
    });
  }

  payloadBytes(): Promise<number> {
    return Promise.resolve(this.scan.payloadBytes);
  }

  /** After a failed write, tries one of zeroes, so that no request has to find out. */
  probe(): Promise<void> {
    return this.steps.run(async () => {
      if (!this.full || this.isClosed || this.store.stopped) return;
      const zeroes = Buffer.alloc(Math.min(this.full.neededBytes, MAX_PROBE_BYTES));
      const hasRoom = await this.file.write(this.end, [zeroes]).then(
        () => true,
        () => false,
      );
      await this.undoWrite();
      if (!hasRoom) return;
      this.full = undefined;
      this.store.reporter.info(`${this.path} can be written again.`);
    });
  }

  close(): Promise<void> {
    return this.steps.run(async () => {
      this.isClosed = true;
      await this.file.close();
    });
  }

  private async commit(frames: Iterable<Frame>): Promise<void> {
    if (this.isClosed) throw new DroppedError();
    if (this.fault) throw this.fault;
    let { count } = this.record;
    let end = this.end;
    for (const frame of frames) {
      const start = end;
      end += FRAME_BYTES + frame.payload.length;
      count += frame.count;
      try {
        await this.file.write(start, [encodeFrameHead(frame, this.salt, start), frame.payload]);
      } catch (error) {
        throw await this.noteFull(error, end - this.end);
      }
    }
    await this.store.guard(() => this.file.sync());
    this.end = end;
    this.record = { ...this.record, count };
    await this.seal();
  }

  /** The seal is not synced, and may fail: without it the frames before are still read. */
  private async seal(): Promise<void> {
    try {
      const head = encodeFrameHead(sealFrame(this.record.count), this.salt, this.end);
      await this.file.write(this.end, [head]);
      this.end += FRAME_BYTES;
    } catch {
      // The next write starts at the same offset, and reports the cause.
    }
  }

  private async noteFull(cause: unknown, neededBytes: number): Promise<InterndError> {
    const error = storageUnavailable(
      `The log can't be written (${messageOf(cause)}). Known strings still work; new ones will once the disk has room.`,
    );
    this.full = { error, neededBytes };
    this.store.reporter.error(`${this.path}: ${error.message}`);
    await this.undoWrite();
    return error;
  }

  /** Synced, or a crash could bring back frames that ids given later contradict. */
  private undoWrite(): Promise<void> {
    return this.store.guard(async () => {
      await this.file.truncate(this.end);
      await this.file.sync();
    });
  }
}
