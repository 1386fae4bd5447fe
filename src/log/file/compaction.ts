/* The copy of a namespace's file that has holes where the deleted strings were. */
import type { File, System } from '../../system/system.js';
import {
  census,
  type Deletion,
  generationOf,
  HOLE_BYTES,
  isObsolete,
  RetiredIds,
} from '../chunk.js';
import type { NamespaceRecord } from '../log.js';
import { FileEncoder } from './encoder.js';
import { DELETION_VERSION, type Frame, FRAME_BYTES, HEADER_BYTES, VERSION } from './format.js';
import { type CheckedFile, checkedFramesAt, type StoredFrame } from './frame-reader.js';
import type { Layout } from './layout.js';

function isAllHoles({ kind, count, payload }: Frame): boolean {
  return (
    kind === 'STRS' && payload.length === count * HOLE_BYTES && census(payload).holes === count
  );
}

/**
 * Joins the chunks that have no string left, so that their frames' heads don't pile up for good. The
 * others stay apart, so that damage to one loses no more strings than it did before.
 */
function withHolesJoined(frames: readonly Frame[]): Frame[] {
  const runs: Frame[][] = [];
  let isInHoles = false;
  for (const frame of frames) {
    const wasInHoles: boolean = isInHoles;
    isInHoles = isAllHoles(frame);
    if (wasInHoles && isInHoles) runs[runs.length - 1].push(frame);
    else runs.push([frame]);
  }
  return runs.map((run) => {
    if (run.length === 1) return run[0];
    const count = run.reduce((sum, each) => sum + each.count, 0);
    return { ...run[0], count, payload: Buffer.concat(run.map((each) => each.payload)) };
  });
}

export class CompactedCopy {
  private copiedEnd = HEADER_BYTES;

  private constructor(
    /** The source as it was at the start. What it had deleted by then is erased. */
    private readonly source: CheckedFile,
    private readonly file: File,
    private readonly encoder: FileEncoder,
    private readonly retired: RetiredIds,
    private readonly generation: number,
  ) {}

  /** `record` must be from when the source ended at `source.end`. */
  static async start(
    source: CheckedFile,
    { deletions, usages }: Layout,
    { epoch, settings }: NamespaceRecord,
    file: File,
    system: System,
  ): Promise<CompactedCopy> {
    const payloadAt = async (offset: number): Promise<Buffer> =>
      (await checkedFramesAt(source, offset, FRAME_BYTES))[0].payload;
    const lists: Deletion[] = [];
    for (const offset of deletions.filter((each) => each < source.end))
      lists.push({ ids: await payloadAt(offset) });
    const last = usages.findLast((each) => each < source.end);
    const generation = last === undefined ? 0 : generationOf({ usage: await payloadAt(last) });
    const encoder = new FileEncoder(system);
    await file.write(0, [encoder.start(DELETION_VERSION, epoch, settings)]);
    return new CompactedCopy(source, file, encoder, new RetiredIds(lists), generation);
  }

  get layout(): Layout {
    return this.encoder.layout;
  }

  /** Copies the source's frames from where it has got to. */
  async copyUpTo(end: number): Promise<void> {
    while (this.copiedEnd < end) {
      const stored = await checkedFramesAt({ ...this.source, end }, this.copiedEnd);
      const frames = withHolesJoined(stored.flatMap((frame) => this.copyOf(frame)));
      await this.file.write(this.layout.end, [this.encoder.piece(frames)]);
      this.copiedEnd = stored[stored.length - 1].end;
    }
  }

  /** `version` is the source's, which may have been raised meanwhile. */
  async finish(version: number): Promise<void> {
    await this.file.write(VERSION, [Uint8Array.of(version)]);
    await this.file.sync();
  }

  private copyOf(stored: StoredFrame): Frame[] {
    const frame = stored as Frame;
    switch (frame.kind) {
      case 'STRS':
        return [{ ...frame, payload: this.retired.scrub(frame) ?? frame.payload }];
      case 'SKIP':
        return [frame];
      case 'SEAL':
        return frame.payload.length > 0 ? [frame] : [];
      case 'USED':
        return isObsolete({ usage: frame.payload }, this.generation) ? [] : [frame];
      // The copy starts with the settings that were in force, and has holes for the deletions.
      case 'QUOT':
      case 'SETT':
      case 'DELE':
        return stored.offset < this.source.end ? [] : [frame];
    }
  }
}
