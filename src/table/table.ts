/*
 * One namespace's strings: a list of segments, each in one heap with a range of ids. Only the
 * newest takes inserts, and a lookup tries each. Most tables have one. They are bounded, so that a
 * compaction, which copies a few at a time, needs only a bounded reserve.
 *
 *     0 ─────── durable ─────── staged ─────── count
 *       visible         in whole        in the run that
 *                       runs            holds the lock
 *
 * Ids from `durable` on are seen only by writers, and can be revoked. Readers load `durable`
 * before any id, so an id that passes the test was written before it and is final.
 *
 *   header, first cache line, for readers:  0 durable | 1 segments | 2 the first link | 3 first id
 *           second, for writers:  16 lock | 17 staged | 18 id limit | 19 end of the last hole
 *                                 20 reserved | 24 the sealing lock | 32 the hash's secret
 *   link:  0 the segment's heap | 1 its place there | 2 the next link
 *
 * Methods that take `first` and `end` work on that run of the home kernel's keys.
 */
import { randomBytes } from 'node:crypto';
import { OutOfMemoryError } from '../allocators/allocator.js';
import {
  type Address,
  type Brand,
  CACHE_LINE_BYTES,
  CACHE_LINE_WORDS,
  offset,
  WORD_BYTES,
} from '../allocators/primitives/heap.js';
import { Mutex } from '../allocators/primitives/mutex.js';
import { Tally } from '../allocators/primitives/tally.js';
import { SECRET_BYTES } from './wasm/contract.js';
import type { Pointer, SegmentPointer } from './wasm/exports.js';
import { type Kernel, pointerTo, RUN_BYTES } from './wasm/kernel.js';
import { MAX_ID } from '../wire/wire.js';
import type { HeapContext, TableContext } from './context.js';
import { type Room, Segment, type StoredString } from './segment.js';

const DURABLE = 0;
const SEGMENT_COUNT = 1;
const FIRST_LINK = 2;
const FIRST_ID = 3;
const LOCK = CACHE_LINE_WORDS;
const STAGED = LOCK + 1;
const ID_LIMIT = LOCK + 2;
const HOLES_END = LOCK + 3;
const RESERVED = LOCK + 4;
const SEALING_LOCK = RESERVED + Tally.STATE_WORDS;
const SECRET = 2 * CACHE_LINE_WORDS;
const HEADER_BYTES = SECRET * WORD_BYTES + SECRET_BYTES;

const HEAP = 0;
const SEGMENT = 1;
const NEXT_LINK = 2;
const LINK_BYTES = CACHE_LINE_BYTES;

/** As a bound on visible ids: the staged ones too. */
export const ALL_IDS = MAX_ID + 1;

export const ANY_ROOM: Room = { strings: Infinity, bytes: Infinity };

export type TableAddress = Brand<number, 'TableAddress'>;

/** One thread's handle on a table. All state is in the heaps, so handles are cheap and equal. */
export class Table {
  readonly kernel: Kernel;
  /** The bytes and the strings of a quota that running batches have been promised. */
  readonly reserved: Tally;

  private readonly words: Int32Array;
  private readonly header: Address;
  private readonly mutex: Mutex;
  private readonly known: Segment[] = [];
  private readonly links: Address[] = [];

  constructor(
    readonly context: TableContext,
    readonly address: TableAddress,
  ) {
    const { heap, kernel } = context.home;
    this.kernel = kernel;
    this.words = heap.words;
    this.header = address as number as Address;
    this.mutex = new Mutex(heap, offset(this.header, LOCK), context.lockCounters);
    this.reserved = new Tally(heap, offset(this.header, RESERVED));
  }

  static init(
    context: TableContext,
    idLimit = ALL_IDS,
    secret: Uint8Array = randomBytes(SECRET_BYTES),
    firstId = 0,
  ): Table {
    const { heap } = context.home;
    const { words } = heap;
    const header = context.allocHeader(HEADER_BYTES);
    heap.bytes(offset(header, SECRET), SECRET_BYTES).set(secret);
    words[header + ID_LIMIT] = idLimit;
    words[header + FIRST_ID] = firstId;
    return new Table(context, header as number as TableAddress);
  }

