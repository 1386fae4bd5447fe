/*
 * Prefix search, in byte order. It goes down to the lower bound, and then walks to the right. A
 * bucket is unordered, so each one on the way is scanned whole: a page costs its own size, plus
 * at most two buckets.
 */
import { compare, ID, LENGTH, type Packed, sharedBytes } from '../codec/packed.js';
import { NULL } from '../memory/heap.js';
import { endSlot, firstSlot, SLOT_RECORD, SLOT_WORDS } from './bucket.js';
import { DEPTH, EDGE_COUNT, edgeOf, EDGES, isNode, type Link, NO_LINK, SAMPLE } from './node.js';

export interface SearchQuery {
  readonly prefix: Packed;
  /** A record that has the prefix, to continue after; or NULL. */
  readonly after: Packed;
  readonly limit: number;
}

/** A node on the way down, and the next of its edges to visit. */
interface Frame {
  readonly node: Link;
  edge: number;
}

export class Search {
  private readonly found: Packed[] = [];
  private readonly path: Frame[] = [];
  private readonly prefixBytes: number;

  constructor(
    private readonly words: Int32Array,
    private readonly query: SearchQuery,
    private readonly visibleIds: number,
  ) {
    this.prefixBytes = words[query.prefix + LENGTH];
  }

  /** The caller keeps the epoch pinned. */
  run(root: Link): Packed[] {
    const { words, path } = this;
    this.seek(root);
    while (path.length > 0 && this.found.length < this.query.limit) {
      const frame = path[path.length - 1];
      const depth = words[frame.node + DEPTH];
      // Above the end of the prefix, every other edge leads away from it.
      if (depth < this.prefixBytes) break;
      if (frame.edge === EDGE_COUNT) {
        path.pop();
        continue;
      }
      const link = words[frame.node + EDGES + frame.edge++] as Link;
      if (isNode(link)) path.push({ node: link, edge: 0 });
      else if (link !== NO_LINK) this.collect(link, depth, false);
    }
    return this.found;
  }

  private seek(root: Link): void {
    const { words } = this;
    const bound = this.query.after === NULL ? this.query.prefix : this.query.after;
    let link = root;
    let checkedBytes = 0;
    while (isNode(link)) {
      const depth = words[link + DEPTH];
      const sample = words[link + SAMPLE] as Packed;
      const shared = sharedBytes(words, bound, sample, checkedBytes, depth);
      if (shared < depth) {
        // The bound leaves the compressed path, so all keys below are on the same side of it.
        const isAhead = compare(words, sample, bound, shared) > 0;
        if (isAhead && shared >= this.prefixBytes) this.path.push({ node: link, edge: 0 });
        return;
      }
      const edge = edgeOf(words, bound, depth);
      this.path.push({ node: link, edge: edge + 1 });
      link = words[link + EDGES + edge] as Link;
      checkedBytes = depth;
    }
    if (link !== NO_LINK) this.collect(link, checkedBytes, true);
  }

  /** Adds the bucket's smallest keys. They share `knownBytes` with each other and the bound. */
  private collect(bucket: Link, knownBytes: number, isBounded: boolean): void {
    const { words } = this;
    const wanted = this.query.limit - this.found.length;
    const order = (left: Packed, right: Packed): number => compare(words, left, right, knownBytes);
    let best: Packed[] = [];
    let worst = NULL as Packed;
    for (let slot = firstSlot(bucket); slot < endSlot(bucket); slot += SLOT_WORDS) {
      const record = words[slot + SLOT_RECORD] as Packed;
      if (record === NULL || words[record + ID] >>> 0 >= this.visibleIds) continue;
      if (isBounded && !this.isInRange(record, knownBytes)) continue;
      if (worst !== NULL && order(record, worst) > 0) continue;
      if (best.push(record) < 2 * wanted) continue;
      best = best.sort(order).slice(0, wanted);
      worst = best[wanted - 1];
    }
    this.found.push(...best.sort(order).slice(0, wanted));
  }

  private isInRange(record: Packed, knownBytes: number): boolean {
    const { words, prefixBytes } = this;
    const { prefix, after } = this.query;
    if (sharedBytes(words, record, prefix, knownBytes, prefixBytes) < prefixBytes) return false;
    return after === NULL || compare(words, record, after, knownBytes) > 0;
  }
}
