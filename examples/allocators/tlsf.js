/*
 * Two-level segregated fit, after Masmano, Ripoll, Crespo and Real (2004). Free blocks are in lists
 * by size: first by its power of two, then by sixteenths of that. Two bitmaps say which lists have
 * any, so a fit is found with no search, and a freed block joins its free neighbours at once.
 *
 * All sizes here are in words, and a block's size includes its header.
 *
 *   block:  -2 the block before it | -1 size, and FREE | 0 the next free one | 1 the previous
 *   state:  0 the number of pools | 1 first-level bitmap | second-level bitmaps | the lists' heads
 */
import { Allocator, NULL, WORD_BYTES } from 'internd/allocators';

const [BEFORE, SIZE, NEXT, PREVIOUS] = [-2, -1, 0, 1];
const HEADER = 2;
const FREE = 1;

/** Every block starts at a multiple of this, and is a multiple of it long. */
const GRAIN = 4;
const POOL_BYTES = 512 * 1024;
const POOL_SIZE = POOL_BYTES / WORD_BYTES - GRAIN;

const SECOND_BITS = 4;
const SECONDS = 1 << SECOND_BITS;
const FIRSTS = 13;
const [POOLS, FIRST_MAP, SECOND_MAPS] = [0, 1, 2];
const HEADS = SECOND_MAPS + FIRSTS;

const isLarge = (bytes, align) => bytes + align > POOL_BYTES / 8;
const sizeFor = (bytes) => Math.ceil((bytes / WORD_BYTES + HEADER) / GRAIN) * GRAIN;
const lowestBit = (bits) => 31 - Math.clz32(bits & -bits);

/** How many low bits of a size, in grains, its list does not tell apart. */
const shiftOf = (size) => Math.max(0, 31 - Math.clz32(size / GRAIN) - SECOND_BITS);
const listOf = (size) => shiftOf(size) * SECONDS + ((size / GRAIN) >> shiftOf(size));

class Tlsf extends Allocator {
  constructor({ heap, state, pages }) {
    super();
    Object.assign(this, { heap, words: heap.words, state, pages });
  }

  alloc(bytes, align, zeroed) {
    if (isLarge(bytes, align)) return this.pages.alloc(bytes, align, zeroed);
    const size = sizeFor(bytes);
    const step = Math.max(GRAIN, align / WORD_BYTES);
    const found = this.#takeFit(size + step - GRAIN) || this.#newPool();
    if (found === NULL) return NULL;
    const block = Math.ceil(found / step) * step;
    if (block > found) {
      this.#split(found, block - found);
      this.#list(found);
    }
    this.#trim(block, size);
    if (zeroed) this.heap.fill(block, bytes, 0);
    return block;
  }

  resize(block, bytes, align, toBytes) {
    if (isLarge(bytes, align) !== isLarge(toBytes, align)) return false;
    if (isLarge(bytes, align)) return this.pages.resize(block, bytes, align, toBytes);
    const after = block + this.#sizeOf(block);
    const room = this.#sizeOf(block) + (this.#isFree(after) ? this.#sizeOf(after) : 0);
    if (sizeFor(toBytes) > room) return false;
    this.#absorbNext(block);
    this.#trim(block, sizeFor(toBytes));
    return true;
  }

  free(freed, bytes, align) {
    if (isLarge(bytes, align)) return this.pages.free(freed, bytes, align);
    let block = freed;
    this.#absorbNext(block);
    const before = this.words[block + BEFORE];
    if (before !== NULL && this.#isFree(before)) {
      this.#unlist(before);
      this.#setSize(before, this.#sizeOf(before) + this.#sizeOf(block));
      block = before;
    }
    // The last pool is kept, or one block that comes and goes would cost a pool each time.
    if (this.#sizeOf(block) === POOL_SIZE && this.words[this.state + POOLS] > 1)
      this.#freePool(block);
    else this.#list(block);
  }

  deinit() {
    const block = this.words[this.state + HEADS + listOf(POOL_SIZE)];
    if (block === NULL || this.#sizeOf(block) < POOL_SIZE) return;
    this.#unlist(block);
    this.#freePool(block);
  }

  #sizeOf(block) {
    return this.words[block + SIZE] & ~FREE;
  }

  #isFree(block) {
    return (this.words[block + SIZE] & FREE) !== 0;
  }

