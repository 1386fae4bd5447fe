/* How much memory a store needs, told from the part of it that did fit. */
import { memoryBytesFor } from '../table/heaps/plan.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import type { Log } from '../log/log.js';
import { KIB } from '../allocators/primitives/heap.js';
import { formatSize } from '../wire/text/sizes.js';
import { InterndError } from '../wire/errors.js';
import type { Namespace } from './namespace.js';

/** Generous bounds. */
const TABLE_BYTES_PER_STRING = 36;
const TABLE_BYTES_PER_PAYLOAD_BYTE = 1.3;
const TABLE_BYTES_PER_NAMESPACE = 16 * KIB;
const TABLE_BYTES_PER_THREAD = 128 * KIB;
const MARGIN = 1.25;

export async function tooLarge(
  { ownedBytes, threads, plan }: SharedMemory,
  namespaces: readonly Namespace[],
  log: Log,
): Promise<Error> {
  const loadedBytes = namespaces.reduce(
    (sum, { info }) => sum + info.bytes + info.strings - info.deleted,
    0,
  );
  let strings = 0;
  let payloadBytes = 0;
  const records = await log.list(namespaces.map(({ name }) => name));
  for (const record of records) {
    const bytes = (await log.journal(record)?.payloadBytes()) ?? 0;
    payloadBytes += bytes;
    // Skipped ids count, and take no room.
    strings += Math.min(record.count, bytes);
  }
  const usualBytes = payloadBytes * TABLE_BYTES_PER_PAYLOAD_BYTE + strings * TABLE_BYTES_PER_STRING;
  // Some keys need more than the usual, and show it in the part that was loaded.
  const isTelling = loadedBytes > ownedBytes / 4;
  const scaledBytes =
    MARGIN * ownedBytes * (isTelling ? Math.max(1, payloadBytes / loadedBytes) : 1);
  const fixedBytes =
    threads.length * TABLE_BYTES_PER_THREAD + records.length * TABLE_BYTES_PER_NAMESPACE;
  const needed = memoryBytesFor(fixedBytes + Math.max(usualBytes, scaledBytes));
  return new InterndError(
    'OUT_OF_MEMORY',
    `The store's ${strings} strings do not fit in ${formatSize(plan.memoryBytes)}; it needs about --memory ${formatSize(needed)}.`,
  );
}

/** A segment ends just past its bound, and is not to be cut in two for that when it is loaded again. */
const LOADED_SEGMENT_SLACK = 1.05;

/** The most that a segment may take which is loaded whole. */
export function maxLoadedBytesOf({ httpThread, plan }: SharedMemory): number {
  return Math.min(httpThread.maxSegmentBytes * LOADED_SEGMENT_SLACK, plan.tableBytesPerHeap / 3);
}
