/*
 * One namespace's strings: a trie from strings to records, and an index from ids to records.
 *
 *     0 ─────── durable ─────── staged ─────── count
 *       visible         in whole        in the batch that
 *                       batches         holds the lock
 *
 * Ids from `durable` on are seen only by writers, and can be revoked. Readers load `durable`
 * before any id, so an id that passes the test was written before it and is final.
 *
 *   header, first cache line, for readers:  0 root link | 1 durable
 *           second, for the writer:  16 lock | 17 count | 18 staged | 19 id limit
 *                                    20 bytes of strings (a 64-bit float) | 22 memory owned
 *                                    26 records | 29 retired buckets
 *           from the third:  32 id index
 */
import { InterndError } from '../codec/errors.js';
import { ID, LENGTH, NO_ID, type Packed } from '../codec/packed.js';
import { MAX_ID } from '../codec/wire.js';
import type { WordList } from '../codec/word-list.js';
import {
  type Address,
  type Brand,
  CACHE_LINE_WORDS,
  floatIndex,
  NULL,
  offset,
  WORD_BYTES,
} from '../memory/heap.js';
import { Mutex } from '../memory/mutex.js';
import { Tally } from '../memory/tally.js';
import { type TableContext, TableMemory } from './context.js';
import { fillGroup, findKeys, groupEnd, hashKeys, keys, locate } from './finder.js';
import { IdIndex } from './id-index.js';
import type { Link } from './node.js';
import { Records } from './records.js';
import { RetiredBuckets } from './retired.js';
import { Search, type SearchQuery } from './search.js';
import { type RecordMaker, Trie } from './trie.js';

const ROOT = 0;
const DURABLE = 1;
const LOCK = CACHE_LINE_WORDS;
const COUNT = LOCK + 1;
const STAGED = LOCK + 2;
const ID_LIMIT = LOCK + 3;
const STRING_BYTES = LOCK + 4;
const OWNED = STRING_BYTES + 2;
const RECORDS = OWNED + Tally.STATE_WORDS;
const RETIRED = RECORDS + Records.STATE_WORDS;
const INDEX = 2 * CACHE_LINE_WORDS;
const HEADER_BYTES = (INDEX + IdIndex.STATE_WORDS) * WORD_BYTES;

if (RETIRED + RetiredBuckets.STATE_WORDS > INDEX) throw new Error('The table header overlaps.');

export type TableAddress = Brand<number, 'TableAddress'>;

/** One thread's handle on a table. All state is in the heap, so handles are cheap and equal. */
export class Table implements RecordMaker {
  private readonly words: Int32Array;
  private readonly header: Address;
  private readonly mutex: Mutex;
  private readonly memory: TableMemory;
  private readonly records: Records;
  private readonly retired: RetiredBuckets;
  private readonly index: IdIndex;
  private readonly trie: Trie;

  constructor(
    private readonly context: TableContext,
    readonly address: TableAddress,
  ) {
    const { heap } = context;
    const { words } = heap;
    const header = address as number as Address;
    this.words = words;
    this.header = header;
    this.mutex = new Mutex(heap, offset(header, LOCK), context.lockCounters);
    this.memory = new TableMemory(context, new Tally(heap, offset(header, OWNED)));
    this.records = new Records(words, offset(header, RECORDS), this.memory);
    this.retired = new RetiredBuckets(words, offset(header, RETIRED), this.memory, context.epochs);
    this.index = new IdIndex(words, offset(header, INDEX), this.memory);
    this.trie = new Trie(words, offset(header, ROOT), this.memory, this.retired);
  }

  static init(context: TableContext, idLimit = MAX_ID + 1): Table {
    const header = TableMemory.alloc(context, HEADER_BYTES, true);
    const table = new Table(context, header as number as TableAddress);
    context.heap.words[header + ID_LIMIT] = idLimit;
    table.memory.adopt(HEADER_BYTES);
    return table;
  }

  /** Gives back everything. No other thread may still use the table. */
  deinit(): void {
    this.memory.disownAll();
    this.trie.deinit();
    this.retired.deinit();
    this.index.deinit();
    this.records.deinit();
    this.memory.free(this.header, HEADER_BYTES);
  }

  get durable(): number {
    return Atomics.load(this.words, this.header + DURABLE) >>> 0;
  }

  get staged(): number {
    return Atomics.load(this.words, this.header + STAGED) >>> 0;
  }

