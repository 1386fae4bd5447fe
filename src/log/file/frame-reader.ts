import { crc32 } from 'node:zlib';
import { MIB } from '../../allocators/primitives/heap.js';
import type { LogEntry } from '../chunk.js';
import { BASE_TIMELINE, TIMELINE_BYTES } from '../timelines.js';
import type { File } from '../../system/system.js';
import { decodeFrameHead, FRAME_BYTES, type FrameHead, HEADER_BYTES } from './format.js';

const WINDOW_BYTES = MIB;

export interface StoredFrame extends FrameHead {
  readonly offset: number;
  readonly end: number;
  readonly payload: Buffer;
}

export class DamagedStoreError extends Error {
  override readonly name = 'DamagedStoreError';

  constructor(path: string, offset: number, problem: string, intactStrings: number) {
    super(
      `${path} can't be read at offset ${offset}, after ${intactStrings} intact strings: ${problem}; nothing was changed. Restore a backup, or run internd repair (see docs/backup.md).`,
    );
  }
}

/** An open file whose frames up to `end` are known to be valid. */
export interface CheckedFile {
  readonly path: string;
  readonly file: File;
  readonly salt: number;
  readonly end: number;
}

/** The frames that start at `offset`, about a window's worth, and at least one. */
export async function checkedFramesAt(
  { path, file, salt, end }: CheckedFile,
  offset: number,
  windowBytes?: number,
): Promise<StoredFrame[]> {
  const frames = await new FrameReader(file, salt, end).framesAt(offset, windowBytes);
  if (frames.length > 0) return frames;
  throw new DamagedStoreError(path, offset, 'it changed while it was read', 0);
}

/** All of a file's entries as they were written, each chunk with its timeline. */
export async function* entriesOf(source: CheckedFile): AsyncGenerator<LogEntry> {
  let timeline = BASE_TIMELINE;
  for (let offset = HEADER_BYTES; offset < source.end;) {
    for (const frame of await checkedFramesAt(source, offset)) {
      const entry = entryOf(frame, (timeline = timelineAfter(frame, timeline)));
      if (entry) yield entry;
      offset = frame.end;
    }
  }
}

/** Undefined for a frame that holds no entry. */
export function entryOf(
  { kind, firstId, count, payload }: StoredFrame,
  timeline?: string,
): LogEntry | undefined {
  if (kind === 'DELE') return { ids: payload };
  if (kind === 'USED') return { usage: payload };
  return kind === 'STRS' || kind === 'SKIP' ? { firstId, count, payload, timeline } : undefined;
}

/** The timeline of the ids after the frame. */
export function timelineAfter({ kind, payload }: StoredFrame, before: string): string {
  return kind === 'SEAL' && payload.length === TIMELINE_BYTES ? payload.toString('hex') : before;
}

/** Reads one file's frames, a window at a time. */
export class FrameReader {
  constructor(
    private readonly file: File,
    private readonly salt: number,
    private readonly sizeBytes: number,
  ) {}

  /** The valid frames that start at `offset`, about a window's worth. None if the first is not. */
  async framesAt(offset: number, windowBytes = WINDOW_BYTES): Promise<StoredFrame[]> {
    let window = await this.read(offset, windowBytes);
    const first = decodeFrameHead(window, this.salt, offset);
    if (first && FRAME_BYTES + first.payloadBytes > window.length) {
      window = await this.read(offset, FRAME_BYTES + first.payloadBytes);
    }
    const frames: StoredFrame[] = [];
    for (let at = 0; ;) {
      const head = decodeFrameHead(window.subarray(at, at + FRAME_BYTES), this.salt, offset + at);
      const end = at + FRAME_BYTES + (head?.payloadBytes ?? 0);
      if (!head || end > window.length) return frames;
      const payload = window.subarray(at + FRAME_BYTES, end);
      if (crc32(payload) !== head.payloadCrc) return frames;
      frames.push(Object.assign(head, { offset: offset + at, end: offset + end, payload }));
      at = end;
    }
  }

  /** The offset of the first valid head after `offset` that is of one of the kinds. */
  async findHead(offset: number, kinds: readonly string[]): Promise<number | undefined> {
    for await (const { at, head } of this.possibleHeads(offset, kinds)) {
      if (decodeFrameHead(head, this.salt, at)) return at;
    }
    return undefined;
  }

  /** Each place after `offset` where the name of one of the kinds stands. */
  async *possibleHeads(
    offset: number,
    kinds: readonly string[],
  ): AsyncGenerator<{ at: number; head: Buffer }> {
    const names = new RegExp(`(?=${kinds.join('|')})`, 'g');
    for (let start = offset + 1; start < this.sizeBytes; start += WINDOW_BYTES) {
      const window = await this.read(start, WINDOW_BYTES + FRAME_BYTES - 1);
      for (const { index } of window.toString('latin1').matchAll(names)) {
        const head = window.subarray(index, index + FRAME_BYTES);
        if (head.length === FRAME_BYTES) yield { at: start + index, head };
      }
    }
  }

  private read(offset: number, lengthBytes: number): Promise<Buffer> {
    return this.file.read(offset, Math.min(lengthBytes, this.sizeBytes - offset));
  }
}
