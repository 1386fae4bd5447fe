/*
 * An inner node of the trie. Every key below it has the same first `depth` bytes, and the next
 * byte picks the edge. Those bytes are not stored: any record below, the sample, has them. So a
 * compressed path costs nothing, and splitting one changes no existing node.
 *
 *   0 depth | 4 sample | 8 anchor | 12 link for the key that ends here | 16.. one for each byte
 */
import { byteAt } from '../base/ascii';
import { Check } from '../base/check';
import { Key } from '../base/key';
import { Holder, isNode, Link, NODE_TAG } from './link';
import { Record } from './record';

export const EDGE_COUNT: u32 = 257;

@unmanaged
export class Node {
  depth: u32;
  sample: Record;
  /** A whole record below it, for the buckets that are too small to have their own; or none. */
  anchor: Record;

  @inline static at(link: Link): Node {
    Check.that(isNode(link));
    return changetype<Node>(link - NODE_TAG);
  }

  @inline get link(): Link {
    return changetype<u32>(this) + NODE_TAG;
  }

  @inline holderAt(edge: u32): Holder {
    Check.that(edge < EDGE_COUNT);
    return changetype<usize>(this) + offsetof<Node>() + edge * sizeof<Link>();
  }

  @inline linkAt(edge: u32): Link {
    return load<Link>(this.holderAt(edge));
  }

  /** Edges are in byte order: a key that ends comes before all that go on. */
  @inline edgeOf(key: Key): u32 {
    const depth = this.depth;
    return select<u32>(byteAt(key.start + min(depth, key.length)) + 1, 0, depth < key.length);
  }

  @inline holderOf(key: Key): Holder {
    return this.holderAt(this.edgeOf(key));
  }
}

export const NO_NODE = changetype<Node>(0);
export const NODE_BYTES = <u32>(offsetof<Node>() + EDGE_COUNT * sizeof<Link>());
