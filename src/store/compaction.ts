/*
 * Erasing deleted strings, from the log and from memory.
 *
 * A table may keep parts of a deleted string for the sake of others, so only a copy is sure to be rid
 * of them. The copy goes a few segments at a time, on loan from the reserve, so it works however full
 * the heaps are and takes no room from requests. The old segments serve all the while. Writes pause
 * for the last few ids, and for the swap.
 */
import { MIB } from '../allocators/primitives/heap.js';
import type { SegmentRange } from '../jobs/jobs.js';
import type { Table } from '../table/table.js';
import { InterndError, isCode } from '../wire/errors.js';
import type { Committer } from './committer.js';
import type { StoreContext } from './context.js';
import { TableView } from './table-view.js';

/** Writes that outrun the copy this many times are paused, however far behind it is. */
const MAX_CATCH_UPS = 8;

/** A copy takes a little more in pages than it owns, and grows by a job's worth at a time. */
const PAGE_OVERHEAD = 1.03;
const JOB_BYTES = MIB;

/** A checkpoint may hold strings that are being erased. */
export async function removeCheckpoint(
  context: StoreContext,
  name: string,
  { contents }: Committer,
): Promise<void> {
  await context.checkpoints?.remove(name);
  contents.tailBytes = contents.liveBytes;
}

/** Returns the number of compactions that the log then counts. */
export async function compactLog(
  context: StoreContext,
  name: string,
  committer: Committer,
): Promise<number> {
  const { journal, contents } = committer;
  // It is tried even on a full disk, since the copy may fit where a batch did not.
  if (journal.halted) throw journal.halted;
  // What is deleted from here on may stay in the log, and so still counts.
  const { unerasedBytes } = contents;
  await removeCheckpoint(context, name, committer);
  const compactions = await journal.compact();
  contents.unerasedBytes -= unerasedBytes;
  return compactions;
}

/** From `first` on, as many segments as fit in one, so that those which have shrunk are joined. */
function rangeFrom(table: Table, first: number, maxBytes: number): SegmentRange {
  const { segments, durable } = table;
  let end = first + 1;
  for (let bytes = segments[first].ownedBytes; end < segments.length; end++) {
    bytes += segments[end].ownedBytes;
    if (bytes > maxBytes && segments[end].firstId < durable) break;
  }
  return [first, end];
}

/** Returns how many segments have taken the range's place. */
async function replaceRange(
  context: StoreContext,
  committer: Committer,
  [first, end]: SegmentRange,
): Promise<number> {
  const { workers, memory } = context;
  const { maxPausedIds } = context.environment.upkeep;
  const { contents } = committer;
  const old = contents.view;
  const source = old.table;
  // The newest segment grows, and may be followed by more.
  const following = source.segments.at(end);
  const endId = (): number => following?.firstId ?? source.durable;
  let copied = source.segments[first].firstId;
  const copy = await TableView.create(context, source.secret, copied);
  const { address } = copy.table;
  const copyUpTo = async (endId: number): Promise<void> => {
    while (copied < endId) {
      if (committer.closedWith) throw committer.closedWith;
      memory.budget.lend(copy.table.ownedBytes * PAGE_OVERHEAD + JOB_BYTES);
      copied = await workers.ask({ kind: 'copy', table: address, source: source.address, endId });
    }
  };
  const swap = async (): Promise<number> => {
    await copyUpTo(endId());
    const replaced = [first, following ? end : source.segments.length] as const;
    const job = { kind: 'splice', table: source.address, replaced, copy: address } as const;
    contents.view = new TableView(context, await workers.ask(job));
    contents.successor = undefined;
    copy.handOver(contents.view, [0, 0]);
    old.handOver(contents.view, replaced);
    old.release();
    return copy.table.segments.length;
  };
  try {
    contents.successor = copy;
    for (let round = 0; round < MAX_CATCH_UPS && endId() - copied > maxPausedIds; round++)
      await copyUpTo(endId());
    return await committer.exclusive(() => old.turns.run(swap));
  } finally {
    contents.successor = undefined;
    copy.release();
    await Promise.all([copy.freed, contents.view === old ? undefined : old.freed]);
    memory.budget.lend(0);
  }
}

/** Only one may run in a store at a time, since they share the reserve. */
export async function compactTable(context: StoreContext, committer: Committer): Promise<void> {
  const { contents } = committer;
  contents.firstDeletionMs = undefined;
  try {
    for (let first = 0; first < contents.table.segments.length;) {
      const range = rangeFrom(contents.table, first, context.memory.httpThread.maxSegmentBytes);
      const hasGarbage = contents.table.segments
        .slice(...range)
        .some((each) => each.garbageBytes > 0);
      first = hasGarbage ? first + (await replaceRange(context, committer, range)) : range[1];
    }
  } catch (error) {
    if (!isCode(error, 'OUT_OF_MEMORY')) throw error;
    const message =
      'The strings are erased from the log, but this allocator has not freed the room to erase them from memory. Restart the server.';
    throw new InterndError('OUT_OF_MEMORY', message);
  }
}
