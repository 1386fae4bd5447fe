import { type Address, floatIndex, type Heap, NULL } from './primitives/heap.js';
import { Allocator } from './allocator.js';

/*
 * In 64-bit floats:   0 live bytes | 1 allocations | 2 frees | 3 failures
 */
const LIVE_BYTES = 0;
const ALLOCATIONS = 1;
const FREES = 2;
const FAILURES = 3;

/**
 * Counts one thread's calls to any allocator. A thread that frees what others allocated goes below
 * zero; the sum over all threads is what is live.
 */
export class Metered extends Allocator {
  static readonly STATE_WORDS = 8;

  private readonly floats: Float64Array;
  private readonly state: number;

  constructor(
    heap: Heap,
    state: Address,
    private readonly inner: Allocator,
  ) {
    super();
    this.floats = heap.floats;
    this.state = floatIndex(state);
  }

  get liveBytes(): number {
    return this.floats[this.state + LIVE_BYTES];
  }

  get liveBlocks(): number {
    return this.allocations - this.frees;
  }

  get allocations(): number {
    return this.floats[this.state + ALLOCATIONS];
  }

  get frees(): number {
    return this.floats[this.state + FREES];
  }

  get failures(): number {
    return this.floats[this.state + FAILURES];
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const block = this.inner.alloc(sizeBytes, alignBytes, zeroed);
    if (block === NULL) {
      this.floats[this.state + FAILURES]++;
    } else {
      this.floats[this.state + ALLOCATIONS]++;
      this.floats[this.state + LIVE_BYTES] += sizeBytes;
    }
    return block;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    const resized = this.inner.resize(block, sizeBytes, alignBytes, toBytes);
    if (resized) this.floats[this.state + LIVE_BYTES] += toBytes - sizeBytes;
    return resized;
  }

  override remap(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): Address {
    const moved = this.inner.remap(block, sizeBytes, alignBytes, toBytes);
    if (moved !== NULL) this.floats[this.state + LIVE_BYTES] += toBytes - sizeBytes;
    return moved;
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.inner.free(block, sizeBytes, alignBytes);
    this.floats[this.state + FREES]++;
    this.floats[this.state + LIVE_BYTES] -= sizeBytes;
  }

  /** Records that every live block was freed at once, as an arena's reset does. */
  noteReset(): void {
    this.floats[this.state + FREES] = this.allocations;
    this.floats[this.state + LIVE_BYTES] = 0;
  }
}