  #setSize(block, size) {
    this.words[block + SIZE] = size;
    this.words[block + size + BEFORE] = block;
  }

  #split(block, size) {
    this.#setSize(block + size, this.#sizeOf(block) - size);
    this.#setSize(block, size);
  }

  /** The block after it must be in use. */
  #trim(block, size) {
    if (this.#sizeOf(block) === size) return;
    this.#split(block, size);
    this.#list(block + size);
  }

  #absorbNext(block) {
    const after = block + this.#sizeOf(block);
    if (!this.#isFree(after)) return;
    this.#unlist(after);
    this.#setSize(block, this.#sizeOf(block) + this.#sizeOf(after));
  }

  /** The size is rounded up to the next list, so that any block there will do. */
  #takeFit(size) {
    const { words, state } = this;
    const list = listOf(size + ((1 << shiftOf(size)) - 1) * GRAIN);
    let first = list >> SECOND_BITS;
    let seconds = words[state + SECOND_MAPS + first] & (-1 << (list % SECONDS));
    if (seconds === 0) {
      const firsts = words[state + FIRST_MAP] & (-2 << first);
      if (firsts === 0) return NULL;
      first = lowestBit(firsts);
      seconds = words[state + SECOND_MAPS + first];
    }
    const block = words[state + HEADS + first * SECONDS + lowestBit(seconds)];
    this.#unlist(block);
    return block;
  }

  #list(block) {
    const { words, state } = this;
    const list = listOf(this.#sizeOf(block));
    const head = words[state + HEADS + list];
    words[block + SIZE] |= FREE;
    words[block + NEXT] = head;
    words[block + PREVIOUS] = NULL;
    if (head !== NULL) words[head + PREVIOUS] = block;
    words[state + HEADS + list] = block;
    words[state + SECOND_MAPS + (list >> SECOND_BITS)] |= 1 << (list % SECONDS);
    words[state + FIRST_MAP] |= 1 << (list >> SECOND_BITS);
  }

  #unlist(block) {
    const { words, state } = this;
    const list = listOf(this.#sizeOf(block));
    const next = words[block + NEXT];
    const previous = words[block + PREVIOUS];
    words[block + SIZE] &= ~FREE;
    if (next !== NULL) words[next + PREVIOUS] = previous;
    words[previous === NULL ? state + HEADS + list : previous + NEXT] = next;
    if (words[state + HEADS + list] !== NULL) return;
    const seconds = (words[state + SECOND_MAPS + (list >> SECOND_BITS)] &= ~(
      1 <<
      (list % SECONDS)
    ));
    if (seconds === 0) words[state + FIRST_MAP] &= ~(1 << (list >> SECOND_BITS));
  }

  /** One block, in no list yet, and then the header of an empty one that is never free. */
  #newPool() {
    const pool = this.pages.alloc(POOL_BYTES, GRAIN * WORD_BYTES);
    if (pool === NULL) return NULL;
    const block = pool + GRAIN;
    this.words[this.state + POOLS]++;
    this.words[block + BEFORE] = NULL;
    this.words[block + POOL_SIZE + SIZE] = 0;
    this.#setSize(block, POOL_SIZE);
    return block;
  }

  #freePool(block) {
    this.words[this.state + POOLS]--;
    this.pages.free(block - GRAIN, POOL_BYTES, GRAIN * WORD_BYTES);
  }
}

export default {
  name: 'tlsf',
  threadSafe: false,
  stateWords: HEADS + FIRSTS * SECONDS,
  create: (context) => new Tlsf(context),
};
