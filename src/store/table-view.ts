import assert from 'node:assert';
import type { SegmentRange } from '../jobs/jobs.js';
import { Serial } from '../log/serial.js';
import { needsSealing } from '../table/sealing.js';
import { Table, type TableAddress } from '../table/table.js';
import { SECRET_BYTES } from '../table/wasm/contract.js';
import { isCode } from '../wire/errors.js';
import type { StoreContext } from './context.js';

/**
 * A counted reference to a table. Whoever makes the view holds it once, and each job on the table
 * holds it while it runs. The last release frees the table.
 */
export class TableView {
  /** Resolves once the table has been freed. */
  readonly freed: Promise<void>;
  /**
   * Sealing and handing over take turns here. A table and its heir have different locks, so a segment
   * that they share may be changed through only one of them at a time.
   */
  readonly turns = new Serial();
  private readonly workers: StoreContext['workers'];
  private readonly held: Table;
  private holders = 1;
  private onUnheld!: () => void;
  /** The table that has taken over this one's segments, but for those that it still owns. */
  private heir: { readonly view: TableView; readonly owned: SegmentRange } | undefined;

  constructor({ memory, workers }: StoreContext, table: TableAddress) {
    this.workers = workers;
    this.held = new Table(memory.httpThread, table);
    this.freed = new Promise<void>((resolve) => (this.onUnheld = resolve))
      .then(() => workers.ask({ kind: 'destroy', table, owned: this.heir?.owned }))
      // Freeing fails only in a store that has halted, whose memory goes as a whole.
      .catch((error: unknown) => void workers.halt(error))
      .then(() => this.heir?.view.release());
  }

  /** Tables that are to exchange segments must have the same secret. */
  static async create(
    context: StoreContext,
    secret?: Uint8Array,
    firstId?: number,
  ): Promise<TableView> {
    const { idLimit, randomBytes } = context.environment;
    secret ??= new Uint8Array(randomBytes(SECRET_BYTES));
    return new TableView(
      context,
      await context.workers.ask({ kind: 'create', idLimit, secret, firstId }),
    );
  }

  /** For a holder, or for a read that ends within this turn of the event loop. */
  get table(): Table {
    assert(this.holders > 0, 'A table was used after its last release.');
    return this.held;
  }

  /** Holds the table until `work` has ended. */
  async use<T>(work: (table: TableAddress) => Promise<T>): Promise<T> {
    const { address } = this.table;
    this.holders++;
    try {
      return await work(address);
    } finally {
      this.release();
    }
  }

  /** Seals up to `maxPages` of the table's full pages, or of its heir's. */
  seal(maxPages: number): Promise<void> {
    return this.use((table) =>
      this.turns.run(
        () => this.heir?.view.seal(maxPages) ?? this.workers.ask({ kind: 'seal', table, maxPages }),
      ),
    );
  }

  /** For when memory is short: seals every full page, or as many as there is room to. */
  async sealAll(): Promise<void> {
    try {
      if (needsSealing(this.table)) await this.seal(Infinity);
    } catch (error) {
      if (!isCode(error, 'OUT_OF_MEMORY')) throw error;
    }
  }

  release(): void {
    assert(this.holders > 0, 'A table was released more often than it was held.');
    if (--this.holders === 0) this.onUnheld();
  }

  /** Releases a table that its maker alone holds, and waits until it has been freed. */
  discard(): Promise<void> {
    this.release();
    return this.freed;
  }

  /** Gives `heir` all the segments outside `owned`. Readers of this table may be in them, so it holds the heir. */
  handOver(heir: TableView, owned: SegmentRange): void {
    heir.holders++;
    this.heir = { view: heir, owned };
  }
}
