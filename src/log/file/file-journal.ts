import { join } from 'node:path';
import { MIB } from '../../allocators/primitives/heap.js';
import { type InterndError, messageOf } from '../../wire/errors.js';
import { type NamespaceSettings, NO_SETTINGS } from '../../wire/wire.js';
import { type Chunk, type Chunks, joined, type LogEntry } from '../chunk.js';
import { LocalJournal } from '../local-log.js';
import { DroppedError, storageUnavailable } from '../log.js';
import { Serial } from '../serial.js';
import { newTimeline } from '../timelines.js';
import { Draft, draftName } from './compaction.js';
import type { File } from '../../system/node-disk.js';
import {
  chained,
  DELETION_VERSION,
  encodeFrameHead,
  FIRST_VERSION,
  FORMAT_VERSION,
  type Frame,
  FRAME_BYTES,
  frameOf,
  headCrcOf,
  HEADER_BYTES,
  quotaFrame,
  sealFrame,
  VERSION,
} from './format.js';
import { entryOf, FrameReader, type StoredFrame } from './frame-reader.js';
import { DamagedStoreError, type Scan } from './scan.js';
import type { FileStore } from './store.js';

const MAX_PROBE_BYTES = MIB;

/** Not a closure: V8 would keep each one, and so its chunks, until a full collection. */
function* framesOf(first: readonly Frame[], chunks: Iterable<Chunk>): Iterable<Frame> {
  yield* first;
  for (const chunk of chunks) yield frameOf(chunk, chunk.firstId);
}

/** One namespace's file. */
export class FileJournal extends LocalJournal {
  private readonly steps = new Serial();
  private version: number;
  private salt: number;
  private readOffset = HEADER_BYTES;
  private end: number;
  private chain: number;
  /** Where the deletions start whose strings are still in the file. */
  private deletions: number[];
  private isClosed = false;
  /** The one that this process writes on. It has none before its first ids, or after a failed write. */
  private timeline: string | undefined;
  /** Set from a failed write until a probe finds room for one of its size. */
  private full: { error: InterndError; neededBytes: number } | undefined;

  constructor(
    private readonly store: FileStore,
    private readonly path: string,
    name: string,
    private readonly scan: Scan,
  ) {
    const { header, quota, count, deletions } = scan;
    super(
      {
        name,
        epoch: header.epoch,
        settings: { ...NO_SETTINGS, ...quota },
        count,
        deletions: deletions.length,
        compactions: 0,
      },
      scan.timelines,
    );
    this.version = header.version;
    this.salt = header.salt;
    this.end = scan.validEnd;
    this.chain = scan.chain;
    this.deletions = deletions;
    // With nothing to replay it is first read by a delete, when its frames may have moved.
    if (count === 0) this.readOffset = scan.validEnd;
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
    const { sealedEnd, validEnd, sizeBytes, count, neededVersion } = this.scan;
    if (this.version < neededVersion)
      await this.withFile((file) => this.upgrade(file, neededVersion));
    if (sealedEnd === sizeBytes) return;
    await this.withFile(async (file) => {
      if (validEnd < sizeBytes) {
        await file.truncate(validEnd);
        this.store.reporter.warn(
          `Trimmed a torn last write of ${sizeBytes - validEnd} bytes at offset ${validEnd} of ${this.path}; ${count} strings are kept.`,
        );
      }
      for (let at = sealedEnd; at < validEnd; at += MIB) {
        await file.write(at, [await file.read(at, Math.min(MIB, validEnd - at))]);
      }
      await this.store.guard(() => file.sync());
      if (sealedEnd < validEnd) await this.seal(file);
    });
  }

  read(): AsyncIterable<LogEntry> {
    return this.entriesFrom(this.readOffset, (offset) => (this.readOffset = offset));
  }

  entries(): AsyncIterable<LogEntry> {
    return this.entriesFrom(HEADER_BYTES, () => undefined);
  }

  rewind(): void {
    this.readOffset = HEADER_BYTES;
  }

  entriesAfter(bookmark: string): AsyncIterable<LogEntry> {
    return this.entriesFrom(parseInt(bookmark), () => undefined);
  }

  bookmark(): string {
    return `${this.end}/${this.chain}`;
  }

