import { type Address, NULL } from './primitives/heap.js';
import { Allocator, OutOfMemoryError } from './allocator.js';

/** Fails every allocation from the Nth on, counting from 0. Growing a block is an allocation. */
export class FailingAllocator extends Allocator {
  allocations = 0;
  failures = 0;

  constructor(
    private readonly inner: Allocator,
    public failFrom = Infinity,
  ) {
    super();
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    return this.admit() ? this.inner.alloc(sizeBytes, alignBytes, zeroed) : NULL;
  }

  resize(block: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    if (toBytes > sizeBytes && !this.admit()) return false;
    return this.inner.resize(block, sizeBytes, alignBytes, toBytes);
  }

  free(block: Address, sizeBytes: number, alignBytes: number): void {
    this.inner.free(block, sizeBytes, alignBytes);
  }

  private admit(): boolean {
    const admitted = this.allocations < this.failFrom;
    if (admitted) this.allocations++;
    else this.failures++;
    return admitted;
  }
}

/**
 * Runs `operation` with its first allocation failing, then its second, and so on, until it runs
 * with none failing. It must throw OutOfMemoryError when one fails, and nothing else.
 * `afterEach` checks what a run left behind. Returns how many allocations the operation makes.
 */
export function failEachAllocation(
  inner: Allocator,
  operation: (allocator: FailingAllocator) => void,
  afterEach: () => void,
): number {
  for (let failFrom = 0; ; failFrom++) {
    const allocator = new FailingAllocator(inner, failFrom);
    let completed = false;
    try {
      operation(allocator);
      completed = true;
    } catch (error) {
      if (!(error instanceof OutOfMemoryError) || allocator.failures === 0) throw error;
    }
    afterEach();
    if (!completed) continue;
    if (allocator.failures > 0) throw new Error(`Allocation ${failFrom} failed unnoticed.`);
    return allocator.allocations;
  }
}
