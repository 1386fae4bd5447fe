/*
 * An inner node of the trie. Every key below it has the same first `depth` bytes, and the next
 * byte picks the edge. Those bytes are not stored: any record below, the sample, has them. So a
 * compressed path costs nothing, and splitting one changes no existing node.
 *
 *   0 depth | 1 sample | 2 link for the key that ends here | 3..258 a link for each next byte
 *
 * A link is NULL, or a block's address with a tag in its low four bits: 0 for a node, and the
 * size rank for a bucket.
 */
import { byteAt, LENGTH, type Packed } from '../codec/packed.js';
import { type Brand, CACHE_LINE_WORDS, NULL, WORD_BYTES } from '../memory/heap.js';

export type Link = Brand<number, 'Link'>;

export const NO_LINK = NULL as number as Link;
export const TAG_MASK = CACHE_LINE_WORDS - 1;

export const DEPTH = 0;
export const SAMPLE = 1;
export const EDGES = 2;
export const EDGE_COUNT = 257;
export const NODE_BYTES = (EDGES + EDGE_COUNT) * WORD_BYTES;

export function isNode(link: Link): boolean {
  return (link & TAG_MASK) === 0 && link !== NO_LINK;
}

/** `isNode` as 1 or 0, with no branch: the tag less one, and the link negated, are both negative. */
export function nodeBit(link: Link): number {
  return (((link & TAG_MASK) - 1) & (0 - link)) >>> 31;
}

/** Edges are in byte order: a key that ends comes before all that go on. */
export function edgeOf(words: Int32Array, key: Packed, depth: number): number {
  return depth < words[key + LENGTH] ? byteAt(words, key, depth) + 1 : 0;
}
