/* How much memory a store needs, told from the part of it that did fit. */
import { memoryBytesFor } from '../table/heaps/plan.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import type { Journal, NamespaceRecord } from '../log/log.js';
import { KIB, MIB } from '../allocators/primitives/heap.js';
import { formatSize } from '../wire/text/sizes.js';
import { InterndError } from '../wire/errors.js';
import type { Contents } from './contents.js';
import type { Sealable } from './context.js';

/** What is needed of a namespace. It has contents only while it serves. */
interface Sized {
  readonly head: NamespaceRecord;
  readonly journal: Journal;
  readonly isServing: boolean;
  readonly contents: Contents;
}

/** Generous bounds. */
const TABLE_BYTES_PER_STRING = 16;
const TABLE_BYTES_PER_PAYLOAD_BYTE = 1.15;
const TABLE_BYTES_PER_NAMESPACE = 16 * KIB;
const TABLE_BYTES_PER_THREAD = 128 * KIB;
const MARGIN = 1.25;

/** What the strings of a table take in the log, roughly, and in memory. */
function sampleOf({ bytes, deleted, table }: Contents): {
  payloadBytes: number;
  ownedBytes: number;
} {
  return { payloadBytes: bytes + table.durable - deleted, ownedBytes: table.ownedBytes };
}

/** A namespace could not be loaded for want of memory. */
export class DoesNotFitError extends InterndError {
  /** The part that was loaded. */
  readonly sample: ReturnType<typeof sampleOf>;

  constructor(namespace: string, loaded: Contents | undefined) {
    super('OUT_OF_MEMORY', `The namespace "${namespace}" does not fit in --memory.`);
    this.sample = loaded ? sampleOf(loaded) : { payloadBytes: 0, ownedBytes: 0 };
  }
}

/**
 * Makes `StoreContext.checkFits`. What the tables own once they are sealed is the same at each start,
 * unlike the pages that it is spread over. A compaction's copy is on loan from the reserve, and so
 * does not count.
 */
export function checkFits(
  memory: SharedMemory,
  loaded: () => readonly Sized[],
): (grown: Sealable) => Promise<void> {
  const limitBytes = memory.budget.storeLimitBytes;
  return async (grown) => {
    const views = (): Sealable[] => [
      ...new Set([grown, ...loaded().map(({ contents }) => contents.view)]),
    ];
    const fits = (): boolean =>
      memory.ownedBytes <= limitBytes ||
      views().reduce((sum, { table }) => sum + table.ownedBytes, 0) <= limitBytes;
    if (fits()) return;
    await Promise.all(views().map((view) => view.sealAll()));
    if (fits()) return;
    throw new InterndError(
      'OUT_OF_MEMORY',
      'The strings of the log do not fit. Restart with more --memory.',
    );
  };
}

export async function tooLarge(
  { threads, plan }: SharedMemory,
  namespaces: readonly Sized[],
  { sample }: DoesNotFitError,
): Promise<Error> {
  const samples = [
    sample,
    ...namespaces.flatMap((each) => (each.isServing ? sampleOf(each.contents) : [])),
  ];
  const loadedBytes = samples.reduce((sum, each) => sum + each.payloadBytes, 0);
  const ownedBytes = samples.reduce((sum, each) => sum + each.ownedBytes, 0);
  let strings = 0;
  let payloadBytes = 0;
  for (const { head, journal } of namespaces) {
    const bytes = await journal.payloadBytes();
    payloadBytes += bytes;
    // Skipped ids count, and take no room.
    strings += Math.min(head.count, bytes);
  }
  const usualBytes = payloadBytes * TABLE_BYTES_PER_PAYLOAD_BYTE + strings * TABLE_BYTES_PER_STRING;
  // Some keys need more than the usual, and show it in the part that was loaded.
  const isTelling = loadedBytes > ownedBytes / 4;
  const scaledBytes =
    MARGIN * ownedBytes * (isTelling ? Math.max(1, payloadBytes / loadedBytes) : 1);
  const fixedBytes =
    threads.length * TABLE_BYTES_PER_THREAD + namespaces.length * TABLE_BYTES_PER_NAMESPACE;
  const needed = memoryBytesFor(fixedBytes + Math.max(usualBytes, scaledBytes));
  return new InterndError(
    'OUT_OF_MEMORY',
    `The store's ${strings} strings do not fit in ${formatSize(plan.memoryBytes)}; it needs about --memory ${formatSize(needed)}.`,
  );
}

/** A segment ends just past its bound: by a page, a burst, or a run of long strings. */
const LOADED_SEGMENT_SLACK = 1.05;
const MIN_LOADED_SLACK_BYTES = MIB;

/** The most that a segment may take, for a compaction to be sure of room for its copy. */
export function maxLoadedBytesOf({ httpThread }: SharedMemory): number {
  return httpThread.maxSegmentBytes * LOADED_SEGMENT_SLACK + MIN_LOADED_SLACK_BYTES;
}
