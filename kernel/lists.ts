/* The host's handle on a list. */
import { Elements } from './base/key';
import { List } from './base/list';

export function listData(list: List): usize {
  return list.data;
}

export function listLength(list: List): u32 {
  return list.length;
}

/** Keeps what fits. Returns where the data is now. */
export function resizeList(list: List, lengthBytes: u32): usize {
  list.reserve(lengthBytes - min(lengthBytes, list.length));
  list.length = lengthBytes;
  return list.data;
}

export function reserveList(list: List, extraBytes: u32): void {
  list.reserve(extraBytes);
}

export function freeList(list: List): void {
  list.deinit();
}

export function keyCount(keys: Elements): u32 {
  return keys.count;
}

export function pushKey(keys: Elements, start: usize, length: u32): void {
  keys.pushKey(start, length);
}
