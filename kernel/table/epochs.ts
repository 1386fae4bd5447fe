/*
 * Tells writers when no reader can still be inside a block that they have unlinked.
 *
 * A reader pins the clock's value in its own slot before it follows any link. A writer unlinks a
 * block, and then stamps it with the clock, which it advances. A reader whose pin is later than
 * the stamp started after the unlinking, and so can't reach the block.
 *
 *   a cache line for the clock, then one for each thread's pin
 */
import { ThreadLocal } from '../base/thread-local';

const LINE_BYTES: u32 = 64;

/** The clock moves in twos and pins are odd, so no pin is ever IDLE. Both wrap. */
const IDLE = 0;
const TICK = 2;

let clock: usize = 0;
let threadCount: u32 = 0;
let ownPin: usize = 0;

function pinOf(thread: u32): usize {
  return clock + (thread + 1) * LINE_BYTES;
}

export function setEpochs(state: usize, threads: u32, thread: u32): void {
  clock = state;
  threadCount = threads;
  ownPin = pinOf(thread);
}

export function pin(): void {
  atomic.store<i32>(ownPin, atomic.load<i32>(clock) | 1);
  // On ARM a plain load may pass an atomic store, but not an atomic load that follows the store.
  ThreadLocal.sink(atomic.load<u32>(ownPin));
}

export function unpin(): void {
  atomic.store<i32>(ownPin, IDLE);
}

/** Call after the unlinking. */
export function stamp(): i32 {
  return atomic.add<i32>(clock, TICK) | 1;
}

export function hasPassed(stamped: i32): bool {
  for (let thread: u32 = 0; thread < threadCount; thread++) {
    const pinned = atomic.load<i32>(pinOf(thread));
    if (pinned !== IDLE && pinned - stamped <= 0) return false;
  }
  return true;
}
