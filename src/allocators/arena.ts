/*
 * Bump allocation over a list of chunks from any allocator, all given back at once by `reset`.
 *
 * Each new chunk is twice the one before, or the size of the block that needs it if that is more.
 * A reset that retains memory merges it into one chunk, so a steady load soon stops calling the
 * backing allocator at all.
 *
 *   state:  0 newest chunk | 1 chunks | 2 words used in older chunks | 3.. the newest's bump state
 *   chunk:  0 previous chunk | 1 size in words | 2, 3 unused | ...blocks
 */
import {
  type Address,
  alignUp,
  type Heap,
  KIB,
  NULL,
  offset,
  PAGE_BYTES,
  WORD_BYTES,
} from './primitives/heap.js';
import { Allocator } from './allocator.js';
import { FixedBuffer } from './fixed-buffer.js';

const NEWEST = 0;
const CHUNK_COUNT = 1;
const OLDER_USED_WORDS = 2;
const BUMP = 3;

const PREVIOUS = 0;
const SIZE_WORDS = 1;
const CHUNK_HEADER_WORDS = 4;
const CHUNK_HEADER_BYTES = CHUNK_HEADER_WORDS * WORD_BYTES;

const CHUNK_ALIGN_BYTES = 16;
const FIRST_CHUNK_BYTES = 16 * KIB;
const MAX_DOUBLINGS = 12;

type Retain = 'nothing' | 'all' | { readonly limitBytes: number };

export class Arena extends Allocator {
  static readonly STATE_WORDS = BUMP + FixedBuffer.STATE_WORDS;

  private readonly words: Int32Array;
  private readonly bump: FixedBuffer;

  constructor(
    heap: Heap,
    private readonly state: Address,
    private readonly backing: Allocator,
  ) {
    super();
    this.words = heap.words;
    this.bump = new FixedBuffer(heap, offset(state, BUMP));
  }

  get usedBytes(): number {
    return this.words[this.state + OLDER_USED_WORDS] * WORD_BYTES + this.bump.usedBytes;
  }

  /** What the chunk list holds, found by walking it. */
  get capacityBytes(): number {
    let sizeWords = 0;
    for (let chunk = this.newest; chunk !== NULL; chunk = this.words[chunk + PREVIOUS] as Address) {
      sizeWords += this.words[chunk + SIZE_WORDS];
    }
    return sizeWords * WORD_BYTES;
  }

  get chunks(): number {
    return this.words[this.state + CHUNK_COUNT];
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const block = this.bump.alloc(sizeBytes, alignBytes, zeroed);
    if (block !== NULL) return block;
    const neededBytes = alignUp(CHUNK_HEADER_BYTES + alignBytes + sizeBytes, PAGE_BYTES);
    const nextBytes = FIRST_CHUNK_BYTES << Math.min(this.chunks, MAX_DOUBLINGS);
    const grown =
      (nextBytes > neededBytes && this.addChunk(nextBytes)) || this.addChunk(neededBytes);
    return grown ? this.bump.alloc(sizeBytes, alignBytes, zeroed) : NULL;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    return this.bump.resize(block, sizeBytes, alignBytes, toBytes);
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.bump.free(block, sizeBytes, alignBytes);
  }

  /** Ends the life of every block. If the merged chunk can't be had, nothing is retained. */
  reset(retain: Retain): void {
    const { capacityBytes } = this;
    const limitBytes = retain === 'all' ? Infinity : retain === 'nothing' ? 0 : retain.limitBytes;
    if (this.chunks === 1 && capacityBytes <= limitBytes) return this.bump.reset();
    this.deinit();
    const keptBytes = Math.min(capacityBytes, limitBytes);
    if (keptBytes >= PAGE_BYTES) this.addChunk(keptBytes - (keptBytes % PAGE_BYTES));
  }

  deinit(): void {
    const { words, state } = this;
    for (let chunk = this.newest; chunk !== NULL;) {
      const previous = words[chunk + PREVIOUS] as Address;
      this.backing.free(chunk, words[chunk + SIZE_WORDS] * WORD_BYTES, CHUNK_ALIGN_BYTES);
      chunk = previous;
    }
    words.fill(0, state, state + Arena.STATE_WORDS);
  }

  private get newest(): Address {
    return this.words[this.state + NEWEST] as Address;
  }

  private addChunk(sizeBytes: number): boolean {
    const { words, state } = this;
    const chunk = this.backing.alloc(sizeBytes, CHUNK_ALIGN_BYTES);
    if (chunk === NULL) return false;
    words[chunk + PREVIOUS] = this.newest;
    words[chunk + SIZE_WORDS] = sizeBytes / WORD_BYTES;
    words[state + NEWEST] = chunk;
    words[state + CHUNK_COUNT]++;
    words[state + OLDER_USED_WORDS] += this.bump.usedBytes / WORD_BYTES;
    this.bump.init({
      start: offset(chunk, CHUNK_HEADER_WORDS),
      sizeBytes: sizeBytes - CHUNK_HEADER_BYTES,
    });
    return true;
  }
}
