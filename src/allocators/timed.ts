import { type Address, floatIndex, type Heap } from './primitives/heap.js';
import { Allocator } from './allocator.js';

/** Adds up one thread's time in any allocator, its waits for locks included, in a 64-bit float. */
export class Timed extends Allocator {
  static readonly STATE_WORDS = 2;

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

  get seconds(): number {
    return this.floats[this.state] / 1000;
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    return this.since(performance.now(), this.inner.alloc(sizeBytes, alignBytes, zeroed));
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    return this.since(performance.now(), this.inner.resize(block, sizeBytes, alignBytes, toBytes));
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.since(performance.now(), this.inner.free(block, sizeBytes, alignBytes));
  }

  /** Counts the call that gave `result`. Arguments are worked out in order, so it began at `startMs`. */
  since<T>(startMs: number, result: T): T {
    this.floats[this.state] += performance.now() - startMs;
    return result;
  }
}
