/*
 * Fetches cache lines before they are needed. WebAssembly has no prefetch, so they are loaded. The
 * addresses are listed first: the shorter the loop that loads, the more misses overlap.
 */
import { ThreadLocal } from '../base/thread-local';
import { Segment } from './segment';
import { WINDOW_KEYS, Work } from './work';

const STRIDE: u32 = 4;

/** Decoding and comparing read a little past a cell's end, so that line is fetched too. */
const PAST_CELL_BYTES: u32 = 8;

export class Ahead {
  @inline static want(index: u32, address: usize): void {
    store<usize>(Work.wanted(index), address);
  }

  static fetch(count: u32): void {
    for (let index = count; index < count + STRIDE; index++) Ahead.want(index, 0);
    let touched: u32 = 0;
    for (let at = Work.wanted(0), end = Work.wanted(count); at < end; at += STRIDE * 4) {
      touched ^= load<u8>(load<usize>(at)) ^ load<u8>(load<usize>(at, 4));
      touched ^= load<u8>(load<usize>(at, 8)) ^ load<u8>(load<usize>(at, 12));
    }
    ThreadLocal.sink(touched);
  }
}

/** Finds the first `count` cells of the window, whose rows are known, and fetches their bytes. */
export function fetchCells(count: u32): void {
  for (let number: u32 = 0; number < count; number++) {
    Ahead.want(number, changetype<usize>(Work.cell(number).row));
  }
  Ahead.fetch(count);
  for (let number: u32 = 0; number < count; number++) {
    const cell = Work.cell(number);
    cell.readRow();
    Ahead.want(2 * number, cell.start);
    Ahead.want(2 * number + 1, cell.start + cell.sizeBytes + PAST_CELL_BYTES);
  }
  Ahead.fetch(2 * count);
}

/** Makes the window's cells those of the entries from `first` on. Returns how many it holds. */
export function fetchEntries(segment: Segment, first: u32, end: u32): u32 {
  const count = min(end - first, WINDOW_KEYS);
  for (let number: u32 = 0; number < count; number++) {
    Work.cell(number).index = Work.entry(first + number).index;
    Work.cell(number).takeRow(segment);
  }
  fetchCells(count);
  return count;
}
