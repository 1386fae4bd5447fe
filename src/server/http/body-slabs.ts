import { KIB } from '../../allocators/primitives/heap.js';

/** Below this, a body costs next to nothing to copy. */
const MIN_BODY_BYTES = 4 * KIB;
const SLAB_BYTES = 256 * KIB;
const MAX_SLABS = 32;

/**
 * Shared buffers for bodies of the usual sizes, used again and again. A worker reads such a body in
 * place, and it leaves no garbage: large buffers set off full collections on the HTTP thread.
 */
export class BodySlabs {
  private readonly idle: Buffer[] = [];
  private made = 0;

  /** Undefined if the size does not suit, or all are taken. */
  take(bodyBytes: number): Buffer | undefined {
    if (bodyBytes <= MIN_BODY_BYTES || bodyBytes > SLAB_BYTES) return undefined;
    if (this.idle.length > 0 || this.made === MAX_SLABS) return this.idle.pop();
    this.made++;
    return Buffer.from(new SharedArrayBuffer(SLAB_BYTES));
  }

  give(slab: Buffer): void {
    this.idle.push(slab);
  }
}
