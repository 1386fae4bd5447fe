/* The copy of a namespace's file that has holes where the deleted strings were. */
import { RetiredIds } from '../chunk.js';
import type { File } from './file-system.js';
import {
  encodeFrameHead,
  encodeHeader,
  FORMAT_VERSION,
  type Frame,
  FRAME_BYTES,
  HEADER_BYTES,
  newSalt,
  sealFrame,
} from './format.js';
import { FrameReader, type StoredFrame } from './frame-reader.js';
import { DamagedStoreError } from './scan.js';

export const COMPACTION_DRAFT = /^[0-9a-f]{32}\.tmp$/;

export function draftName(epoch: string): string {
  return `${epoch}.tmp`;
}

/** The file that is being copied. */
export interface Source {
  readonly path: string;
  readonly file: File;
  readonly salt: number;
}

export class Draft {
  readonly salt = newSalt();
  end = HEADER_BYTES;
  /** Where the deletions that came during the copy start, in the copy. */
  readonly deletions: number[] = [];
  private copiedEnd = HEADER_BYTES;
  private readonly retired: RetiredIds;
  private erasedEnd = 0;

  constructor(
    private readonly source: Source,
    private readonly file: File,
    count: number,
  ) {
    this.retired = new RetiredIds(count);
  }

  /** `deletions` are the offsets of all those before `end`, whose strings are to be erased. */
  async start(epoch: string, deletions: readonly number[], end: number): Promise<void> {
    await this.file.write(0, [encodeHeader({ version: FORMAT_VERSION, salt: this.salt, epoch })]);
    for (const offset of deletions) {
      const [{ payload }] = await this.framesAt(offset, end, FRAME_BYTES);
      this.retired.add({ ids: payload });
    }
    this.erasedEnd = end;
  }

  /** Copies the source's frames from where it has got to. */
  async copyUpTo(end: number): Promise<void> {
    while (this.copiedEnd < end) {
      const stored = await this.framesAt(this.copiedEnd, end);
      await this.write(stored.flatMap((frame) => this.copyOf(frame)));
      this.copiedEnd = stored[stored.length - 1].end;
    }
  }

  /** Sealed before its sync, which is safe since it has no name of a store's until after. */
  async finish(count: number): Promise<void> {
    await this.write([sealFrame(count)]);
    await this.file.sync();
  }

  private copyOf(stored: StoredFrame): Frame[] {
    const frame = stored as Frame;
    if (frame.kind === 'STRS')
      return [{ ...frame, payload: this.retired.scrub(frame) ?? frame.payload }];
    const isSpent =
      frame.kind === 'SEAL' || (frame.kind === 'DELE' && stored.offset < this.erasedEnd);
    return isSpent ? [] : [frame];
  }

  private async write(frames: readonly Frame[]): Promise<void> {
    const start = this.end;
    const buffers = frames.flatMap((frame) => {
      const head = encodeFrameHead(frame, this.salt, this.end);
      if (frame.kind === 'DELE') this.deletions.push(this.end);
      this.end += FRAME_BYTES + frame.payload.length;
      return [head, frame.payload];
    });
    if (buffers.length > 0) await this.file.write(start, [Buffer.concat(buffers)]);
  }

  private async framesAt(
    offset: number,
    end: number,
    windowBytes?: number,
  ): Promise<StoredFrame[]> {
    const { path, file, salt } = this.source;
    const frames = await new FrameReader(file, salt, end).framesAt(offset, windowBytes);
    if (frames.length === 0)
      throw new DamagedStoreError(path, offset, 'it changed while it was read', 0);
    return frames;
  }
}
