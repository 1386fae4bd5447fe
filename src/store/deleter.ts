/* Retiring ids: deletes and skips. */
import type { DeleteRequest } from '../jobs/jobs.js';
import { type Deletion, deletionOf, ID_BYTES, idsOf, skipFrom } from '../log/chunk.js';
import type { Table } from '../table/table.js';
import type { Committer } from './committer.js';
import type { StoreContext } from './context.js';
import { Group } from './group.js';

/** One caller's part of a group of deletes. */
interface Delete {
  readonly request: DeleteRequest;
  /** How many strings it deleted, or why it was refused. */
  outcome: number | Error;
}

export class Deleter {
  private readonly deletes: Group<Delete>;

  constructor(
    private readonly context: StoreContext,
    private readonly committer: Committer,
  ) {
    this.deletes = new Group((take) => committer.amend(() => this.deletionFor(take())));
  }

  /** Returns how many of the strings were there. */
  async delete(request: DeleteRequest): Promise<number> {
    const own: Delete = { request, outcome: 0 };
    await this.deletes.join(own).catch((error: unknown) => {
      if (typeof own.outcome === 'number') throw error;
    });
    if (typeof own.outcome !== 'number') throw own.outcome;
    return own.outcome;
  }

  /** Retires as many of the next ids as `countAt` says, given the table as the log has it. */
  skip(countAt: (table: Pick<Table, 'durable' | 'nextLiveId'>) => number): Promise<void> {
    return this.committer.amend(() => {
      const { table } = this.committer.contents;
      const count = countAt(table);
      return count > 0 ? skipFrom(table.durable, count) : undefined;
    });
  }

  /** The live ids that a request names, in order. */
  private select(request: DeleteRequest): Promise<Uint8Array> {
    return this.committer.contents.view.use((table) => {
      const job = { ...request, kind: 'select' as const, table };
      return this.context.workers.ask(job).finally(() => (request.body = job.body));
    });
  }

  /** A string that several callers delete counts for the first of them. */
  private async deletionFor(deletes: readonly Delete[]): Promise<Deletion | undefined> {
    const selections = await Promise.allSettled(deletes.map(({ request }) => this.select(request)));
    const [only] = selections;
    if (selections.length === 1 && only.status === 'fulfilled') {
      deletes[0].outcome = only.value.length / ID_BYTES;
      return only.value.length > 0 ? { ids: only.value } : undefined;
    }
    const all = new Set<number>();
    selections.forEach((selection, at) => {
      const before = all.size;
      if (selection.status === 'fulfilled')
        for (const id of idsOf({ ids: selection.value })) all.add(id);
      deletes[at].outcome =
        selection.status === 'fulfilled' ? all.size - before : (selection.reason as Error);
    });
    return all.size > 0 ? deletionOf(Uint32Array.from(all).sort()) : undefined;
  }
}
