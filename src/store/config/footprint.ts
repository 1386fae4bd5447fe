/*
 * The most memory that a server can come to use, and the defaults that keep that within the machine's.
 * The constants are measured: test/slow/container.test.js holds a server's real peak to them.
 */
import { MIB } from '../../allocators/primitives/heap.js';
import { threadsFor } from '../../jobs/worker-pool.js';
import { maxSegmentBytesOf, type MemoryPlan } from '../../table/heaps/plan.js';
import { formatSize } from '../../wire/text/sizes.js';
import type { Machine } from './machine.js';

/** Node, the server's code, and the garbage of small requests. */
const PROCESS_BYTES = 112 * MIB;
const THREAD_BYTES = 12 * MIB;

/** A body is resident in its pieces, then joined, and then as garbage that waits to be collected. */
const BYTES_PER_INFLIGHT_BYTE = 3;

/** By default, a machine has at least this much for each worker, and for each byte of a body. */
const MACHINE_BYTES_PER_WORKER = 128 * MIB;
const MACHINE_BYTES_PER_BODY_BYTE = 48;
const MIN_BODY_BYTES = 2 * MIB;

export interface Sizes {
  readonly memoryBytes: number;
  readonly workers: number;
  readonly maxInflightBytes: number;
}

export function peakBytesOf({ memoryBytes, workers, maxInflightBytes }: Sizes): number {
  // A compaction copies one segment of the tables before it frees that.
  const copyBytes = Math.min(memoryBytes, maxSegmentBytesOf({ memoryBytes } as MemoryPlan));
  const threadBytes = threadsFor(workers) * THREAD_BYTES;
  const requestBytes = BYTES_PER_INFLIGHT_BYTE * maxInflightBytes;
  return PROCESS_BYTES + threadBytes + requestBytes + memoryBytes + copyBytes;
}

export function workersThatFit({ cpus, memoryBytes }: Machine): number {
  return Math.max(1, Math.min(cpus, Math.floor(memoryBytes / MACHINE_BYTES_PER_WORKER)));
}

/** A power of two. */
export function bodyBytesThatFit({ memoryBytes }: Machine): number {
  const power = Math.floor(Math.log2(memoryBytes / MACHINE_BYTES_PER_BODY_BYTE));
  return Math.max(MIN_BODY_BYTES, 2 ** power);
}

/** The largest --memory, up to half the machine's, that fits beside the rest. It is 0 if none does. */
export function memoryBytesThatFit(machine: Machine, rest: Omit<Sizes, 'memoryBytes'>): number {
  let memoryBytes = Math.floor(machine.memoryBytes / 2);
  while (memoryBytes > 0 && peakBytesOf({ ...rest, memoryBytes }) > machine.memoryBytes)
    memoryBytes = (Math.ceil(memoryBytes / MIB) - 1) * MIB;
  return memoryBytes;
}

/** Undefined if the sizes fit the machine. */
export function sizeWarning(sizes: Sizes, machine: Machine): string | undefined {
  const peakBytes = peakBytesOf(sizes);
  if (peakBytes <= machine.memoryBytes) return undefined;
  const flags = `--memory ${formatSize(sizes.memoryBytes)}, --max-inflight-bytes ${formatSize(sizes.maxInflightBytes)} and --workers ${sizes.workers}`;
  return `With ${flags}, the server may come to use ${formatSize(peakBytes)} of memory, and it has ${formatSize(machine.memoryBytes)}. The system may then kill it. Lower those or --max-body-bytes, or give it more memory.`;
}
