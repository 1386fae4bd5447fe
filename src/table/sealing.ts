/*
 * When a table's pages are sealed, which compresses them. New strings are stored raw, and as a rule
 * a store seals them in the background. Whoever adds strings faster than that seals the excess, so
 * the raw part of a table stays bounded.
 */
import { OutOfMemoryError } from '../allocators/allocator.js';
import type { Table } from './table.js';

/** Whether the table has a full page of durable ids that is still raw. It waits on no lock. */
export function needsSealing(table: Table): boolean {
  const { durable, context } = table;
  return (
    context.maySeal &&
    table.segments.some((segment) => segment.nextPageToSeal(durable) !== undefined)
  );
}

/** The caller holds the table's sealing lock. */
function sealFirstRawPage(table: Table, durableIds: number): boolean {
  for (const segment of table.segments) {
    const page = segment.nextPageToSeal(durableIds);
    if (page === undefined) continue;
    table.context.withOverdraft(segment.place, () =>
      segment.seal(page, (install) => table.withLock(install)),
    );
    return true;
  }
  return false;
}

/**
 * Seals the first raw page whose ids are below `durableIds`, and returns whether there was one.
 * Like all sealing it ends the thread's request, and so empties the kernel's lists.
 */
export function sealNextPage(table: Table, durableIds = table.durable): boolean {
  if (!table.context.maySeal) return false;
  table.sealingLock.lock();
  try {
    return sealFirstRawPage(table, durableIds);
  } finally {
    table.sealingLock.unlock();
  }
}

/**
 * For whoever adds strings: seals until no more is raw than the plan allows. Where there
 * is no room for that the pages stay raw, since that alone is no reason to refuse a write.
 */
export function sealExcess(table: Table, durableIds = table.durable): void {
  const { maxRawBytes } = table.context.sealing;
  try {
    while (table.rawBytes > maxRawBytes && sealNextPage(table, durableIds));
  } catch (error) {
    if (!(error instanceof OutOfMemoryError)) throw error;
  }
}
