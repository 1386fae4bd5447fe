import { crc32 } from 'node:zlib';
import { MIB } from '../../primitives/heap.js';
import type { File } from './file-system.js';
import { decodeFrameHead, FRAME_BYTES, type FrameHead } from './format.js';

const WINDOW_BYTES = MIB;

export interface StoredFrame extends FrameHead {
  readonly offset: number;
  readonly end: number;
  readonly payload: Buffer;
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
      frames.push({ ...head, offset: offset + at, end: offset + end, payload });
      at = end;
    }
  }

  async hasSealAfter(offset: number): Promise<boolean> {
    for (let start = offset + 1; start < this.sizeBytes; start += WINDOW_BYTES) {
      const window = await this.read(start, WINDOW_BYTES + FRAME_BYTES);
      for (let at = window.indexOf('SEAL'); at >= 0; at = window.indexOf('SEAL', at + 1)) {
        if (decodeFrameHead(window.subarray(at), this.salt, start + at)) return true;
      }
    }
    return false;
  }

  private read(offset: number, lengthBytes: number): Promise<Buffer> {
    return this.file.read(offset, Math.min(lengthBytes, this.sizeBytes - offset));
  }
}
