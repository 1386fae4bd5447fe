/* Where a batch runs, and every threshold that has a say in that. */
import { KIB, MIB } from '../allocators/primitives/heap.js';
import type { Operation } from '../wire/wire.js';

/**
 *   lock-free  On the calling thread, in its own scratch. It only reads, and gives up on a new string.
 *   caller     On the calling thread, with a worker's allocators. No worker is running, so no lock is
 *              held, and the thread can't be made to wait.
 *   worker     In a task on a worker, with any other batches that are waiting.
 *   bulk       Alone on a worker, but never on the last free one.
 */
export type Route = 'lock-free' | 'caller' | 'worker' | 'bulk';

export const ROUTING = {
  /** Up to these sizes a body costs about as much to look up as to hand to a worker. */
  lockFreeBytes: { intern: 256 * KIB, lookup: 256 * KIB, resolve: 16 * KIB },
  /** An intern over this size is not tried without the lock if the last one had new strings. */
  speculativeBytes: 4 * KIB,
  /** Up to these sizes the hop to a worker and back would take longer than the batch. */
  callerBytes: { server: 4 * KIB, library: 64 * KIB },
  /** A batch over this size takes long enough to keep others waiting. */
  bulkBytes: MIB,
  /** From this size a busy calling thread gains by handing even a read to a spare core. */
  offloadBytes: 8 * KIB,
  /** The calling thread is less busy once it hands work over, so it stops at a lower share than it starts at. */
  busyShare: { start: 0.9, stop: 0.5 },
  /** One core is the calling thread's, and the system's work on its sockets takes much of another. */
  keptCores: 2,
  /** A server waits for a sync on its own thread only for a few writes, a quick disk, and no recent reader. */
  blockingSync: { maxWrites: 4, maxMs: 1, quietMs: 100 },
  /** A library starts its threads after about as much work as starting them takes, or for a block of a long file. */
  startThreads: { afterMs: 100, forBytes: 512 * KIB },
};

export type Routing = typeof ROUTING;

export interface Batch {
  readonly sizeBytes: number;
  /** Undefined if it can't be answered without the lock, or that has been tried. */
  readonly operation?: Operation;
  /** Whether the namespace's last large intern had new strings. */
  readonly isGrowing?: boolean;
}

export interface Load {
  readonly role: keyof Routing['callerBytes'];
  /** Whether the workers have nothing to do, and their allocators may be borrowed. */
  readonly isIdle: boolean;
  /** Whether the calling thread is the bottleneck, and a spare core could take work from it. */
  readonly isCallerBehind: boolean;
}

export function routeOf(
  { sizeBytes, operation, isGrowing }: Batch,
  load: Load,
  routing: Routing,
): Route {
  if (operation !== undefined) {
    const isSpeculative = operation === 'intern' && isGrowing === true;
    const maxBytes = isSpeculative ? routing.speculativeBytes : routing.lockFreeBytes[operation];
    if (sizeBytes <= maxBytes && !(sizeBytes >= routing.offloadBytes && load.isCallerBehind))
      return 'lock-free';
  }
  if (sizeBytes > routing.bulkBytes) return 'bulk';
  return sizeBytes <= routing.callerBytes[load.role] && load.isIdle ? 'caller' : 'worker';
}
