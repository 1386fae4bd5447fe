import type { Address, Heap } from './primitives/heap.js';
import { Allocator, handOut } from './allocator.js';
import { classOf, LARGE } from './size-classes.js';

/** An allocator that serves small blocks by size class, and passes large ones to its backing. */
export abstract class ClassedAllocator extends Allocator {
  protected readonly words: Int32Array;

  constructor(
    private readonly heap: Heap,
    protected readonly state: Address,
    protected readonly backing: Allocator,
  ) {
    super();
    this.words = heap.words;
  }

  protected abstract take(sizeClass: number): Address;

  protected abstract give(sizeClass: number, block: Address): void;

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const sizeClass = classOf(sizeBytes, alignBytes);
    if (sizeClass === LARGE) return this.backing.alloc(sizeBytes, alignBytes, zeroed);
    return handOut(this.heap, this.take(sizeClass), sizeBytes, zeroed);
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    const sizeClass = classOf(sizeBytes, alignBytes);
    if (sizeClass !== classOf(toBytes, alignBytes)) return false;
    return sizeClass !== LARGE || this.backing.resize(block, sizeBytes, alignBytes, toBytes);
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    const sizeClass = classOf(sizeBytes, alignBytes);
    if (sizeClass === LARGE) this.backing.free(block, sizeBytes, alignBytes);
    else this.give(sizeClass, block);
  }
}
