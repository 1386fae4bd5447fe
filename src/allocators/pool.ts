import { type Address, type Heap, NULL } from './primitives/heap.js';
import type { Allocator } from './allocator.js';
import { ClassedAllocator } from './classed.js';
import type { PoolOptions } from './options.js';
import { CLASS_BYTES, CLASS_COUNT, classAlignBytes } from './size-classes.js';

/*
 * For each size class:   0 free list | 1 blocks on it | 2 blocks in use
 */
const FREE_LIST = 0;
const KEPT = 1;
const IN_USE = 2;
const CLASS_WORDS = 3;

/** Keeps freed blocks on a list for each size class, to spare any allocator the round trip. */
export class Pool extends ClassedAllocator {
  static readonly STATE_WORDS = CLASS_COUNT * CLASS_WORDS;

  constructor(
    heap: Heap,
    state: Address,
    backing: Allocator,
    private readonly options: PoolOptions,
  ) {
    super(heap, state, backing);
  }

  /** Makes the up-front blocks. Returns false if the backing allocator ran out first. */
  init(): boolean {
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const row = this.rowOf(sizeClass);
      while (this.words[row + KEPT] < this.options.preheatBlocks) {
        const block = this.make(sizeClass);
        if (block === NULL) return false;
        this.push(row, block);
      }
    }
    return true;
  }

  deinit(): void {
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) this.shrink(sizeClass, 0);
  }

  protected take(sizeClass: number): Address {
    const row = this.rowOf(sizeClass);
    const block = this.words[row + KEPT] > 0 ? this.pop(row) : this.make(sizeClass);
    if (block !== NULL) this.words[row + IN_USE]++;
    return block;
  }

  protected give(sizeClass: number, block: Address): void {
    const { preheatBlocks, keepRatio } = this.options;
    const row = this.rowOf(sizeClass);
    this.push(row, block);
    this.shrink(sizeClass, Math.max(preheatBlocks, --this.words[row + IN_USE] * keepRatio));
  }

  private rowOf(sizeClass: number): number {
    return this.state + sizeClass * CLASS_WORDS;
  }

  private make(sizeClass: number): Address {
    return this.backing.alloc(CLASS_BYTES[sizeClass], classAlignBytes(sizeClass));
  }

  private shrink(sizeClass: number, keptBlocks: number): void {
    const row = this.rowOf(sizeClass);
    while (this.words[row + KEPT] > keptBlocks) {
      this.backing.free(this.pop(row), CLASS_BYTES[sizeClass], classAlignBytes(sizeClass));
    }
  }

  private push(row: number, block: Address): void {
    this.words[block] = this.words[row + FREE_LIST];
    this.words[row + FREE_LIST] = block;
    this.words[row + KEPT]++;
  }

  private pop(row: number): Address {
    const block = this.words[row + FREE_LIST] as Address;
    this.words[row + FREE_LIST] = this.words[block];
    this.words[row + KEPT]--;
    return block;
  }
}
