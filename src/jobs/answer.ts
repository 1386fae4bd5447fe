import type { Kernel } from '../table/wasm/kernel.js';
import { KIB } from '../allocators/primitives/heap.js';
import { COMMA, copyBytes } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import type { Inflight } from './inflight.js';

/** An answer is written in the scratch, in pieces of about this size. */
export const PIECE_BYTES = 256 * KIB;

/** A small ASCII answer travels as a string, which is cheaper to make and to send than a buffer. */
const MAX_STRING_BYTES = 64 * KIB;

/** A string is ASCII. */
export type Answer = string | Uint8Array;

export interface Draft {
  /** ASCII around the elements. With a tail, each element ends with a comma, and the last is cut. */
  readonly head: string;
  readonly tail: string;
  readonly isAscii: boolean;
  /** Writes the elements to the kernel's `out`, calling `beforeRun` before each run of them. */
  readonly write: (beforeRun: () => void) => void;
}

/**
 * Builds answers in memory that is in proportion to them. One that outgrows a piece is written
 * twice: first only to learn its size, so that it can be refused, or claim its room, at no cost.
 */
export class AnswerBuilder {
  /** What the running job has claimed. Whoever receives its answer releases it. */
  claimedBytes = 0;

  constructor(
    private readonly kernel: Kernel,
    private readonly maxBytes: number,
    private readonly inflight?: Inflight,
  ) {}

  build(draft: Draft, bodyBytes = 0): Answer {
    const { head, tail } = draft;
    const { last, beforeBytes } = this.pass(draft, () => undefined);
    const sizeBytes = head.length + beforeBytes + last.length + tail.length;
    this.checkSize(sizeBytes);
    this.claim(sizeBytes, bodyBytes);
    if (draft.isAscii && sizeBytes <= MAX_STRING_BYTES)
      return head + last.toString('latin1') + tail;

    const answer = Buffer.allocUnsafeSlow(sizeBytes);
    let at = answer.write(head);
    const add = (piece: Buffer): void => {
      if (at + piece.length <= sizeBytes) copyBytes(piece, answer, at);
      at += piece.length;
    };
    add(beforeBytes === 0 ? last : this.pass(draft, add).last);
    // A string that is deleted between the passes can change the size.
    if (at + tail.length !== sizeBytes) return this.build(draft, bodyBytes);
    answer.write(tail, at);
    return answer;
  }

  claim(sizeBytes: number, bodyBytes = 0): void {
    this.release();
    this.inflight?.claim(sizeBytes, bodyBytes);
    this.claimedBytes = sizeBytes;
  }

  release(): void {
    this.inflight?.release(this.claimedBytes);
    this.claimedBytes = 0;
  }

  /** Gives each piece to `take`, but for the last, which it returns. */
  private pass(draft: Draft, take: (piece: Buffer) => void): { last: Buffer; beforeBytes: number } {
    const { out } = this.kernel;
    let beforeBytes = 0;
    if (out.length > 0) out.resize(0);
    draft.write(() => {
      if (out.length < PIECE_BYTES) return;
      this.checkSize((beforeBytes += out.length));
      take(out.bytes);
      out.resize(0);
    });
    const last = out.bytes;
    const endsInComma = draft.tail !== '' && last[last.length - 1] === COMMA;
    return { last: endsInComma ? last.subarray(0, -1) : last, beforeBytes };
  }

  private checkSize(sizeBytes: number): void {
    if (sizeBytes <= this.maxBytes) return;
    const message = `The answer would be over ${this.maxBytes} bytes. Resolve fewer ids at a time.`;
    throw new InterndError('BATCH_TOO_LARGE', message);
  }
}
