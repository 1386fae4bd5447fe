// A bump allocator. It hands out a chunk from front to back, and frees it with its last block.
import { Allocator, NULL, WORD_BYTES } from 'internd/allocators';

const CHUNK_BYTES = 65_536;
const CHUNK_WORDS = CHUNK_BYTES / WORD_BYTES;
const isLarge = (size, align) => size + align > CHUNK_BYTES / 4;

// The state has the next free word. A chunk starts at a multiple of its size, with a count of its blocks.
class Bump extends Allocator {
  constructor({ heap, state, pages }) {
    super();
    Object.assign(this, { heap, words: heap.words, next: state, pages });
  }

  alloc(size, align, zeroed) {
    if (isLarge(size, align)) return this.pages.alloc(size, align, zeroed);
    const { words, next } = this;
    const [length, step] = [Math.ceil(size / WORD_BYTES) || 1, align / WORD_BYTES];
    if (words[next] === NULL || (words[next] % CHUNK_WORDS) + step + length >= CHUNK_WORDS) {
      const chunk = this.pages.alloc(CHUNK_BYTES, CHUNK_BYTES);
      if (chunk === NULL) return NULL;
      words[chunk] = 0;
      words[next] = chunk + 1;
    }
    const block = Math.ceil(words[next] / step) * step;
    words[next] = block + length;
    words[block & -CHUNK_WORDS]++;
    if (zeroed) this.heap.fill(block, size, 0);
    return block;
  }

  resize() {
    return false;
  }

  free(block, size, align) {
    if (isLarge(size, align)) return this.pages.free(block, size, align);
    const chunk = block & -CHUNK_WORDS;
    if (--this.words[chunk] > 0) return;
    if ((this.words[this.next] & -CHUNK_WORDS) === chunk) this.words[this.next] = NULL;
    this.pages.free(chunk, CHUNK_BYTES, CHUNK_BYTES);
  }
}

export default {
  name: 'bump',
  threadSafe: false,
  stateWords: 1,
  create: (context) => new Bump(context),
};
