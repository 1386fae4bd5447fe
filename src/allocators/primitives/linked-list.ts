import { type Address, NULL } from './heap.js';

/*
 * A doubly linked list through the first two words of its items. `head` is the address of the word
 * that holds the first item.
 *
 *   0 previous | 1 next
 */
const PREVIOUS = 0;
const NEXT = 1;

export const LINK_WORDS = 2;

export function nextItem(words: Int32Array, item: Address): Address {
  return words[item + NEXT] as Address;
}

export function pushItem(words: Int32Array, head: number, item: Address): void {
  const first = words[head];
  words[item + PREVIOUS] = NULL;
  words[item + NEXT] = first;
  if (first !== NULL) words[first + PREVIOUS] = item;
  words[head] = item;
}

export function removeItem(words: Int32Array, head: number, item: Address): void {
  const previous = words[item + PREVIOUS];
  const next = words[item + NEXT];
  words[previous === NULL ? head : previous + NEXT] = next;
  if (next !== NULL) words[next + PREVIOUS] = previous;
}
