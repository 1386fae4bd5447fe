/*
 * From ids to records. A segment is one page of record addresses. Counting segments from 1,
 * directory k lists segments 2^k up to 2^(k+1), so the index grows without moving anything, and
 * readers need no protection. They ask only for ids below a count that they loaded atomically.
 *
 *   state: the address of each directory
 */
import type { Packed } from '../codec/packed.js';
import {
  type Address,
  NULL,
  PAGE_BYTES,
  PAGE_SHIFT,
  PAGE_WORDS,
  WORD_BYTES,
} from '../memory/heap.js';
import type { TableMemory } from './context.js';

const DIRECTORY_COUNT = 32 - PAGE_SHIFT + 1;

function segmentNumber(id: number): number {
  return (id >>> PAGE_SHIFT) + 1;
}

function levelOf(segment: number): number {
  return 31 - Math.clz32(segment);
}

export class IdIndex {
  static readonly STATE_WORDS = DIRECTORY_COUNT;

  constructor(
    private readonly words: Int32Array,
    private readonly state: Address,
    private readonly memory: TableMemory,
  ) {}

  get(id: number): Packed {
    return this.words[this.entryOf(id)] as Packed;
  }

  /** Makes room for the next id, so that `set` can't fail. */
  reserve(id: number): void {
    if ((id & (PAGE_WORDS - 1)) !== 0) return;
    const level = levelOf(segmentNumber(id));
    this.ensure(this.state + level, WORD_BYTES << level, true);
    this.ensure(this.segmentHolder(id), PAGE_BYTES, false);
  }

  set(id: number, record: Packed): void {
    this.words[this.entryOf(id)] = record;
  }

  deinit(): void {
    const { words } = this;
    for (let level = 0; level < DIRECTORY_COUNT; level++) {
      const directory = words[this.state + level] as Address;
      if (directory === NULL) return;
      for (let at = directory; at < directory + (1 << level) && words[at] !== NULL; at++) {
        this.memory.free(words[at] as Address, PAGE_BYTES);
      }
      this.memory.free(directory, WORD_BYTES << level);
    }
  }

  private segmentHolder(id: number): number {
    const segment = segmentNumber(id);
    const level = levelOf(segment);
    return this.words[this.state + level] + segment - (1 << level);
  }

  private entryOf(id: number): number {
    return this.words[this.segmentHolder(id)] + (id & (PAGE_WORDS - 1));
  }

  private ensure(holder: number, sizeBytes: number, zeroed: boolean): void {
    if (this.words[holder] !== NULL) return;
    this.words[holder] = this.memory.alloc(sizeBytes, zeroed);
    this.memory.adopt(sizeBytes);
  }
}
