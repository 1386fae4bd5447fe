import assert, { AssertionError } from 'node:assert';
import type { File } from '../../system/system.js';
import type { InterndError } from '../../wire/errors.js';
import type { NamespaceSettings, Quota } from '../../wire/wire.js';
import { type Chunk, type Chunks, joined, type LogEntry } from '../chunk.js';
import { LocalJournal } from '../local-log.js';
import { DroppedError } from '../log.js';
import { Serial } from '../serial.js';
import { newTimeline } from '../timelines.js';
import { CompactedCopy } from './compaction.js';
import type { Directory, Draft } from './directory.js';
import {
  chained,
  DELETION_VERSION,
  FIRST_VERSION,
  type Frame,
  frameOf,
  HEADER_BYTES,
  KIND_VERSIONS,
  sealFrame,
  settingsFrame,
  SKIP_VERSION,
} from './format.js';
import {
  type CheckedFile,
  checkedFramesAt,
  entriesOf,
  entryOf,
  type StoredFrame,
} from './frame-reader.js';
import { FrameWriter } from './frame-writer.js';
import type { Layout } from './layout.js';
import type { OpenFiles } from './open-files.js';
import type { Scan } from './scan.js';

/** What the journals of one directory share. */
export interface FileStore {
  readonly directory: Directory;
  readonly files: OpenFiles;
  /** Changes to the directory's namespaces go through it. */
  readonly changes: Serial;
  /** Removes the other files that may hold a namespace's strings. */
  removeCopies(name: string): Promise<void>;
}

/** Not a closure: V8 would keep each one, and so its chunks, until a full collection. */
function* framesOf(first: readonly Frame[], chunks: Iterable<Chunk>): Iterable<Frame> {
  yield* first;
  for (const chunk of chunks) yield frameOf(chunk, chunk.firstId);
}

/** One namespace's file. */
export class FileJournal extends LocalJournal {
  private readonly steps = new Serial();
  private readonly directory: Directory;
  private readonly path: string;
  private readonly writer: FrameWriter;
  /** Where the frames start that this node has yet to read. Undefined once it has read them all. */
  private unread: number | undefined = HEADER_BYTES;
  private isClosed = false;
  /** The timeline that this process writes on. It has none before its first ids, or after a failed write. */
  private timeline: string | undefined;

  constructor(
    private readonly store: FileStore,
    private readonly entry: string,
    name: string,
    { header, settings, layout, timelines }: Scan,
  ) {
    const { count } = layout;
    const deletions = layout.deletionsBefore(layout.end);
    super({ name, epoch: header.epoch, settings, count, deletions, compactions: 0 }, timelines);
    this.directory = store.directory;
    this.path = store.directory.pathOf(entry);
    this.writer = new FrameWriter(this.directory, this.path, layout, header.version);
  }

  get fault(): InterndError | undefined {
    return this.writer.fault;
  }

  private get layout(): Layout {
    return this.writer.layout;
  }

  async recover(scan: Scan): Promise<void> {
    if (scan.header.version < scan.neededVersion || scan.sealedEnd < scan.sizeBytes)
      await this.withFile((file) => this.writer.recover(file, scan));
  }

  async *read(): AsyncIterable<LogEntry> {
    // The next window is read while the caller works on this one.
    for (let ahead; this.unread !== undefined && this.unread < this.layout.end;) {
      const frames: StoredFrame[] = await (ahead ?? this.framesAt(this.unread));
      const { end } = frames[frames.length - 1];
      ahead = end < this.layout.end ? this.framesAt(end) : undefined;
      ahead?.catch(() => undefined);
      yield* joined(frames.flatMap((frame) => entryOf(frame) ?? []));
      this.unread = end;
    }
    this.unread = undefined;
  }

  async *entries(): AsyncIterable<LogEntry> {
    const source = await this.inTurn(() => this.openSource());
    try {
      yield* entriesOf(source);
    } finally {
      await source.file.close();
    }
  }

  rewind(): void {
    this.unread = HEADER_BYTES;
  }

  bookmark(): string {
    return `${this.layout.end}/${this.layout.chain}`;
  }

  async has(bookmark: string): Promise<boolean> {
    const end = parseInt(bookmark);
    const start = this.layout.waypoints.findLast(({ offset }) => offset <= end);
    if (!start || end >= this.layout.end) return bookmark === this.bookmark();
    let { offset, chain } = start;
    while (offset < end) {
      for (const frame of await this.framesAt(offset))
        if (offset < end) [offset, chain] = [frame.end, chained(chain, frame.headCrc)];
    }
    return bookmark === `${offset}/${chain}`;
  }

  async seek(bookmark: string): Promise<number | undefined> {
    if (!(await this.has(bookmark))) return undefined;
    return this.layout.deletionsBefore((this.unread = parseInt(bookmark)));
  }

  async append(chunks: Chunks, _quota: Quota, mayBlock = false): Promise<boolean> {
    const version = chunks.mayHaveHoles ? DELETION_VERSION : FIRST_VERSION;
    await this.withFile((file) => this.giveIds(file, chunks, version, mayBlock));
    return true;
  }