  async has(bookmark: string): Promise<boolean> {
    const end = parseInt(bookmark);
    // Recovery may have added a seal since the scan.
    if (bookmark === this.bookmark()) return true;
    let { offset, chain } = this.scan.waypoints.findLast((each) => each.offset <= end) ?? {
      offset: Infinity,
      chain: 0,
    };
    for (const frame of offset < end ? await this.framesAt(offset) : []) {
      if (frame.end <= end) [offset, chain] = [frame.end, chained(chain, frame.headCrc)];
    }
    return bookmark === `${offset}/${chain}`;
  }

  async seek(bookmark: string): Promise<number | undefined> {
    if (!(await this.has(bookmark))) return undefined;
    this.readOffset = parseInt(bookmark);
    return this.deletions.filter((offset) => offset < this.readOffset).length;
  }

  async append(chunks: Chunks): Promise<boolean> {
    const version = chunks.mayHaveHoles ? DELETION_VERSION : FIRST_VERSION;
    await this.withFile((file) => this.giveIds(file, chunks, version));
    return true;
  }

  async retire(entry: LogEntry): Promise<boolean> {
    await this.withFile(async (file) => {
      if ('payload' in entry) return this.giveIds(file, [entry], FORMAT_VERSION);
      const { end, record } = this;
      await this.commit(file, [frameOf(entry, record.count)], DELETION_VERSION);
      this.deletions.push(end);
      this.record = { ...this.record, deletions: record.deletions + 1 };
    });
    return true;
  }

  configure(settings: NamespaceSettings): Promise<void> {
    return this.withFile(async (file) => {
      await this.commit(file, [quotaFrame(this.record.count, settings)], FIRST_VERSION);
      this.record = { ...this.record, settings };
    });
  }

  /** Appends wait only for the last few frames to be copied, and for the rename. */
  async compact(): Promise<number> {
    const { disk, directory, changes } = this.store;
    const path = join(directory, draftName(this.record.epoch));
    const opened: File[] = [];
    try {
      await this.store.removeCopies(this.record.name);
      const { source, deletions, end, record } = await this.withFile(async () => {
        opened.push(await disk.open(this.path, 'r'));
        const file = { path: this.path, file: opened[0], salt: this.salt };
        return {
          source: file,
          deletions: [...this.deletions],
          end: this.end,
          record: this.record,
        };
      });
      if (deletions.length === 0) return 0;
      opened.push(await disk.open(path, 'w+'));
      const draft = new Draft(source, opened[1]);
      await draft.start(record, deletions, end);
      await draft.copyUpTo(end);
      await draft.copyUpTo(this.end);
      await opened[1].sync();
      await changes.run(() => this.steps.run(() => this.replaceWith(draft, path, source.file)));
      return 0;
    } catch (error) {
      if (opened.length > 1) await disk.unlink(path).catch(() => undefined);
      throw this.store.unavailable(error);
    } finally {
      // The old file's blocks are freed as its last descriptor closes, which holds up no write here.
      await Promise.allSettled(opened.map((file) => file.close()));
    }
  }

  payloadBytes(): Promise<number> {
    return Promise.resolve(this.scan.payloadBytes);
  }

  /** After a failed write, tries one of zeroes, so that no request has to find out. */
  probe(): Promise<void> {
    const tryWrite = async (file: File): Promise<void> => {
      if (!this.full || this.store.stopped) return;
      const zeroes = Buffer.alloc(Math.min(this.full.neededBytes, MAX_PROBE_BYTES));
      await file.write(this.end, [zeroes]).finally(() => this.undoWrite(file));
      this.full = undefined;
      this.store.reporter.info(`${this.path} can be written again.`);
    };
    return this.withFile(tryWrite).catch(() => undefined);
  }

  /** `end` takes the file's name away. After it, a write could open another namespace's file. */
  close(end?: () => Promise<void>): Promise<void> {
    return this.steps.run(async () => {
      await end?.();
      this.isClosed = true;
      await this.store.files.close(this);
    });
  }

  private async framesAt(offset: number): Promise<StoredFrame[]> {
    const frames = await this.withFile((file) =>
      new FrameReader(file, this.salt, this.scan.validEnd).framesAt(offset),
    );
    if (frames.length > 0) return frames;
    throw new DamagedStoreError(this.path, offset, 'it changed while it was read', 0);
  }