  /** Makes the ids below `count` visible, for good. */
  markDurable(count: number): void {
    Atomics.store(this.words, this.header + DURABLE, count);
  }

  /** What `find` does first; for keys that go straight to `insertAll`. */
  hash(first: Packed, end: Packed): void {
    hashKeys(this.context, first, end);
  }

  /** Gives each key from `first` up to `end` its id, if below `visibleIds`. Returns the misses. */
  find(first: Packed, end: Packed, visibleIds: number): number {
    this.hash(first, end);
    return findKeys(this.context, offset(this.header, ROOT), first, end, visibleIds);
  }

  /** The id must be below `staged`, and not be revoked meanwhile. */
  recordOf(id: number): Packed {
    return this.index.get(id);
  }

  /** Replaces each id with its record, or with NULL. Returns how many ids were not found. */
  resolve(ids: WordList, visibleIds: number): number {
    const { words } = this;
    let misses = 0;
    for (let at = ids.start, end = at + ids.count; at < end; at++) {
      const id = words[at];
      const isVisible = id >>> 0 < visibleIds;
      if (!isVisible && id !== NO_ID) misses++;
      words[at] = isVisible ? this.index.get(id) : NULL;
    }
    return misses;
  }

  search(query: SearchQuery, visibleIds: number): Packed[] {
    this.context.epochs.pin();
    try {
      const root = Atomics.load(this.words, this.header + ROOT) as Link;
      return new Search(this.words, query, visibleIds).run(root);
    } finally {
      this.context.epochs.unpin();
    }
  }

  /** Runs `write` under the writer lock. Everything below must be called from inside it. */
  withLock<T>(write: () => T): T {
    this.mutex.lock();
    try {
      return write();
    } finally {
      Atomics.store(this.words, this.header + STAGED, this.count);
      try {
        this.retired.reclaim();
      } finally {
        this.mutex.unlock();
      }
    }
  }

  get count(): number {
    return this.words[this.header + COUNT] >>> 0;
  }

  get stringBytes(): number {
    return this.context.heap.floats[floatIndex(offset(this.header, STRING_BYTES))];
  }

  /** The id of a key that `find` has hashed, staged or not; or NO_ID. */
  idOf(key: Packed): number {
    const record = this.trie.find(key);
    return record === NULL ? NO_ID : this.words[record + ID];
  }

  /** Like `idOf`, but gives the key the next id if it has none. */
  insert(key: Packed): number {
    const record = this.trie.findOrAdd(key, this);
    if (this.words[record + ID] === NO_ID) this.assign(this.reserveId(), record);
    return this.words[record + ID];
  }

  /** `insert` for each key from `first` up to `end` that has no id, left to right. */
  insertAll(first: Packed, end: Packed): void {
    const { words } = this;
    for (let next = first, count; (count = fillGroup(words, next, end)) > 0;) {
      next = groupEnd(words, count);
      locate(words, offset(this.header, ROOT), count, true);
      for (let index = 0; index < count; index++) {
        const key = keys[index] as Packed;
        const record = this.trie.addLocated(index, this);
        words[key + ID] = record === NULL ? this.insert(key) : words[record + ID];
      }
    }
  }

  makeRecord(key: Packed): Packed {
    const id = this.reserveId();
    const record = this.records.add(key);
    this.assign(id, record);
    return record;
  }

  /** Takes back the ids that are not durable. Their records stay, for `insert` to take up again. */
  revoke(): void {
    const { words, durable } = this;
    for (let id = durable; id < this.count; id++) {
      const record = this.index.get(id);
      words[record + ID] = NO_ID;
      this.addStringBytes(-words[record + LENGTH]);
    }
    words[this.header + COUNT] = durable;
  }

  private reserveId(): number {
    const id = this.words[this.header + COUNT];
    if (id === this.words[this.header + ID_LIMIT]) {
      const message = 'The namespace has given out its last id. Put new strings in another one.';
      throw new InterndError('IDS_EXHAUSTED', message);
    }
    this.index.reserve(id);
    return id;
  }

  private assign(id: number, record: Packed): void {
    this.index.set(id, record);
    this.words[record + ID] = id;
    this.words[this.header + COUNT] = id + 1;
    this.addStringBytes(this.words[record + LENGTH]);
  }

  private addStringBytes(bytes: number): void {
    this.context.heap.floats[floatIndex(offset(this.header, STRING_BYTES))] += bytes;
  }
}
