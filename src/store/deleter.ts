/* Retiring ids: deletes and skips. */
import type { DeleteRequest, Selection } from '../jobs/jobs.js';
import { type Deletion, deletionOf, ID_BYTES, idsOf, skipFrom } from '../log/chunk.js';
import type { Table } from '../table/table.js';
import type { Committer } from './committer.js';
import type { StoreContext } from './context.js';
import { Group } from './group.js';
import type { TableView } from './table-view.js';

/** One caller's part of a group of deletes. */
interface Delete {
  readonly request: DeleteRequest;
  /** How many strings it deleted, or why it was refused. */
  outcome: number | Error;
}

function requestFor(ids: Iterable<number>): DeleteRequest {
  return {
    format: 'frames',
    charset: undefined,
    by: 'ids',
    body: deletionOf(ids).ids,
    isUnlimited: true,
  };
}

export class Deleter {
  private readonly deletes: Group<Delete>;

  constructor(
    private readonly context: StoreContext,
    private readonly committer: Committer,
  ) {
    this.deletes = new Group((take) => committer.amend(() => this.deletionFor(take())));
  }

  /** Returns how many of the strings were there. A selection goes a page at a time, between other writes. */
  async delete(request: DeleteRequest | Selection, isDryRun: boolean): Promise<number> {
    let count = 0;
    if ('body' in request) {
      count = isDryRun
        ? (await this.select(request)).length / ID_BYTES
        : await this.deleteBatch(request);
    } else {
      for await (const ids of this.pagesOf(request))
        count += isDryRun ? ids.length : await this.deleteIds(ids);
    }
    // After a failed sync the log may hold strings that the table lacks, so "not there" is not sure.
    const { fault } = this.committer.journal;
    if (fault && count === 0 && !isDryRun) throw fault;
    return count;
  }

  deleteIds(ids: Iterable<number>): Promise<number> {
    return this.deleteBatch(requestFor(ids));
  }

  /** Deletes the ids, if any, that `choose` names while nothing else changes. Returns how many were live. */
  async deleteChosen(choose: () => Uint32Array | undefined): Promise<number> {
    let count = 0;
    await this.committer.amend(async () => {
      const ids = await this.select(requestFor(choose() ?? []));
      count = ids.length / ID_BYTES;
      return count > 0 ? { ids } : undefined;
    });
    return count;
  }

  /** The live ids of a selection, among those that have been given by now. No page is empty. */
  async *pagesOf(selection: Selection): AsyncGenerator<Uint32Array> {
    const endId = this.view.table.durable;
    let after: number | Uint8Array | undefined;
    do {
      const page = await this.view.use((table) =>
        this.context.workers.ask({ kind: 'list', table, selection, endId, after }),
      );
      if (page.ids.length > 0) yield page.ids;
      after = page.next;
    } while (after !== undefined);
  }

  /** Retires as many of the next ids as `countAt` says, given the table as the log has it. */
  skip(countAt: (table: Pick<Table, 'durable' | 'nextLiveId'>) => number): Promise<void> {
    return this.committer.amend(() => {
      const { table } = this.committer.contents;
      const count = countAt(table);
      return count > 0 ? skipFrom(table.durable, count) : undefined;
    });
  }

  private get view(): TableView {
    if (this.committer.closedWith) throw this.committer.closedWith;
    return this.committer.contents.view;
  }

  private async deleteBatch(request: DeleteRequest): Promise<number> {
    const own: Delete = { request, outcome: 0 };
    await this.deletes.join(own).catch((error: unknown) => {
      if (typeof own.outcome === 'number') throw error;
    });
    if (typeof own.outcome !== 'number') throw own.outcome;
    return own.outcome;
  }

  /** The live ids that a request names, in order. */
  private async select(request: DeleteRequest): Promise<Uint8Array> {
    return this.view.use((table) => {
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
