/*
 * One thread's own state. All instances over a heap share its static data, so each is given a block.
 *
 *   a word that prefetches end in | the lists | room for one operation's work
 */
import { THREAD_LOCAL_BYTES, ListName } from '../../src/table/wasm/contract';
import { Check } from './check';
import { Elements } from './key';

const SINK: u32 = 0;
const LISTS: u32 = SINK + 32;
const LIST_BYTES: u32 = 32;
const WORK: u32 = 512;

let threadLocal: usize = 0;

export function setThreadLocal(block: usize): void {
  Check.that(offsetof<Elements>() <= LIST_BYTES && LISTS + ListName.Count * LIST_BYTES <= WORK);
  threadLocal = block;
}

export function listNamed(name: ListName): Elements {
  return changetype<Elements>(threadLocal + LISTS + name * LIST_BYTES);
}

export class ThreadLocal {
  /** `sizeBytes` of the room for work, at an offset that its users have agreed on. */
  @inline static work(offset: u32, sizeBytes: u32): usize {
    Check.that(WORK + offset + sizeBytes <= <u32>THREAD_LOCAL_BYTES);
    return threadLocal + WORK + offset;
  }

  /** Keeps the loads before it from passing those after it. AssemblyScript can't emit a plain fence. */
  @inline static fence(): void {
    atomic.xchg<u32>(threadLocal + SINK, 0);
  }

  /** Takes the loads that are made only to fetch a cache line, so that they are not optimised out. */
  @inline static sink(value: u32): void {
    store<u32>(threadLocal + SINK, value);
  }
}