  /** What the file held when it was opened: this node has appended the rest itself. */
  private async *entriesFrom(
    start: number,
    onPassed: (offset: number) => void,
  ): AsyncIterable<LogEntry> {
    const { validEnd } = this.scan;
    // The next window is read while the caller works on this one.
    for (let offset = start, ahead; offset < validEnd; onPassed(offset)) {
      const frames: StoredFrame[] = await (ahead ?? this.framesAt(offset));
      offset = frames[frames.length - 1].end;
      ahead = offset < validEnd ? this.framesAt(offset) : undefined;
      ahead?.catch(() => undefined);
      yield* joined(frames.flatMap((frame) => entryOf(frame) ?? []));
    }
  }

  private withFile<T>(work: (file: File) => Promise<T>): Promise<T> {
    return this.steps.run(() => {
      if (this.isClosed) throw new DroppedError();
      return this.store.files.use(this, this.path, work).catch((error: unknown) => {
        throw this.store.unavailable(error);
      });
    });
  }

  private async replaceWith(draft: Draft, path: string, source: File): Promise<void> {
    const { store } = this;
    if (this.isClosed) throw new DroppedError();
    if (store.stopped) throw store.stopped;
    await draft.copyUpTo(this.end);
    await draft.finish(this.version);
    // Windows can't rename over a file that is open.
    if (process.platform === 'win32') await source.close();
    await store.files.close(this);
    await store.disk.rename(path, this.path);
    ({
      salt: this.salt,
      end: this.end,
      chain: this.chain,
      deletions: this.deletions,
    } = draft.encoder);
    await store.syncDirectory();
  }

  /** Durable before anything that needs it, so that an older internd refuses the file by name. */
  private async upgrade(file: File, version: number): Promise<void> {
    await file.write(VERSION, [Uint8Array.of(version)]);
    await this.store.guard(() => file.sync());
    this.version = version;
  }

  private async giveIds(file: File, chunks: Iterable<Chunk>, version: number): Promise<void> {
    const timeline = this.timeline ?? newTimeline();
    const isNew = timeline !== this.timeline;
    const first = isNew ? [sealFrame(this.record.count, timeline)] : [];
    // A seal names the timeline, and so all before it must be durable, the last seal too.
    if (isNew) await this.store.guard(() => file.sync());
    // A copy of the file may hold a write that then fails, so no other may follow on its timeline.
    this.timeline = undefined;
    await this.commit(file, framesOf(first, chunks), version);
    this.timelines.extend((this.timeline = timeline), this.record.count);
  }

  private async commit(file: File, frames: Iterable<Frame>, version: number): Promise<void> {
    if (this.fault) throw this.fault;
    if (this.version < version) await this.upgrade(file, version);
    let { count } = this.record;
    let { end, chain } = this;
    try {
      for (const frame of frames) {
        const start = end;
        end += FRAME_BYTES + frame.payload.length;
        count += frame.count;
        const head = encodeFrameHead(frame, this.salt, start);
        chain = chained(chain, headCrcOf(head));
        await file.write(start, [head, frame.payload]);
      }
    } catch (error) {
      throw await this.noteFull(file, error, end - this.end);
    }
    await this.store.guard(() => file.sync());
    [this.end, this.chain] = [end, chain];
    this.record = { ...this.record, count };
    await this.seal(file);
  }

  /** The seal is not synced, and may fail: without it the frames before are still read. */
  private async seal(file: File): Promise<void> {
    try {
      const head = encodeFrameHead(sealFrame(this.record.count), this.salt, this.end);
      await file.write(this.end, [head]);
      this.end += FRAME_BYTES;
      this.chain = chained(this.chain, headCrcOf(head));
    } catch {
      // The next write starts at the same offset, and reports the cause.
    }
  }

  private async noteFull(file: File, cause: unknown, neededBytes: number): Promise<InterndError> {
    const error = storageUnavailable(
      `The log can't be written (${messageOf(cause)}). Known strings still work; new ones will once the disk has room.`,
    );
    this.full = { error, neededBytes };
    this.store.reporter.error(`${this.path}: ${error.message}`);
    await this.undoWrite(file);
    return error;
  }

  /** Synced, or a crash could bring back frames that ids given later contradict. */
  private undoWrite(file: File): Promise<void> {
    return this.store.guard(async () => {
      await file.truncate(this.end);
      await file.sync();
    });
  }
}
