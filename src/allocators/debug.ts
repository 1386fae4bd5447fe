/*
 * Finds leaks, double frees, invalid frees, wrong lengths and writes after free.
 *
 * Every block has an entry in a chained hash table, with the stack of its allocation as text. All
 * of it is in the heap, so behind the thread-safe wrapper one thread can report on a block that
 * another made. A freed block is filled with poison and waits in a quarantine; the poison is
 * checked when the block leaves. A second free is told from an invalid one only during that wait.
 *
 *   state:  0 oldest in quarantine | 1 newest | 2 words in quarantine | 3.. the table's chains
 *   entry:  0 next in chain | 1 block | 2 size in bytes, unsigned | 3 alignment | 4 is freed
 *           5 next in quarantine | 6 length of the stack | 7.. the stack, in UTF-8
 */
import {
  type Address,
  type Heap,
  KIB,
  NULL,
  offset,
  WORD_BYTES,
  wordsFor,
} from './primitives/heap.js';
import { Allocator } from './allocator.js';

const OLDEST = 0;
const NEWEST = 1;
const QUARANTINE_WORDS = 2;
const CHAINS = 3;
const CHAIN_BITS = 12;
const CHAIN_COUNT = 1 << CHAIN_BITS;

const NEXT = 0;
const BLOCK = 1;
const SIZE_BYTES = 2;
const ALIGN_BYTES = 3;
const IS_FREED = 4;
const NEXT_FREED = 5;
const STACK_BYTES = 6;
const STACK = 7;

const UNDEFINED_WORD = 0xaaaaaaaa | 0;
const POISON_WORD = 0xdededede | 0;
const GOLDEN_RATIO = 0x9e3779b1;
const MAX_BLOCK_BYTES = 2 ** 32 - 1;
const MAX_QUARANTINE_WORDS = (128 * KIB) / WORD_BYTES;

type Misuse = 'double free' | 'invalid free' | 'wrong length' | 'write after free';

class AllocatorMisuseError extends Error {
  override readonly name = 'AllocatorMisuseError';

  constructor(
    readonly misuse: Misuse,
    detail: string,
  ) {
    super(`${misuse}: ${detail}`);
  }
}

export interface Leak {
  sizeBytes: number;
  stack: string;
}

function captureStack(): Buffer {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, captureStack);
  return Buffer.from(holder.stack.slice(holder.stack.indexOf('\n') + 1));
}

export class DebugAllocator extends Allocator {
  static readonly STATE_WORDS = CHAINS + CHAIN_COUNT;

  private readonly words: Int32Array;

  constructor(
    private readonly heap: Heap,
    private readonly state: Address,
    private readonly backing: Allocator,
  ) {
    super();
    this.words = heap.words;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    if (sizeBytes > MAX_BLOCK_BYTES) return NULL;
    const stack = captureStack();
    let block = this.allocTracked(sizeBytes, alignBytes, stack);
    if (block === NULL) {
      this.drainQuarantine(0);
      block = this.allocTracked(sizeBytes, alignBytes, stack);
    }
    if (block !== NULL) this.heap.fill(block, sizeBytes, zeroed ? 0 : UNDEFINED_WORD);
    return block;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    const entry = this.liveEntry(block, sizeBytes, alignBytes);
    if (toBytes > MAX_BLOCK_BYTES) return false;
    if (!this.backing.resize(block, sizeBytes, alignBytes, toBytes)) return false;
    this.words[entry + SIZE_BYTES] = toBytes;
    return true;
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    const { words, state } = this;
    const entry = this.liveEntry(block, sizeBytes, alignBytes);
    this.heap.fill(block, sizeBytes, POISON_WORD);
    words[entry + IS_FREED] = 1;
    words[words[state + OLDEST] === NULL ? state + OLDEST : words[state + NEWEST] + NEXT_FREED] =
      entry;
    words[state + NEWEST] = entry;
    words[state + QUARANTINE_WORDS] += this.footprintWords(entry);
    this.drainQuarantine(MAX_QUARANTINE_WORDS);
  }

