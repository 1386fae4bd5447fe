/*
 * Frees the memory of deleted strings, by copying the rest to a new table. Others lean on a deleted
 * string's bytes, as their anchor or their node's sample, so only a copy is sure to be rid of them.
 *
 * The old table serves all the while. Writes pause for the last few ids, and for the swap.
 */
import { Table } from '../table/table.js';
import { InterndError, isCode } from '../wire/errors.js';
import type { CommitContext, Committer } from './committer.js';
import type { Contents } from './contents.js';

/** The copy is brought this close while writes go on, unless they outrun it. */
const MAX_PAUSED_IDS = 10_000;
const MAX_CATCH_UPS = 8;

export async function newTable(
  context: CommitContext,
  idLimit: number | undefined,
): Promise<Table> {
  return new Table(context.thread, await context.workers.ask({ kind: 'create', idLimit }));
}

/** `eraseLog` runs once the copy is known to fit, so that a refusal changes nothing. */
export async function compactTable(
  context: CommitContext,
  contents: Contents,
  committer: Committer,
  eraseLog: () => Promise<void>,
): Promise<void> {
  const { workers } = context;
  const source = contents.table;
  let spare: Table | undefined;
  let copied = 0;
  const copyUpTo = async (table: Table, endId: number): Promise<void> => {
    while (copied < endId) {
      const ids = { firstId: copied, endId };
      copied = await workers.ask({
        kind: 'copy',
        table: table.address,
        source: source.address,
        ...ids,
      });
    }
  };
  try {
    const successor = (spare = contents.successor = await newTable(context, source.idLimit));
    await copyUpTo(successor, source.durable);
    await eraseLog();
    for (
      let round = 0;
      round < MAX_CATCH_UPS && source.durable - copied > MAX_PAUSED_IDS;
      round++
    ) {
      await copyUpTo(successor, source.durable);
    }
    await committer.alone(async () => {
      await copyUpTo(successor, source.durable);
      successor.markDurable(source.durable);
      [contents.table, contents.successor, spare] = [successor, undefined, source];
    });
  } catch (error) {
    if (!isCode(error, 'OUT_OF_MEMORY')) throw error;
    const message =
      'There is no room for a copy of the strings that stay, so the namespace is as it was. Delete more, drop a namespace, or restart with more --memory.';
    throw new InterndError('OUT_OF_MEMORY', message);
  } finally {
    contents.successor = undefined;
    if (spare) {
      await workers.finished(spare.address);
      await workers.ask({ kind: 'destroy', table: spare.address });
    }
  }
}
