/* Lays out a whole new file: a fresh namespace, a compacted one, a backup, or a repair. */
import { MIB } from '../../allocators/primitives/heap.js';
import type { Quota } from '../../wire/wire.js';
import type { Snapshot } from '../log.js';
import { BASE_TIMELINE } from '../timelines.js';
import {
  chained,
  encodeFrameHead,
  encodeHeader,
  FORMAT_VERSION,
  type Frame,
  FRAME_BYTES,
  frameOf,
  headCrcOf,
  HEADER_BYTES,
  newSalt,
  quotaFrame,
  sealFrame,
} from './format.js';

const PIECE_BYTES = MIB;

/**
 * Each piece ends with a seal, so that damage in it can't pass for a torn write. Sealing before the
 * sync is safe, since the file has no name of a store's until after.
 */
export class FileEncoder {
  readonly salt = newSalt();
  end = HEADER_BYTES;
  count = 0;
  chain = 0;
  /** Where its deletions start. */
  readonly deletions: number[] = [];

  start(version: number, epoch: string, quota: Quota): Buffer {
    return Buffer.concat([
      encodeHeader({ version, salt: this.salt, epoch }),
      this.piece([quotaFrame(0, quota)]),
    ]);
  }

  piece(frames: readonly Frame[]): Buffer {
    const buffers = frames.flatMap((frame) => this.encode(frame));
    return Buffer.concat([...buffers, ...this.encode(sealFrame(this.count))]);
  }

  private encode(frame: Frame): Uint8Array[] {
    const head = encodeFrameHead(frame, this.salt, this.end);
    if (frame.kind === 'DELE') this.deletions.push(this.end);
    this.end += FRAME_BYTES + frame.payload.length;
    this.count += frame.count;
    this.chain = chained(this.chain, headCrcOf(head));
    return [head, frame.payload];
  }
}

export async function* encodeFile({ epoch, settings, entries }: Snapshot): AsyncGenerator<Buffer> {
  const encoder = new FileEncoder();
  const frames: Frame[] = [];
  let timeline: string | undefined = BASE_TIMELINE;
  let count = 0;
  let heldBytes = 0;
  yield encoder.start(FORMAT_VERSION, epoch, settings);
  for await (const entry of entries) {
    if ('payload' in entry && entry.timeline !== timeline)
      frames.push(sealFrame(count, (timeline = entry.timeline)));
    const frame = frameOf(entry, count);
    frames.push(frame);
    count += frame.count;
    if ((heldBytes += FRAME_BYTES + frame.payload.length) < PIECE_BYTES) continue;
    heldBytes = 0;
    yield encoder.piece(frames.splice(0));
  }
  yield encoder.piece(frames);
}
