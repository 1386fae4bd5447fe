import { KIB } from '../allocators/primitives/heap.js';
import { InterndError } from '../wire/errors.js';

/** What a request costs beside its body. It makes the bound on bytes one on the queue, too. */
export const REQUEST_OVERHEAD_BYTES = 16 * KIB;

/** The last part of the bound is for small requests, so that large ones can't shut them out. */
const SMALL_BYTES = 64 * KIB;
export const LARGE_SHARE = 7 / 8;

/*
 *   0 bytes that requests hold, a float that only the HTTP thread writes | 8 KiB that answers claim
 */
const CLAIMED_OFFSET = 8;
const STATE_BYTES = 16;

/** The bound on what requests and answers hold. Workers share it, to claim an answer's room first. */
export class Inflight {
  private readonly held: Float64Array;
  private readonly claimed: Int32Array;

  constructor(
    readonly limitBytes: number,
    readonly state = new SharedArrayBuffer(STATE_BYTES),
  ) {
    this.held = new Float64Array(state, 0, 1);
    this.claimed = new Int32Array(state, CLAIMED_OFFSET, 1);
  }

  get usedBytes(): number {
    return this.held[0] + Atomics.load(this.claimed, 0) * KIB;
  }

  /** Throws unless a body or an answer of `sizeBytes` has room, where that takes `extraBytes` more. */
  check(sizeBytes: number, extraBytes: number): void {
    const allowed = sizeBytes <= SMALL_BYTES ? this.limitBytes : this.limitBytes * LARGE_SHARE;
    if (this.usedBytes + extraBytes <= allowed) return;
    const message =
      'The server holds as many requests as --max-inflight-bytes allows. Try again soon.';
    throw new InterndError('OVERLOADED', message);
  }

  /** For the HTTP thread. */
  hold(bytes: number): void {
    this.held[0] += bytes;
  }

  /** Takes room for an answer that will replace a body, or throws. One that is alone always fits. */
  claim(sizeBytes: number, bodyBytes: number): void {
    const isAlone = this.usedBytes <= REQUEST_OVERHEAD_BYTES + bodyBytes;
    Atomics.add(this.claimed, 0, Math.floor(sizeBytes / KIB));
    try {
      if (sizeBytes > bodyBytes && !isAlone) this.check(sizeBytes, -bodyBytes);
    } catch (error) {
      this.release(sizeBytes);
      throw error;
    }
  }

  release(claimedBytes: number): void {
    Atomics.sub(this.claimed, 0, Math.floor(claimedBytes / KIB));
  }
}
