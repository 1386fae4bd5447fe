import { type Address, NULL } from '../memory/heap.js';
import { blockOf, NEXT_RETIRED, rankBytes, rankOf, STAMP } from './bucket.js';
import type { TableMemory } from './context.js';
import type { Epochs } from './epochs.js';
import { type Link, NO_LINK } from './node.js';

/*
 *   0 oldest | 1 newest
 */
const OLDEST = 0;
const NEWEST = 1;

/** Replaced buckets that readers may still be in, queued through words that readers never load. */
export class RetiredBuckets {
  static readonly STATE_WORDS = 2;

  constructor(
    private readonly words: Int32Array,
    private readonly state: Address,
    private readonly memory: TableMemory,
    private readonly epochs: Epochs,
  ) {}

  /** The bucket must already be unlinked. */
  add(bucket: Link): void {
    const { words, state } = this;
    words[blockOf(bucket) + STAMP] = this.epochs.stamp();
    words[blockOf(bucket) + NEXT_RETIRED] = NULL;
    if (words[state + OLDEST] === NO_LINK) words[state + OLDEST] = bucket;
    else words[blockOf(words[state + NEWEST] as Link) + NEXT_RETIRED] = bucket;
    words[state + NEWEST] = bucket;
  }

  /** Frees the buckets that no reader can be in. */
  reclaim(): void {
    for (let bucket = this.oldest; bucket !== NO_LINK; bucket = this.oldest) {
      if (!this.epochs.hasPassed(this.words[blockOf(bucket) + STAMP])) return;
      this.memory.disown(rankBytes(rankOf(bucket)));
      this.freeOldest();
    }
  }

  deinit(): void {
    while (this.oldest !== NO_LINK) this.freeOldest();
  }

  private get oldest(): Link {
    return this.words[this.state + OLDEST] as Link;
  }

  private freeOldest(): void {
    const bucket = this.oldest;
    this.words[this.state + OLDEST] = this.words[blockOf(bucket) + NEXT_RETIRED];
    this.memory.free(blockOf(bucket), rankBytes(rankOf(bucket)));
  }
}
