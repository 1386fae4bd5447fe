/*
 * Fetches cache lines before they are needed. WebAssembly has no prefetch, so they are loaded. The
 * addresses are listed first: the shorter the loop that loads, the more misses overlap.
 */
import { ThreadLocal } from '../base/thread-local';
import { Work } from './work';

const STRIDE: u32 = 4;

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
