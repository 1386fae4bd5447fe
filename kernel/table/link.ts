/*
 * A link is 0, or a block's address with a tag in its low bits: 1 for a node, and for a leaf
 * twice its size rank. A holder is the address of a word that holds a link.
 */
export type Link = u32;
export type Holder = usize;

export const NO_LINK: Link = 0;
export const NODE_TAG: u32 = 1;
export const TAG_MASK: u32 = 63;

export function isNode(link: Link): bool {
  return (link & NODE_TAG) !== 0;
}

/** The one store that makes a new block, complete by then, part of the trie. */
export function publish(holder: Holder, link: Link): void {
  atomic.store<Link>(holder, link);
}
