/* The figures of a store, as `/v1/stats` and the library give them. */
import type { NamespaceInfo, Operation } from './wire.js';

export interface AllocatorStats {
  allocator: string;
  role: 'table' | 'scratch' | 'pages';
  /** Null where all threads share the allocator. */
  thread: string | null;
  liveBytes: number;
  reservedBytes: number;
  allocations: number;
  frees: number;
  failures: number;
  remoteFrees: number;
  /** Null for the pages, whose time is part of the others'. */
  seconds: number | null;
  leakedBytes: number;
  leakedAllocations: number;
  sizeClasses: { sizeBytes: number; liveBlocks: number; reservedBytes: number }[];
}

export interface StoreStats {
  heap: {
    usedBytes: number;
    limitBytes: number;
    tableLimitBytes: number;
    touchedBytes: number;
    count: number;
    largestFreeRunBytes: number;
  };
  allocators: AllocatorStats[];
  locks: {
    lock: string;
    acquisitions: number;
    contended: number;
    waitSeconds: number;
    longestWaitSeconds: number;
  }[];
  arena: { resets: number; peakBytes: number };
  queue: { workers: number; running: number; queued: number; tasks: number; jobs: number };
  storage: { available: boolean };
  strings: Record<Operation | 'created', number>;
  namespaces: (NamespaceInfo & {
    halted: boolean;
    reclaimableBytes: number;
    /** Since this node loaded it: the new strings that each limit has refused, and the strings that it has expired. */
    refused: { quota: number; rate: number };
    expired: number;
  })[];
}
