import assert from 'node:assert';
import { MIB } from '../../allocators/primitives/heap.js';
import { chained, FRAME_BYTES, type FrameHead, HEADER_BYTES } from './format.js';

const WAYPOINT_BYTES = MIB;

/** A place between two frames, with the checksum of all the frames before it. */
export interface Waypoint {
  readonly offset: number;
  readonly chain: number;
}

/**
 * Where things are in one file. Every offset into a log is kept here, so a rewrite of the file
 * replaces all of them at once.
 */
export class Layout {
  /** The end of the last frame, and the checksum of all the frames. */
  end = HEADER_BYTES;
  chain = 0;
  /** The number of ids given, and the size of the chunks that hold them. */
  count = 0;
  chunkBytes = 0;
  /** The offsets of the deletions, and of the usage entries. */
  readonly deletions: number[] = [];
  readonly usages: number[] = [];
  /** One for about each MiB, so that a bookmark can be checked with a short read. */
  readonly waypoints: Waypoint[] = [{ offset: HEADER_BYTES, chain: 0 }];

  constructor(readonly salt: number) {}

  /** Takes in the frame that starts at `end`. */
  add({ kind, firstId, count, payloadBytes, headCrc }: Omit<FrameHead, 'payloadCrc'>): void {
    assert(firstId === this.count, 'A frame does not follow the last.');
    if (kind === 'DELE') this.deletions.push(this.end);
    if (kind === 'USED') this.usages.push(this.end);
    if (kind === 'STRS') this.chunkBytes += payloadBytes;
    this.count += count;
    this.end += FRAME_BYTES + payloadBytes;
    this.chain = chained(this.chain, headCrc);
    if (this.end - this.waypoints[this.waypoints.length - 1].offset >= WAYPOINT_BYTES)
      this.waypoints.push({ offset: this.end, chain: this.chain });
  }

  /** How many entries that give no ids start before the offset. */
  deletionsBefore(offset: number): number {
    const isBefore = (start: number): boolean => start < offset;
    return this.deletions.filter(isBefore).length + this.usages.filter(isBefore).length;
  }
}
