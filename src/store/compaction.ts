/*
 * Frees the memory of deleted strings, by copying the rest to new segments. Others lean on a deleted
 * string's bytes, as their anchor or their node's sample, so only a copy is sure to be rid of them.
 *
 * It goes a few segments at a time, each copy on loan from the reserve, so it works however full the
 * heaps are and takes no room from requests. The old segments serve all the while. Writes pause for
 * the last few ids, and for the swap.
 */
import type { SegmentRange } from '../jobs/jobs.js';
import { MIB } from '../allocators/primitives/heap.js';
import { Table } from '../table/table.js';
import { InterndError, isCode } from '../wire/errors.js';
import type { CommitContext, Committer } from './committer.js';
import type { Contents } from './contents.js';

/** The copy is brought this close while writes go on, unless they outrun it. */
const MAX_PAUSED_IDS = 10_000;
const MAX_CATCH_UPS = 8;

/** A copy takes a little more in pages than it owns, and grows by a job's worth at a time. */
const PAGE_OVERHEAD = 1.03;
const JOB_BYTES = MIB;

export async function newTable(
  context: CommitContext,
  idLimit: number | undefined,
  secret?: Uint8Array,
  firstId?: number,
): Promise<Table> {
  return new Table(
    context.thread,
    await context.workers.ask({ kind: 'create', idLimit, secret, firstId }),
  );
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
  context: CommitContext,
  contents: Contents,
  committer: Committer,
  [first, end]: SegmentRange,
): Promise<number> {
  const { workers, budget } = context;
  const source = contents.table;
  // The newest segment grows, and may be followed by more.
  const following = source.segments.at(end);
  const endId = (): number => following?.firstId ?? source.durable;
  let copied = source.segments[first].firstId;
  const copy = await newTable(context, source.idLimit, source.secret, copied);
  const copyUpTo = async (endId: number): Promise<void> => {
    while (copied < endId) {
      budget.lend(copy.ownedBytes * PAGE_OVERHEAD + JOB_BYTES);
      copied = await workers.ask({
        kind: 'copy',
        table: copy.address,
        source: source.address,
        endId,
      });
    }
  };
  let replaced: SegmentRange | undefined;
  try {
    contents.successor = copy;
    for (let round = 0; round < MAX_CATCH_UPS && endId() - copied > MAX_PAUSED_IDS; round++)
      await copyUpTo(endId());
    await committer.alone(async () => {
      await copyUpTo(endId());
      const range = [first, following ? end : source.segments.length] as const;
      const address = await workers.ask({
        kind: 'splice',
        table: source.address,
        replaced: range,
        copy: copy.address,
      });
      [contents.table, contents.successor, replaced] = [
        new Table(context.thread, address),
        undefined,
        range,
      ];
    });
    return copy.segments.length;
  } finally {
    contents.successor = undefined;
    await Promise.all([source, copy].map(({ address }) => workers.finished(address)));
    await workers.ask({ kind: 'destroy', table: copy.address, owned: replaced && [0, 0] });
    if (replaced) await workers.ask({ kind: 'destroy', table: source.address, owned: replaced });
    budget.lend(0);
  }
}

/** Only one may run in a store at a time, since they share the reserve. */
export async function compactTable(
  context: CommitContext,
  contents: Contents,
  committer: Committer,
): Promise<void> {
  try {
    for (let first = 0; first < contents.table.segments.length;) {
      const range = rangeFrom(contents.table, first, context.thread.maxSegmentBytes);
      const hasGarbage = contents.table.segments
        .slice(...range)
        .some(({ garbageBytes }) => garbageBytes > 0);
      first = hasGarbage
        ? first + (await replaceRange(context, contents, committer, range))
        : range[1];
    }
  } catch (error) {
    if (!isCode(error, 'OUT_OF_MEMORY')) throw error;
    const message =
      'The strings are erased from the log, but this allocator has not freed the room to erase them from memory. Restart the server.';
    throw new InterndError('OUT_OF_MEMORY', message);
  }
}
