/* The copy of a namespace's file that has holes where the deleted strings were. */
import { type Deletion, RetiredIds } from '../chunk.js';
import type { NamespaceRecord } from '../log.js';
import { FileEncoder } from './encoder.js';
import type { File } from '../../system/node-disk.js';
import { DELETION_VERSION, type Frame, FRAME_BYTES, HEADER_BYTES, VERSION } from './format.js';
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
  readonly encoder = new FileEncoder();
  private copiedEnd = HEADER_BYTES;
  private retired = new RetiredIds([]);
  private erasedEnd = 0;

  constructor(
    private readonly source: Source,
    private readonly file: File,
  ) {}

  /** `deletions` are the offsets of all those before `end`, whose strings are to be erased. */
  async start(
    { epoch, settings }: NamespaceRecord,
    deletions: readonly number[],
    end: number,
  ): Promise<void> {
    await this.file.write(0, [this.encoder.start(DELETION_VERSION, epoch, settings)]);
    const lists: Deletion[] = [];
    for (const offset of deletions)
      lists.push({ ids: (await this.framesAt(offset, end, FRAME_BYTES))[0].payload });
    this.retired = new RetiredIds(lists);
    this.erasedEnd = end;
  }

  /** Copies the source's frames from where it has got to. */
  async copyUpTo(end: number): Promise<void> {
    while (this.copiedEnd < end) {
      const stored = await this.framesAt(this.copiedEnd, end);
      await this.file.write(this.encoder.end, [
        this.encoder.piece(stored.flatMap((frame) => this.copyOf(frame))),
      ]);
      this.copiedEnd = stored[stored.length - 1].end;
    }
  }

  /** `version` is the source's, which a skip may have raised meanwhile. */
  async finish(version: number): Promise<void> {
    await this.file.write(VERSION, [Uint8Array.of(version)]);
    await this.file.sync();
  }

  private copyOf(stored: StoredFrame): Frame[] {
    const frame = stored as Frame;
    if (frame.kind === 'STRS')
      return [{ ...frame, payload: this.retired.scrub(frame) ?? frame.payload }];
    if (frame.kind === 'SEAL') return frame.payload.length > 0 ? [frame] : [];
    if (frame.kind === 'DELE') return stored.offset < this.erasedEnd ? [] : [frame];
    // The copy starts with the quota that was then in force.
    return frame.kind === 'QUOT' && stored.offset < this.erasedEnd ? [] : [frame];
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
