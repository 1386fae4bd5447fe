/*
 * An allocator for each thread, with no lock on the common path.
 *
 * Each thread has a local allocator (size classes on slabs) that only it calls. A shared table says
 * which thread each page was last handed out by. A thread that frees another's block pushes it onto
 * the owner's inbox, with one compare-exchange, and the owner frees it locally. So memory flows
 * back to where it is allocated, and stays bounded when one thread allocates and another frees.
 *
 * The owner takes its whole inbox with one exchange. Nothing is ever popped singly, so the stack
 * has no ABA problem.
 *
 *   group, two cache lines for each thread:  0 inbox | 16 frees sent to others (a 64-bit float)
 *          then a byte for each page of the heap: its owner
 *   a block in an inbox:  0 next | 1 size in bytes, unsigned | 2 alignment in bytes
 */
import {
  type Address,
  CACHE_LINE_WORDS,
  floatIndex,
  type Heap,
  NULL,
  offset,
  PAGE_BYTES,
  PAGE_SHIFT,
  wordsFor,
} from './primitives/heap.js';
import { Allocator } from './allocator.js';

const INBOX = 0;
const REMOTE_FREES = CACHE_LINE_WORDS;
const THREAD_WORDS = 2 * CACHE_LINE_WORDS;

const NEXT = 0;
const SIZE_BYTES = 1;
const ALIGN_BYTES = 2;

const MAX_THREADS = 256;
const MAX_BLOCK_BYTES = 2 ** 32 - 1;

/** Allocations between looks at the inbox, whose cache line other threads keep taking away. */
const COLLECT_EVERY = 64;

interface SmpGroup {
  readonly state: Address;
  readonly threads: number;
}

export class Smp extends Allocator {
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly owners: Uint8Array;
  private readonly own: Address;
  private untilCollect = COLLECT_EVERY;

  static groupWords(heap: Heap, threads: number): number {
    return threads * THREAD_WORDS + wordsFor(heap.sizeBytes / PAGE_BYTES);
  }

  /** `local` must share no page with another thread's, and make no block under 12 bytes. */
  constructor(
    heap: Heap,
    private readonly group: SmpGroup,
    private readonly thread: number,
    private readonly local: Allocator,
  ) {
    super();
    if (group.threads > MAX_THREADS) throw new RangeError(`At most ${MAX_THREADS} threads.`);
    this.words = heap.words;
    this.floats = heap.floats;
    this.own = this.stateOf(thread);
    this.owners = heap.bytes(this.stateOf(group.threads), heap.sizeBytes / PAGE_BYTES);
  }

  /** How many blocks of other threads this one has freed. */
  get remoteFrees(): number {
    return this.floats[floatIndex(offset(this.own, REMOTE_FREES))];
  }

  get hasMail(): boolean {
    return Atomics.load(this.words, this.own + INBOX) !== NULL;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    if (sizeBytes > MAX_BLOCK_BYTES) return NULL;
    if (--this.untilCollect === 0 || sizeBytes >= PAGE_BYTES) this.collect();
    let block = this.local.alloc(sizeBytes, alignBytes, zeroed);
    if (block === NULL && this.collect()) block = this.local.alloc(sizeBytes, alignBytes, zeroed);
    // Writing only on a change keeps the table's cache lines shared between the cores.
    const page = block >> PAGE_SHIFT;
    if (block !== NULL && this.owners[page] !== this.thread) this.owners[page] = this.thread;
    return block;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    if (this.owners[block >> PAGE_SHIFT] !== this.thread) return toBytes === sizeBytes;
    return toBytes <= MAX_BLOCK_BYTES && this.local.resize(block, sizeBytes, alignBytes, toBytes);
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    const owner = this.owners[block >> PAGE_SHIFT];
    if (owner === this.thread) this.local.free(block, sizeBytes, alignBytes);
    else this.send(owner, block, sizeBytes, alignBytes);
  }

  /** Frees what other threads have sent back. Returns whether there was any. */
  collect(): boolean {
    const { words } = this;
    this.untilCollect = COLLECT_EVERY;
    if (!this.hasMail) return false;
    let block = Atomics.exchange(words, this.own + INBOX, NULL) as Address;
    while (block !== NULL) {
      const next = words[block + NEXT] as Address;
      this.local.free(block, words[block + SIZE_BYTES] >>> 0, words[block + ALIGN_BYTES]);
      block = next;
    }
    return true;
  }

  private send(owner: number, block: Address, sizeBytes: number, alignBytes: number): void {
    const { words } = this;
    const inbox = this.stateOf(owner) + INBOX;
    words[block + SIZE_BYTES] = sizeBytes;
    words[block + ALIGN_BYTES] = alignBytes;
    for (let head = words[inbox]; ;) {
      words[block + NEXT] = head;
      const seen = Atomics.compareExchange(words, inbox, head, block);
      if (seen === head) break;
      head = seen;
    }
    this.floats[floatIndex(offset(this.own, REMOTE_FREES))]++;
  }

  private stateOf(thread: number): Address {
    return offset(this.group.state, thread * THREAD_WORDS);
  }
}