  /** A table like `model`, of segments that others have held. All its ids are durable. */
  static of(model: Table, segments: readonly Segment[]): Table {
    const table = Table.init(model.context, model.idLimit, model.secret);
    try {
      for (const segment of segments) table.link(() => segment);
    } catch (error) {
      table.deinit([]);
      throw error;
    }
    table.withLock(() => table.markDurable(table.count));
    return table;
  }

  /** Gives back its own state, and the segments that no other table has taken over. */
  deinit(owned = this.segments): void {
    const { length } = this.segments;
    for (const segment of owned) segment.deinit();
    for (let at = 0; at < length; at++) this.free(this.links[at], LINK_BYTES);
    this.free(this.header, HEADER_BYTES);
  }

  /** Oldest first. A new one is published by the store of the count. */
  get segments(): readonly Segment[] {
    const { known, words, header } = this;
    while (known.length < Atomics.load(words, header + SEGMENT_COUNT)) {
      const link = words[this.nextLinkHolder] as Address;
      const place = this.context.heapAt(words[link + HEAP]);
      this.links.push(link);
      known.push(new Segment(this.kernel, place, words[link + SEGMENT] as SegmentPointer));
    }
    return known;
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

  /** The ids given, staged ones too. Like `strings`, it is exact only while no other writes. */
  get count(): number {
    return this.segments.at(-1)?.endId ?? this.words[this.header + FIRST_ID] >>> 0;
  }

  /** A copy. Tables that exchange segments must have the same. */
  get secret(): Uint8Array {
    return new Uint8Array(this.context.home.heap.bytes(offset(this.header, SECRET), SECRET_BYTES));
  }

  get secretPointer(): Pointer {
    return pointerTo(offset(this.header, SECRET));
  }

  get idLimit(): number {
    return this.words[this.header + ID_LIMIT] >>> 0;
  }

  /** No id from here on was retired as it was given, as an import's or a replay's may be. */
  get holesEnd(): number {
    return this.words[this.header + HOLES_END] >>> 0;
  }

  /** The ids that stand for a string. */
  get strings(): number {
    return this.segments.reduce((sum, segment) => sum + segment.strings, 0);
  }

  get stringBytes(): number {
    return this.segments.reduce((sum, segment) => sum + segment.stringBytes, 0);
  }

  get ownedBytes(): number {
    return this.segments.reduce((sum, segment) => sum + segment.ownedBytes, 0);
  }

  /** The size of the text that is not sealed. */
  get rawBytes(): number {
    return this.segments.reduce((sum, segment) => sum + segment.rawBytes, 0);
  }

  /** Held by the one thread that is sealing a page. It is taken before the writer lock. */
  get sealingLock(): Mutex {
    const { home, lockCounters } = this.context;
    return new Mutex(home.heap, offset(this.header, SEALING_LOCK), lockCounters);
  }

  /** About what a compaction would free. */
  get garbageBytes(): number {
    return this.segments.reduce((sum, segment) => sum + segment.garbageBytes, 0);
  }

  /** The first id from `firstId` on that stands for a string, or else `endId`. */
  nextLiveId(firstId: number, endId: number): number {
    return this.segments.reduce((found, segment) => segment.nextLiveId(firstId, found), endId);
  }

  /** Keys must be hashed before they are found or inserted. */
  hash(first: number, end: number): void {
    this.kernel.call.hashKeys(this.secretPointer, this.kernel.keys.pointer, first, end);
  }

  /** Gives each key that has no id its own, if that is below `visibleIds`. Returns the misses. */
  find(first: number, end: number, visibleIds: number): number {
    const { segments, kernel } = this;
    if (segments.length === 0) return kernel.call.countMisses(kernel.keys.pointer, first, end);
    let misses = 1;
    for (let at = 0; at < segments.length && misses > 0; at++) {
      misses = segments[at].find(first, end, visibleIds);
    }
    return misses;
  }

  /** For keys that have only ids: gives those that are live and visible their lengths. */
  measure(visibleIds: number): void {
    const count = this.kernel.keyCount;
    if (count > 0) for (const segment of this.segments) segment.measure(0, count, visibleIds);
  }

  /** Makes the text the payload of a run of measured keys from `first`, and returns the run's end. */
  fill(first: number): number {
    const { call, keys, text, keyCount } = this.kernel;
    const end = call.layOutPayload(keys.pointer, first, keyCount, text.pointer, RUN_BYTES);
    for (const segment of this.segments) segment.fill(first, end);
    return end;
  }

  /** A copy of a durable id's string. A deleted one is there too, until it is erased. */
  stringOf(id: number): StoredString | undefined {
    return this.segments.findLast((segment) => segment.firstId <= id)?.stringOf(id);
  }

  /** Runs `write` under the writer lock. Everything below must be called from inside it. */
  withLock<T>(write: () => T): T {
    this.mutex.lock();
    try {
      return write();
    } finally {
      Atomics.store(this.words, this.header + STAGED, this.count);
      this.mutex.handOver();
    }
  }

  /** Gives each key that has no id its own, or else the next, if there is room for it. */
  intern(first: number, end: number, roomLeft: () => Room): void {
    this.inNewest((newest) => {
      for (const older of this.segments) if (older !== newest) older.find(first, end, ALL_IDS);
      newest.insert('internKeys', first, end, this.idLimit, roomLeft());
    });
  }

  /**
   * Gives the keys the next ids, and retires one for each that is missing. No older segment may
   * hold them. Returns the index at which it stopped: at a key that was there already or had no
   * room, where a heap filled, or at `end`.
   */
  append(first: number, end: number, roomLeft: () => Room): number {
    const indexOfId0 = first - this.count;
    const retired = this.count - this.strings;
    try {
      this.inNewest((newest) => {
        // Keys that have gone in are now in an older segment, where a repeat would not be seen.
        if (indexOfId0 + this.count > first) return;
        newest.insert('appendKeys', first, end, this.idLimit, roomLeft());
      });
    } finally {
      if (this.count - this.strings > retired) this.words[this.header + HOLES_END] = this.count;
    }
    return indexOfId0 + this.count;
  }

  /** Takes the keys' ids from their strings, for good. */
  retire(first: number, end: number): void {
    for (const segment of this.segments) segment.retire(first, end);
  }

  /** Retires the next ids, up to `endId`, at no cost for each. */
  skipTo(endId: number): void {
    if (endId <= this.count) return;
    const last = this.segments.at(-1);
    if (last) last.skipTo(endId);
    else this.inNewest((newest) => newest.skipTo(endId));
  }

  /** Takes over a segment that goes on from its last id. Room is found first, so none is lost. */
  link(make: () => Segment): Segment {
    const { words, header } = this;
    const count = this.segments.length;
    const link = this.context.allocHeader(LINK_BYTES);
    try {
      const segment = make();
      words[link + HEAP] = segment.place.index;
      words[link + SEGMENT] = segment.pointer;
    } catch (error) {
      this.free(link, LINK_BYTES);
      throw error;
    }
    words[this.nextLinkHolder] = link;
    Atomics.store(words, header + SEGMENT_COUNT, count + 1);
    return this.segments[count];
  }

  addSegment(place: HeapContext): Segment {
    return this.link(() => Segment.init(this.kernel, place, this.count, this.context.sealing));
  }

  /** Takes back the ids that are not durable. */
  revoke(): void {
    for (const segment of this.segments) segment.revoke(this.durable);
    this.words[this.header + HOLES_END] = Math.min(this.holesEnd, this.durable);
  }

  /** When the newest segment's heap fills, `insert` is run again in a new one. */
  private inNewest(insert: (newest: Segment) => void): void {
    for (let place = this.segments.at(-1)?.place ?? this.context.home; ;) {
      try {
        const newest = this.segments.at(-1);
        const isOpen =
          newest?.place === place &&
          newest.hasIdsLeft &&
          newest.ownedBytes < this.context.maxSegmentBytes;
        return insert(isOpen ? newest : this.addSegment(place));
      } catch (error) {
        const next =
          error instanceof OutOfMemoryError && this.context.heapAfter(place, error.sizeBytes);
        if (!next) throw error;
        place = next;
      }
    }
  }

  private get nextLinkHolder(): number {
    const last = this.links.at(-1);
    return last === undefined ? this.header + FIRST_LINK : last + NEXT_LINK;
  }

  private free(block: Address, sizeBytes: number): void {
    const { allocator, ledger } = this.context.home;
    ledger.add(-sizeBytes, -1);
    allocator.free(block, sizeBytes, CACHE_LINE_BYTES);
  }
}
