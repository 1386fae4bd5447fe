/*
 * Sorts more rows than fit in memory.
 *
 * Rows are gathered into runs. Each run is sorted and written to a temporary file, as pages of whole
 * rows. To merge the runs, the pages of all are read in the order of their first keys, a batch at a
 * time. No unread row has a key below the next page's first, so the batch is sorted and given out
 * up to that key. The rest, at most a page of each run, joins the next batch.
 */
import { setImmediate } from 'node:timers/promises';
import { MIB } from '../../allocators/primitives/heap.js';
import { TemporaryFile } from '../../formats/temporary-file.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { firstRowFrom, KEY, rowEnd, type Rows, STRING, WordBuffer } from './rows.js';

const RUN_BYTES = 8 * MIB;
const PAGES_PER_RUN = 512;
const MIN_BATCH_PAGES = 64;

/** The lengths of this many rows are read before any is copied, so that their cache misses overlap. */
const WINDOW_ROWS = 64;

const DIGIT_BITS = 12;
const DIGITS = 1 << DIGIT_BITS;

/** Writes a pair for each row: its key, and where it starts. Returns the words that they take. */
function writePairs(rows: Rows, pairs: Uint32Array): number {
  let to = 0;
  for (let row = 0; row < rows.length; row = rowEnd(rows, row)) {
    pairs[to++] = rows[row + KEY];
    pairs[to++] = row;
  }
  return to;
}

function isSorted(pairs: Uint32Array): boolean {
  for (let at = 2; at < pairs.length; at += 2) if (pairs[at] < pairs[at - 2]) return false;
  return true;
}

/** The bits in which the keys are not all the same. */
function differingBits(pairs: Uint32Array): number {
  let bits = 0;
  for (let at = 0; at < pairs.length; at += 2) bits |= pairs[at] ^ pairs[0];
  return bits;
}

/** Moves the pairs into the order of one digit of their keys, keeping ties in order. */
function sortByDigit(from: Uint32Array, to: Uint32Array, shift: number): void {
  const starts = new Uint32Array(DIGITS + 1);
  for (let at = 0; at < from.length; at += 2)
    starts[((from[at] >>> shift) & (DIGITS - 1)) + 1] += 2;
  for (let digit = 1; digit < DIGITS; digit++) starts[digit] += starts[digit - 1];
  for (let at = 0; at < from.length; at += 2) {
    const digit = (from[at] >>> shift) & (DIGITS - 1);
    const target = starts[digit];
    starts[digit] = target + 2;
    to[target] = from[at];
    to[target + 1] = from[at + 1];
  }
}

/** A radix sort of rows in memory, which keeps its buffers from one call to the next. */
class RadixSort {
  private readonly pairs = new WordBuffer();
  private readonly otherPairs = new WordBuffer();
  private readonly result = new WordBuffer();

  /** The result is good until the next call. It is `rows` itself if those are in order. */
  sort(rows: Rows): Rows {
    const room = this.pairs.reset(2 * Math.ceil(rows.length / STRING));
    let pairs = room.subarray(0, writePairs(rows, room));
    if (isSorted(pairs)) return rows;
    let spare = this.otherPairs.reset(pairs.length);
    const differing = differingBits(pairs);
    for (let shift = 0; shift < 32 && differing >>> shift !== 0; shift += DIGIT_BITS) {
      sortByDigit(pairs, spare, shift);
      [pairs, spare] = [spare, pairs];
    }
    return gather(rows, pairs, this.result.reset(rows.length));
  }
}

/** Copies the rows into the order of the pairs. */
function gather(rows: Rows, pairs: Uint32Array, result: Rows): Rows {
  const ends = new Uint32Array(2 * WINDOW_ROWS);
  let to = 0;
  for (let first = 1; first < pairs.length; first += ends.length) {
    const stop = Math.min(pairs.length, first + ends.length);
    for (let at = first; at < stop; at += 2) ends[at - first] = rowEnd(rows, pairs[at]);
    for (let at = first; at < stop; at += 2) {
      const end = ends[at - first];
      for (let from = pairs[at]; from < end; from++) result[to++] = rows[from];
    }
  }
  return result;
}

interface Page {
  readonly firstKey: number;
  /** In bytes, from the start of the temporary file. */
  readonly position: number;
  readonly words: number;
}

export class ExternalSort {
  private readonly held = new WordBuffer();
  private readonly radix = new RadixSort();
  private readonly pages: Page[] = [];
  private file: TemporaryFile | undefined;
  private runs = 0;

  constructor(private readonly runBytes = RUN_BYTES) {}

  /** Copies the rows. */
  add(rows: Rows): void {
    this.held.extend(rows.length).set(rows);
    if (this.held.length * WORD_BYTES >= this.runBytes) this.spill();
  }

  /**
   * All the rows in the order of their keys, as blocks that are each good until the next is asked
   * for. It can be called again, but no row may be added after it.
   */
  async *sorted(): AsyncGenerator<Rows> {
    const { file } = this;
    if (!file) {
      yield this.radix.sort(this.held.content);
      return;
    }
    if (this.held.length > 0) this.spill();
    const pages = this.pages.sort((left, right) => left.firstKey - right.firstKey);
    const batchWords = Math.max(MIN_BATCH_PAGES, 2 * this.runs) * this.pageWords;
    const batch = new WordBuffer();
    for (let next = 0; next < pages.length;) {
      const fullLength = batch.length + batchWords;
      for (; next < pages.length && batch.length < fullLength; next++)
        file.readInto(batch.extend(pages[next].words), pages[next].position);
      const rows = this.radix.sort(batch.content);
      const end = firstRowFrom(rows, (pages.at(next)?.firstKey ?? Infinity) + 1);
      yield rows.subarray(0, end);
      batch.reset(rows.length - end).set(rows.subarray(end));
      // Signals are handled only between turns of the event loop.
      await setImmediate();
    }
  }

  /** Frees the file. The rows can't be read after it. */
  close(): void {
    this.file?.close();
    this.file = undefined;
  }

  private get pageWords(): number {
    return Math.ceil(this.runBytes / PAGES_PER_RUN / WORD_BYTES);
  }

  private spill(): void {
    const rows = this.radix.sort(this.held.content);
    const start = (this.file ??= new TemporaryFile()).append(rows);
    for (let first = 0, end = 0; first < rows.length; first = end) {
      const fullEnd = Math.min(rows.length, first + this.pageWords);
      while (end < fullEnd) end = rowEnd(rows, end);
      const position = start + first * WORD_BYTES;
      this.pages.push({ firstKey: rows[first + KEY], position, words: end - first });
    }
    this.held.length = 0;
    this.runs++;
  }
}
