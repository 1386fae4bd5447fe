/*
 * The strings themselves, as packed strings end to end in a list of chunks. A record never moves
 * and lives as long as its table, so an address of one needs no protection.
 *
 *   state:  0 newest chunk | 1 cursor | 2 end
 *   chunk:  0 previous chunk | 1 size in bytes | ...records
 */
import { DATA, dataWords, ID, LENGTH, type Packed } from '../codec/packed.js';
import { type Address, alignUp, KIB, NULL, PAGE_BYTES, WORD_BYTES } from '../memory/heap.js';
import type { TableMemory } from './context.js';

const NEWEST = 0;
const CURSOR = 1;
const END = 2;

const PREVIOUS = 0;
const SIZE_BYTES = 1;
const CHUNK_HEADER_WORDS = 2;

const FIRST_CHUNK_BYTES = 512;
const USUAL_CHUNK_BYTES = 16 * KIB;

/** A chunk has room for several records like the one that needed it, which bounds the waste. */
const RECORDS_PER_CHUNK = 8;
const MAX_SPARE_BYTES = 512 * KIB;

export class Records {
  static readonly STATE_WORDS = 3;

  constructor(
    private readonly words: Int32Array,
    private readonly state: Address,
    private readonly memory: TableMemory,
  ) {}

  /** Copies the key. The record's id is left to the caller. */
  add(key: Packed): Packed {
    const { words, state } = this;
    const lastWord = dataWords(words[key + LENGTH]);
    const sizeWords = DATA - ID + lastWord;
    if (words[state + END] - words[state + CURSOR] < sizeWords) this.addChunk(sizeWords);
    const record = (words[state + CURSOR] - ID) as Packed;
    words[state + CURSOR] += sizeWords;
    for (let at = LENGTH; at <= lastWord; at++) words[record + at] = words[key + at];
    return record;
  }

  deinit(): void {
    for (let chunk = this.words[this.state + NEWEST] as Address; chunk !== NULL;) {
      const previous = this.words[chunk + PREVIOUS] as Address;
      this.memory.free(chunk, this.words[chunk + SIZE_BYTES]);
      chunk = previous;
    }
  }

  private addChunk(recordWords: number): void {
    const { words, state } = this;
    const previous = words[state + NEWEST];
    const doubled = previous === NULL ? FIRST_CHUNK_BYTES : 2 * words[previous + SIZE_BYTES];
    const neededBytes = (CHUNK_HEADER_WORDS + recordWords) * WORD_BYTES;
    const roomyBytes = Math.min(neededBytes * RECORDS_PER_CHUNK, neededBytes + MAX_SPARE_BYTES);
    let sizeBytes = Math.min(doubled, USUAL_CHUNK_BYTES);
    if (roomyBytes > sizeBytes) sizeBytes = alignUp(roomyBytes, PAGE_BYTES);

    const chunk = this.memory.alloc(sizeBytes, false);
    words[chunk + PREVIOUS] = previous;
    words[chunk + SIZE_BYTES] = sizeBytes;
    words[state + NEWEST] = chunk;
    words[state + CURSOR] = chunk + CHUNK_HEADER_WORDS;
    words[state + END] = chunk + sizeBytes / WORD_BYTES;
    this.memory.adopt(sizeBytes);
  }
}
