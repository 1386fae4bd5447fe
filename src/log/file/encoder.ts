/* Lays out a whole new file: a fresh namespace, a compacted one, a backup, or a repair. */
import { MIB } from '../../allocators/primitives/heap.js';
import type { System } from '../../system/system.js';
import type { NamespaceSettings } from '../../wire/wire.js';
import type { Snapshot } from '../log.js';
import { BASE_TIMELINE } from '../timelines.js';
import {
  encodeFrame,
  encodeHeader,
  type Frame,
  FRAME_BYTES,
  frameOf,
  KIND_VERSIONS,
  sealFrame,
  settingsFrame,
  SKIP_VERSION,
} from './format.js';
import { Layout } from './layout.js';

const PIECE_BYTES = MIB;
const SALT_BYTES = 4;

/**
 * Each piece ends with a seal, so that damage in it can't pass for a torn write. Sealing before the
 * sync is safe, since the file has no name of a store's until after.
 */
export class FileEncoder {
  readonly layout: Layout;

  constructor({ randomBytes }: System) {
    this.layout = new Layout(randomBytes(SALT_BYTES).readUInt32LE());
  }

  /** The header and the first piece. The version is raised if the settings need that. */
  start(leastVersion: number, epoch: string, settings: NamespaceSettings): Buffer {
    const frame = settingsFrame(0, settings);
    const version = Math.max(leastVersion, KIND_VERSIONS[frame.kind]);
    const header = encodeHeader({ version, salt: this.layout.salt, epoch });
    return Buffer.concat([header, this.piece([frame])]);
  }

  piece(frames: readonly Frame[]): Buffer {
    const buffers = frames.flatMap((frame) => this.encode(frame));
    return Buffer.concat([...buffers, ...this.encode(sealFrame(this.layout.count))]);
  }

  private encode(frame: Frame): Uint8Array[] {
    const { head, buffers } = encodeFrame(frame, this.layout.salt, this.layout.end);
    this.layout.add(head);
    return buffers;
  }
}

/** A file for a backup, a restore or a repair. It has no usage entries, so expiry starts afresh. */
export async function* encodeFile(
  { epoch, settings, entries }: Snapshot,
  system: System,
): AsyncGenerator<Buffer> {
  const encoder = new FileEncoder(system);
  const frames: Frame[] = [];
  let timeline: string | undefined = BASE_TIMELINE;
  let count = 0;
  let heldBytes = 0;
  yield encoder.start(SKIP_VERSION, epoch, settings);
  for await (const entry of entries) {
    if ('usage' in entry) continue;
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
