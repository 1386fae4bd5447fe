/*
 * Shows, in bounded memory, that no string of a table comes twice.
 *
 * Each string has a fingerprint: two 32-bit hashes. The fingerprints are dealt into partitions by
 * their first bits, and a partition's page goes to a temporary file when it is full. Equal fingerprints
 * are in the same partition, so each is searched alone, with a hash table.
 */
import { randomInt } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { TemporaryFile } from '../../formats/temporary-file.js';
import { MISSING } from '../../wire/wire.js';
import { LENGTH, rowEnd, type Rows, WordBuffer } from './rows.js';

const PARTITION_BITS = 8;
const PARTITIONS = 1 << PARTITION_BITS;
const PAGE_WORDS = 4096;

/** The seeds differ in each process, so no table is always one whose hashes collide. */
const FIRST = { seed: randomInt(2 ** 30), multiplier: 0x9e3779b1 | 0 };
const SECOND = { seed: randomInt(2 ** 30), multiplier: 0x85ebca6b | 0 };

/** Of the string of the row that starts at `row` and ends at `end`. */
export function hashOf(rows: Rows, row: number, end: number, { seed, multiplier } = FIRST): number {
  let hash = seed;
  for (let at = row + LENGTH; at < end; at++) {
    hash = Math.imul(hash ^ rows[at], multiplier);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** `slots` is zeroed, and its length is a power of two. A slot holds the end of a pair in `pairs`. */
function hasEqualPairs(pairs: Uint32Array, slots: Uint32Array): boolean {
  const mask = slots.length - 1;
  for (let at = 0; at < pairs.length; at += 2) {
    let slot = pairs[at + 1] & mask;
    for (let end; (end = slots[slot]) !== 0; slot = (slot + 1) & mask)
      if (pairs[end - 2] === pairs[at] && pairs[end - 1] === pairs[at + 1]) return true;
    slots[slot] = at + 2;
  }
  return false;
}

export class Fingerprints {
  /** A page for each partition, and how many of its words are used. */
  private readonly pages: Uint32Array;
  private readonly used = new Int32Array(PARTITIONS);
  /** For each partition, where its full pages are in the file. */
  private readonly spilled = Array.from({ length: PARTITIONS }, (): number[] => []);
  private file: TemporaryFile | undefined;

  constructor(private readonly pageWords = PAGE_WORDS) {
    this.pages = new Uint32Array(PARTITIONS * pageWords);
  }

  add(rows: Rows): void {
    const { pages, used, pageWords } = this;
    for (let row = 0, end; row < rows.length; row = end) {
      end = rowEnd(rows, row);
      if (rows[row + LENGTH] === MISSING) continue;
      const first = hashOf(rows, row, end, FIRST);
      const partition = first >>> (32 - PARTITION_BITS);
      const at = partition * pageWords + used[partition];
      pages[at] = first;
      pages[at + 1] = hashOf(rows, row, end, SECOND);
      if ((used[partition] += 2) === pageWords) this.spill(partition);
    }
  }

  /** False if the strings all differ. True if they may not, since fingerprints can collide. */
  async hasRepeat(): Promise<boolean> {
    const [pairs, slots] = [new WordBuffer(), new WordBuffer()];
    const mostPages = 16 + (4 * this.spilled.flat().length) / PARTITIONS;
    for (let partition = 0; partition < PARTITIONS; partition++) {
      // Only a string that comes very often makes one partition far larger than the rest.
      if (this.spilled[partition].length > mostPages) return true;
      const page = this.pageOf(partition);
      pairs.reset(page.length).set(page);
      for (const position of this.spilled[partition])
        this.file?.readInto(pairs.extend(this.pageWords), position);
      const slotCount = 2 ** Math.ceil(Math.log2(pairs.length + 1));
      if (hasEqualPairs(pairs.content, slots.reset(slotCount).fill(0))) return true;
      // Signals are handled only between turns of the event loop.
      if (this.file) await setImmediate();
    }
    return false;
  }

  close(): void {
    this.file?.close();
    this.file = undefined;
  }

  private pageOf(partition: number): Uint32Array {
    const start = partition * this.pageWords;
    return this.pages.subarray(start, start + this.used[partition]);
  }

  private spill(partition: number): void {
    const page = this.pageOf(partition);
    this.spilled[partition].push((this.file ??= new TemporaryFile()).append(page));
    this.used[partition] = 0;
  }
}
