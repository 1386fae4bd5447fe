/*
 * Size classes on slabs, for one thread at a time: the core of both `smp` and `locked`.
 *
 * A slab is 32 KiB, aligned to its size, so a block finds its slab by masking its address. Each
 * slab has its own free list and count, so a slab that empties goes back to the backing allocator
 * and can serve another size. That matters to the trie, whose leaves all outgrow a class at about
 * the same time. The only open slab of a class is kept, to save a round trip at the boundary.
 *
 * Blocks are cut from the slab's end, which aligns each to the largest power of two in its size,
 * and only when first needed, which leaves the rest of the slab untouched.
 *
 *   state, for each class:  0 first slab with room | 1 slabs | 2 blocks in use
 *   slab:  0, 1 list links | 2 free list | 3 lowest block cut so far | 4 blocks in use | ...blocks
 */
import { type Address, KIB, NULL, WORD_BYTES } from './primitives/heap.js';
import { LINK_WORDS, nextItem, pushItem, removeItem } from './primitives/linked-list.js';
import { ClassedAllocator } from './classed.js';
import { CLASS_BYTES, CLASS_COUNT } from './size-classes.js';

const OPEN_SLABS = 0;
const SLAB_COUNT = 1;
const BLOCK_COUNT = 2;
const CLASS_WORDS = 3;

const FREE_LIST = LINK_WORDS;
const LOWEST_CUT = 3;
const IN_USE = 4;
const SLAB_HEADER_WORDS = 5;

const SLAB_BYTES = 32 * KIB;
const SLAB_WORDS = SLAB_BYTES / WORD_BYTES;

const BLOCK_WORDS = CLASS_BYTES.map((classBytes) => classBytes / WORD_BYTES);
const BLOCKS_PER_SLAB = BLOCK_WORDS.map((blockWords) =>
  Math.floor((SLAB_WORDS - SLAB_HEADER_WORDS) / blockWords),
);

export interface ClassUsage {
  sizeBytes: number;
  liveBlocks: number;
  reservedBytes: number;
}

export class SlabAllocator extends ClassedAllocator {
  static readonly STATE_WORDS = CLASS_COUNT * CLASS_WORDS;

  usage(): ClassUsage[] {
    return Array.from(CLASS_BYTES, (sizeBytes, sizeClass) => ({
      sizeBytes,
      liveBlocks: this.words[this.rowOf(sizeClass) + BLOCK_COUNT],
      reservedBytes: this.words[this.rowOf(sizeClass) + SLAB_COUNT] * SLAB_BYTES,
    }));
  }

  /** Gives back the empty slabs. Slabs with live blocks stay: those blocks are leaks. */
  deinit(): void {
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const row = this.rowOf(sizeClass);
      for (let slab = this.words[row + OPEN_SLABS] as Address; slab !== NULL;) {
        const next = nextItem(this.words, slab);
        if (this.words[slab + IN_USE] === 0) this.releaseSlab(row, slab);
        slab = next;
      }
    }
  }

  protected take(sizeClass: number): Address {
    const { words } = this;
    const row = this.rowOf(sizeClass);
    let slab = words[row + OPEN_SLABS] as Address;
    if (slab === NULL) slab = this.addSlab(row);
    if (slab === NULL) return NULL;

    let block = words[slab + FREE_LIST];
    if (block === NULL) block = words[slab + LOWEST_CUT] -= BLOCK_WORDS[sizeClass];
    else words[slab + FREE_LIST] = words[block];
    words[row + BLOCK_COUNT]++;
    if (++words[slab + IN_USE] === BLOCKS_PER_SLAB[sizeClass]) {
      removeItem(words, row + OPEN_SLABS, slab);
    }
    return block as Address;
  }

  protected give(sizeClass: number, block: Address): void {
    const { words } = this;
    const row = this.rowOf(sizeClass);
    const slab = (block & -SLAB_WORDS) as Address;
    words[block] = words[slab + FREE_LIST];
    words[slab + FREE_LIST] = block;
    words[row + BLOCK_COUNT]--;
    const inUse = words[slab + IN_USE]--;
    if (inUse === BLOCKS_PER_SLAB[sizeClass]) {
      pushItem(words, row + OPEN_SLABS, slab);
    } else if (inUse === 1) {
      const isOnlyOpenSlab = words[row + OPEN_SLABS] === slab && nextItem(words, slab) === NULL;
      if (!isOnlyOpenSlab) this.releaseSlab(row, slab);
    }
  }

  private rowOf(sizeClass: number): number {
    return this.state + sizeClass * CLASS_WORDS;
  }

  private addSlab(row: number): Address {
    const { words } = this;
    const slab = this.backing.alloc(SLAB_BYTES, SLAB_BYTES);
    if (slab === NULL) return NULL;
    words[slab + FREE_LIST] = NULL;
    words[slab + LOWEST_CUT] = slab + SLAB_WORDS;
    words[slab + IN_USE] = 0;
    words[row + SLAB_COUNT]++;
    pushItem(words, row + OPEN_SLABS, slab);
    return slab;
  }

  private releaseSlab(row: number, slab: Address): void {
    removeItem(this.words, row + OPEN_SLABS, slab);
    this.words[row + SLAB_COUNT]--;
    this.backing.free(slab, SLAB_BYTES, SLAB_BYTES);
  }
}
