/*
 * Lets a node intern known strings from memory, and still never give an id that another has retired.
 *
 * A node's row in the table of leases says until when it may do so, and how many deletions it has
 * heard of in each namespace. A delete answers only once every other node's rows have heard of it,
 * or have run out. A node with no lease asks the database before each intern.
 *
 * A long lease rides out an outage, but lets a dead node hold up a delete. So a node has two rows:
 *
 *   row           lasts        covers the namespaces    and says, for one that has deletions
 *   NODE          --lease-ms   with no deletions        ALL_DELETIONS, so no delete waits for it
 *   NODE/short    2 seconds    with deletions           the count that the node has heard of
 *
 * To a node of an earlier release, which has one row itself, these look like two nodes.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NamespaceRecord } from '../log.js';
import type { Database } from './database.js';
import type { Query } from './pool.js';
import { createLeases, LOCK_CATALOGUE, type Tables } from './schema.js';
import { PINS } from './settings.js';
import { fromPrimary, inTransaction } from './statements.js';

/** Where strings are deleted, a node that has died must not hold a delete up for long. */
const DELETING_LEASE_MS = 2_000;
const ALL_DELETIONS = Number.MAX_SAFE_INTEGER;
const RENEWALS_PER_LEASE = 4;
const WAIT_POLL_MS = 20;

/** The part of a lease that its holder uses, in case the two clocks run at different rates. */
const SAFE_SHARE = 0.9;

const EXISTS = 'SELECT to_regclass($1) IS NOT NULL AS exists';

/** One row of the table, as its holder sees it. */
class Term {
  validUntilMs = 0;
  /** What the last renewal allows. It counts once a read that began after it has ended. */
  renewedUntilMs = 0;

  constructor(
    readonly node: string,
    readonly lengthMs: number,
  ) {}
}

export class Lease {
  private readonly long: Term;
  private readonly short: Term;
  /** The count of deletions, by epoch, of each namespace that has any. */
  private heard = new Map<string, number>();
  private nextRenewalMs = 0;
  private published = '';
  private renewing: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly tables: Tables,
    leaseMs: number,
  ) {
    const node = randomUUID();
    this.long = new Term(node, leaseMs);
    this.short = new Term(`${node}/short`, Math.min(leaseMs, DELETING_LEASE_MS));
  }

  /** Whether a table that has applied so many of the epoch's deletions lacks none that was answered. */
  covers(epoch: string, deletions: number): boolean {
    const { validUntilMs } = deletions > 0 ? this.short : this.long;
    return deletions >= (this.heard.get(epoch) ?? 0) && performance.now() < validUntilMs;
  }

  /** Takes note of every namespace, as the database has just listed them. */
  hear(records: readonly NamespaceRecord[]): void {
    const counts = records.map(
      ({ epoch, deletions }) => [epoch, Math.max(deletions, this.heard.get(epoch) ?? 0)] as const,
    );
    this.heard = new Map(counts.filter(([, deletions]) => deletions > 0).sort());
  }

  /** A role that may not make the table does without a lease. */
  async start(): Promise<void> {
    const create = (query: Query): Promise<void> =>
      inTransaction(query, async () => {
        await query(LOCK_CATALOGUE);
        if (!(await this.exists(query))) await query(createLeases(this.tables));
        await query(`DELETE FROM ${this.tables.leases} WHERE expires < clock_timestamp()`);
      });
    await this.database.attempt(create).catch(() => undefined);
  }

  /** `read` must list every namespace, and call `hear`. */
  async around<T>(read: () => Promise<T>): Promise<T> {
    const before = this.terms.map((term) => [term, term.renewedUntilMs] as const);
    const result = await read();
    for (const [term, untilMs] of before)
      term.validUntilMs = Math.min(untilMs, term.renewedUntilMs);
    this.renewing ??= this.renew().finally(() => (this.renewing = undefined));
    return result;
  }

  async renewed(): Promise<void> {
    await this.renewing;
  }

  /** Resolves once no other node with a lease is unaware of the first `deletions` of the epoch, or it is dropped. */
  async awaitOthers(epoch: string, deletions: number): Promise<void> {
    const unaware = `SELECT node FROM ${this.tables.leases}
      WHERE node <> ALL ($1) AND expires > clock_timestamp() AND coalesce((heard ->> $2)::bigint, 0) < $3
        AND EXISTS (SELECT FROM ${this.tables.namespaces} WHERE epoch = $2)`;
    const isAnyUnaware = async (query: Query): Promise<boolean> =>
      (await this.exists(query)) &&
      (await fromPrimary(query, unaware, [this.nodes, epoch, deletions])).length > 0;
    while (await this.database.run(isAnyUnaware)) await sleep(WAIT_POLL_MS);
  }

  /** Spares the next delete the wait, if the database answers soon. */
  async release(): Promise<void> {
    for (const term of this.terms) term.validUntilMs = term.renewedUntilMs = 0;
    if (this.published === '' || this.database.fault) return;
    const remove = (query: Query): Promise<unknown> =>
      query(`DELETE FROM ${this.tables.leases} WHERE node = ANY ($1)`, [this.nodes]);
    const removed = this.renewed().then(() => this.database.attempt(remove));
    await Promise.race([
      removed.catch(() => undefined),
      sleep(DELETING_LEASE_MS / 2, undefined, { ref: false }),
    ]);
  }

  private get terms(): Term[] {
    return [this.long, this.short];
  }

  private get nodes(): string[] {
    return this.terms.map(({ node }) => node);
  }

  private async exists(query: Query): Promise<boolean> {
    return (await query<{ exists: boolean }>(EXISTS, [this.tables.leases]))[0].exists;
  }

  private async renew(): Promise<void> {
    const heard = JSON.stringify(Object.fromEntries(this.heard));
    const startMs = performance.now();
    if (this.database.fault || (heard === this.published && startMs < this.nextRenewalMs)) return;
    const terms = this.heard.size > 0 ? this.terms : [this.long];
    const uncovered = JSON.stringify(
      Object.fromEntries([...this.heard.keys()].map((epoch) => [epoch, ALL_DELETIONS])),
    );
    this.nextRenewalMs = startMs + terms[terms.length - 1].lengthMs / RENEWALS_PER_LEASE;
    this.published = heard;
    const upsert = `INSERT INTO ${this.tables.leases}
      SELECT node, clock_timestamp() + ms * interval '1 millisecond', heard
      FROM unnest($1::text[], $2::integer[], $3::jsonb[]) AS terms (node, ms, heard),
        (SELECT ${PINS} OFFSET 0) AS pins
      ON CONFLICT (node) DO UPDATE SET expires = excluded.expires, heard = excluded.heard`;
    const values = [
      terms.map(({ node }) => node),
      terms.map(({ lengthMs }) => lengthMs),
      terms.map((term) => (term === this.long ? uncovered : heard)),
    ];
    try {
      await this.database.attempt((query) => query(upsert, values));
      for (const term of terms) term.renewedUntilMs = startMs + SAFE_SHARE * term.lengthMs;
    } catch {
      // The lease runs out, and interns ask the database.
    }
  }
}
