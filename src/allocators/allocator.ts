import { type Address, type Heap, NULL } from './primitives/heap.js';

/**
 * Hands out blocks of the shared heap. Blocks have no header: the caller passes the size and the
 * alignment back. An alignment is a power of two, from 4 bytes up.
 *
 * An allocator object is one thread's handle. Its state is in the heap, at an address given to the
 * constructor, and is valid as zeroes; so two threads share an allocator by sharing that address.
 */
export abstract class Allocator {
  /** Returns NULL when there is no room. */
  abstract alloc(sizeBytes: number, alignBytes: number, zeroed?: boolean): Address;

  /** Changes a block's size without moving it, or returns false and changes nothing. */
  abstract resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean;

  /**
   * Like `resize`, but the block may move. Returns NULL, and changes nothing, where the allocator
   * can do no better than the caller's own allocate, copy and free.
   */
  remap(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): Address {
    return this.resize(block, sizeBytes, alignBytes, toBytes) ? block : NULL;
  }

  abstract free(block: Address, sizeBytes: number, alignBytes: number): void;
}

export class OutOfMemoryError extends Error {
  override readonly name = 'OutOfMemoryError';

  constructor(readonly sizeBytes: number) {
    super(`No room for ${sizeBytes} more bytes.`);
  }
}

export function allocOrThrow(
  allocator: Allocator,
  sizeBytes: number,
  alignBytes: number,
  zeroed = false,
): Address {
  const block = allocator.alloc(sizeBytes, alignBytes, zeroed);
  if (block === NULL) throw new OutOfMemoryError(sizeBytes);
  return block;
}

/** The last step of `alloc` for a block that may have been used before. */
export function handOut(heap: Heap, block: Address, sizeBytes: number, zeroed: boolean): Address {
  if (zeroed && block !== NULL) heap.fill(block, sizeBytes, 0);
  return block;
}