  /** Checks and releases the quarantine, and returns the blocks that were never freed. */
  deinit(): Leak[] {
    const { words } = this;
    this.drainQuarantine(0);
    const leaks: Leak[] = [];
    for (let chain = 0; chain < CHAIN_COUNT; chain++) {
      let entry = words[this.state + CHAINS + chain] as Address;
      for (; entry !== NULL; entry = words[entry + NEXT] as Address) {
        leaks.push({ sizeBytes: this.sizeOf(entry), stack: this.stackOf(entry) });
      }
    }
    return leaks;
  }

  private allocTracked(sizeBytes: number, alignBytes: number, stack: Buffer): Address {
    const { words } = this;
    const entryBytes = STACK * WORD_BYTES + stack.length;
    const entry = this.backing.alloc(entryBytes, WORD_BYTES, true);
    if (entry === NULL) return NULL;
    const block = this.backing.alloc(sizeBytes, alignBytes);
    if (block === NULL) {
      this.backing.free(entry, entryBytes, WORD_BYTES);
      return NULL;
    }
    words[entry + BLOCK] = block;
    words[entry + SIZE_BYTES] = sizeBytes;
    words[entry + ALIGN_BYTES] = alignBytes;
    words[entry + STACK_BYTES] = stack.length;
    this.heap.bytes(offset(entry, STACK), stack.length).set(stack);
    words[this.linkTo(block)] = entry;
    return block;
  }

  /** The word that holds the block's entry, or the NULL that ends its chain. */
  private linkTo(block: Address): number {
    const { words } = this;
    let link = this.state + CHAINS + (Math.imul(block, GOLDEN_RATIO) >>> (32 - CHAIN_BITS));
    while (words[link] !== NULL && words[words[link] + BLOCK] !== block) link = words[link] + NEXT;
    return link;
  }

  private liveEntry(block: Address, sizeBytes: number, alignBytes: number): Address {
    const entry = this.words[this.linkTo(block)] as Address;
    if (entry === NULL) {
      throw new AllocatorMisuseError('invalid free', `no live block starts at word ${block}`);
    }
    if (this.words[entry + IS_FREED] !== 0) throw this.misuse('double free', entry);
    if (this.sizeOf(entry) !== sizeBytes || this.words[entry + ALIGN_BYTES] !== alignBytes) {
      throw this.misuse('wrong length', entry, `${sizeBytes} bytes aligned to ${alignBytes} for `);
    }
    return entry;
  }

  private drainQuarantine(limitWords: number): void {
    const { words, state } = this;
    while (words[state + QUARANTINE_WORDS] > limitWords) {
      const entry = words[state + OLDEST] as Address;
      const block = words[entry + BLOCK] as Address;
      const error = this.isPoisoned(entry) ? undefined : this.misuse('write after free', entry);
      words[state + OLDEST] = words[entry + NEXT_FREED];
      words[state + QUARANTINE_WORDS] -= this.footprintWords(entry);
      words[this.linkTo(block)] = words[entry + NEXT];
      this.backing.free(block, this.sizeOf(entry), words[entry + ALIGN_BYTES]);
      this.backing.free(entry, STACK * WORD_BYTES + words[entry + STACK_BYTES], WORD_BYTES);
      if (error) throw error;
    }
  }

  private isPoisoned(entry: Address): boolean {
    const block = this.words[entry + BLOCK];
    const end = block + wordsFor(this.sizeOf(entry));
    for (let at = block; at < end; at++) if (this.words[at] !== POISON_WORD) return false;
    return true;
  }

  private footprintWords(entry: Address): number {
    return STACK + wordsFor(this.sizeOf(entry) + this.words[entry + STACK_BYTES]);
  }

  private sizeOf(entry: Address): number {
    return this.words[entry + SIZE_BYTES] >>> 0;
  }

  private stackOf(entry: Address): string {
    return this.heap.bytes(offset(entry, STACK), this.words[entry + STACK_BYTES]).toString();
  }

  private misuse(misuse: Misuse, entry: Address, detail = ''): AllocatorMisuseError {
    const block = `${this.sizeOf(entry)} bytes aligned to ${this.words[entry + ALIGN_BYTES]}`;
    return new AllocatorMisuseError(misuse, `${detail}${block}, allocated\n${this.stackOf(entry)}`);
  }
}