  async retire(entry: LogEntry): Promise<boolean> {
    await this.withFile(async (file) => {
      if ('payload' in entry) return this.giveIds(file, [entry], SKIP_VERSION);
      const frame = frameOf(entry, this.layout.count);
      await this.writer.commit(file, [frame], KIND_VERSIONS[frame.kind]);
      this.record = { ...this.record, deletions: this.record.deletions + 1 };
    });
    return true;
  }

  configure(settings: NamespaceSettings): Promise<void> {
    return this.withFile(async (file) => {
      const frame = settingsFrame(this.layout.count, settings);
      await this.writer.commit(file, [frame], KIND_VERSIONS[frame.kind]);
      this.record = { ...this.record, settings };
    });
  }

  /** Appends wait only for the last few frames to be copied, and for the rename. */
  async compact(): Promise<number> {
    assert(this.unread === undefined, 'A log is being compacted before it has been read.');
    const { directory, layout } = this;
    let source: CheckedFile | undefined;
    let draft: Draft | undefined;
    try {
      await this.store.removeCopies(this.record.name);
      if (layout.deletions.length + layout.usages.length === 0) return 0;
      const record = await this.inTurn(async () => {
        source = await this.openSource();
        return this.record;
      });
      assert(source);
      draft = await directory.draft(this.entry, 'compact');
      const copy = await CompactedCopy.start(
        source,
        layout,
        record,
        draft.file,
        directory.environment,
      );
      await copy.copyUpTo(source.end);
      await copy.copyUpTo(layout.end);
      await draft.file.sync();
      await this.replaceWith(copy, draft, source.file);
      return 0;
    } catch (error) {
      throw directory.unavailable(error);
    } finally {
      // The old file's blocks are freed as its last descriptor closes, which holds up no write here.
      await Promise.allSettled([source?.file.close(), draft?.close()]);
    }
  }

  payloadBytes(): Promise<number> {
    return Promise.resolve(this.layout.chunkBytes);
  }

  probe(): Promise<void> {
    return this.withFile((file) => this.writer.probe(file)).catch(() => undefined);
  }

  /** `end` takes the file's name away. After it, a write could open another namespace's file. */
  close(end?: () => Promise<void>): Promise<void> {
    return this.steps.run(async () => {
      await end?.();
      this.isClosed = true;
      await this.store.files.close(this);
    });
  }

  private framesAt(offset: number): Promise<StoredFrame[]> {
    const { path, layout } = this;
    const { salt, end } = layout;
    return this.withFile((file) => checkedFramesAt({ path, file, salt, end }, offset));
  }

  /** Opens the file for a long read, which a compaction or a drop meanwhile does not disturb. */
  private async openSource(): Promise<CheckedFile> {
    const { path, layout } = this;
    const file = await this.directory.environment.disk.open(path, 'r');
    return { path, file, salt: layout.salt, end: layout.end };
  }

  /** Runs `work` after the journal's earlier steps, and before its later ones. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.steps.run(() => {
      if (this.isClosed) throw new DroppedError();
      return work().catch((error: unknown) => {
        if (error instanceof AssertionError) this.directory.stop(error.message);
        throw this.directory.unavailable(error);
      });
    });
  }

  private withFile<T>(work: (file: File) => Promise<T>): Promise<T> {
    return this.inTurn(() => this.store.files.use(this, this.path, work));
  }

  private replaceWith(copy: CompactedCopy, draft: Draft, source: File): Promise<void> {
    const replace = async (): Promise<void> => {
      this.writer.checkOurs(source);
      await copy.copyUpTo(this.layout.end);
      assert(copy.layout.count === this.layout.count, 'A compacted log has lost ids.');
      await copy.finish(this.writer.version);
      // Windows can't rename over a file that is open.
      if (process.platform === 'win32') await source.close();
      await this.store.files.close(this);
      await draft.publish(() => (this.writer.layout = copy.layout));
    };
    return this.store.changes.run(() => this.inTurn(replace));
  }

  private async giveIds(
    file: File,
    chunks: Iterable<Chunk>,
    version: number,
    mayBlock = false,
  ): Promise<void> {
    assert(this.unread === undefined, 'Ids are being given before the log has been read.');
    const timeline = this.timeline ?? newTimeline(this.directory.environment);
    const isNew = timeline !== this.timeline;
    const first = isNew ? [sealFrame(this.layout.count, timeline)] : [];
    // A seal names the timeline, and so all before it must be durable, the last seal too.
    if (isNew) await this.directory.guard(() => file.sync());
    // A copy of the file may hold a write that then fails, so no other may follow on its timeline.
    this.timeline = undefined;
    await this.writer.commit(file, framesOf(first, chunks), version, mayBlock);
    this.record = { ...this.record, count: this.layout.count };
    this.timelines.extend((this.timeline = timeline), this.layout.count);
  }
}
