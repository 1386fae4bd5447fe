import type { Address } from './primitives/heap.js';
import type { Mutex } from './primitives/mutex.js';
import { Allocator } from './allocator.js';

/** Makes any allocator safe to share between threads, by holding a lock around each call. */
export class ThreadSafe extends Allocator {
  constructor(
    private readonly inner: Allocator,
    private readonly mutex: Mutex,
  ) {
    super();
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    this.mutex.lock();
    try {
      return this.inner.alloc(sizeBytes, alignBytes, zeroed);
    } finally {
      this.mutex.unlock();
    }
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    return this.locked(() => this.inner.resize(block, sizeBytes, alignBytes, toBytes));
  }

  override remap(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): Address {
    return this.locked(() => this.inner.remap(block, sizeBytes, alignBytes, toBytes));
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.mutex.lock();
    try {
      this.inner.free(block, sizeBytes, alignBytes);
    } finally {
      this.mutex.unlock();
    }
  }

  /** For the rare calls. The frequent ones lock inline, to make no closure. */
  private locked<T>(call: () => T): T {
    this.mutex.lock();
    try {
      return call();
    } finally {
      this.mutex.unlock();
    }
  }
}
