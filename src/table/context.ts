import { type Allocator, allocOrThrow } from '../allocators/allocator.js';
import { type Address, CACHE_LINE_BYTES, type Heap } from '../memory/heap.js';
import type { Tally } from '../memory/tally.js';
import type { Epochs } from './epochs.js';

/** What one thread needs to work on any table. */
export interface TableContext {
  readonly heap: Heap;
  readonly allocator: Allocator;
  readonly epochs: Epochs;
  /** The hash's key: two random words, the same on all threads. */
  readonly seed: readonly [number, number];
  /** What this thread has added to the tables, less what it has taken away, for the leak audit. */
  readonly ledger: Tally;
  readonly lockCounters: Address;
}

/** Every block of a table starts a cache line, which leaves a link's low bits free for a tag. */
const ALIGN_BYTES = CACHE_LINE_BYTES;

/**
 * A table's memory. Allocating a block and owning it are separate steps, on purpose: a block is
 * adopted where it is linked in, so one that is allocated and then lost shows in the audit.
 */
export class TableMemory {
  constructor(
    private readonly context: TableContext,
    private readonly owned: Tally,
  ) {}

  static alloc(context: TableContext, sizeBytes: number, zeroed: boolean): Address {
    return allocOrThrow(context.allocator, sizeBytes, ALIGN_BYTES, zeroed);
  }

  alloc(sizeBytes: number, zeroed: boolean): Address {
    return TableMemory.alloc(this.context, sizeBytes, zeroed);
  }

  free(block: Address, sizeBytes: number): void {
    this.context.allocator.free(block, sizeBytes, ALIGN_BYTES);
  }

  adopt(sizeBytes: number, blocks = 1): void {
    this.owned.add(sizeBytes, blocks);
    this.context.ledger.add(sizeBytes, blocks);
  }

  disown(sizeBytes: number): void {
    this.adopt(-sizeBytes, -1);
  }

  /** Gives up all claims at once, so that a block which `deinit` then misses shows as a leak. */
  disownAll(): void {
    this.adopt(-this.owned.bytes, -this.owned.blocks);
  }
}
