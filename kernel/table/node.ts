/*
 * An inner node of the trie. Every key below it has the same first `depth` bytes, its path, and the
 * next byte picks the edge. The path is the start of a blob, which other nodes may use too, so
 * splitting a compressed path changes no existing node. A node lives as long as its segment.
 *
 *   0 depth | 4 path | 8 parent | 12 link for the key that ends here | 16.. one for each byte
 */
import { byteAt } from '../base/ascii';
import { Check } from '../base/check';
import { Key } from '../base/key';
import { List } from '../base/list';
import { BlobRef } from './blobs';
import { Holder, isNode, Link, NODE_TAG } from './link';

export const EDGE_COUNT: u32 = 257;

@unmanaged
export class Node {
  depth: u32;
  path: BlobRef;
  /** It is set and used only while an image is being loaded. */
  parent: Node;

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

/** A node on the way down, and the next of its edges to visit. A walk keeps a list of them. */
@unmanaged
export class Frame {
  node: Node;
  edge: u32;

  static push(frames: List, node: Node, edge: u32): void {
    frames.pushWord(changetype<u32>(node));
    frames.pushWord(edge);
  }

  static last(frames: List): Frame {
    return changetype<Frame>(frames.end - offsetof<Frame>());
  }

  static pop(frames: List): void {
    frames.length -= <u32>offsetof<Frame>();
  }
}
