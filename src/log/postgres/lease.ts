/*
 * Lets a node intern known strings from memory, and still never give an id that another has retired.
 *
 * Each node keeps a row that says until when it may do so, and which deletions it has heard of. A
 * delete answers only once every other node has heard of it, or its lease has run out. A node with
 * no lease asks the database before each intern.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NamespaceRecord } from '../log.js';
import type { Database } from './database.js';
import type { Query } from './pool.js';
import { LOCK_CATALOGUE, type Tables } from './schema.js';
import { PINS } from './settings.js';
import { fromPrimary, inTransaction } from './statements.js';

/** Where strings are deleted, a node that has died must not hold a delete up for long. */
const DELETING_LEASE_MS = 2_000;
const RENEWALS_PER_LEASE = 4;
const WAIT_POLL_MS = 20;

/** The part of a lease that its holder uses, in case the two clocks run at different rates. */
const SAFE_SHARE = 0.9;

const EXISTS = 'SELECT to_regclass($1) IS NOT NULL AS exists';

export class Lease {
  private readonly node = randomUUID();
  private validUntilMs = 0;
  /** What the last renewal allows. It counts once a read that began after it has ended. */
  private renewedUntilMs = 0;
  private nextRenewalMs = 0;
  private published = '';
  private renewing: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly tables: Tables,
    private leaseMs: number,
  ) {}

  get isValid(): boolean {
    return performance.now() < this.validUntilMs;
  }

  /** A role that may not make the table does without a lease. */
  async start(): Promise<void> {
    const create = (query: Query): Promise<void> =>
      inTransaction(query, async () => {
        await query(LOCK_CATALOGUE);
        if (!(await this.exists(query))) {
          await query(
            `CREATE TABLE ${this.tables.leases} (node text PRIMARY KEY, expires timestamptz NOT NULL, heard jsonb NOT NULL)`,
          );
        }
        await query(`DELETE FROM ${this.tables.leases} WHERE expires < clock_timestamp()`);
      });
    await this.database.attempt(create).catch(() => undefined);
  }

  /** `read` must list every namespace, and tell each journal what it has heard. */
  async around(read: () => Promise<NamespaceRecord[]>): Promise<NamespaceRecord[]> {
    const { renewedUntilMs } = this;
    const records = await read();
    this.validUntilMs = Math.min(renewedUntilMs, this.renewedUntilMs);
    this.renewing ??= this.renew(records).finally(() => (this.renewing = undefined));
    return records;
  }

  async renewed(): Promise<void> {
    await this.renewing;
  }

  /** Resolves once no other node with a lease is unaware of the first `deletions` of the epoch, or it is dropped. */
  async awaitOthers(epoch: string, deletions: number): Promise<void> {
    const unaware = `SELECT node FROM ${this.tables.leases}
      WHERE node <> $1 AND expires > clock_timestamp() AND coalesce((heard ->> $2)::bigint, 0) < $3
        AND EXISTS (SELECT FROM ${this.tables.namespaces} WHERE epoch = $2)`;
    const isAnyUnaware = async (query: Query): Promise<boolean> =>
      (await this.exists(query)) &&
      (await fromPrimary(query, unaware, [this.node, epoch, deletions])).length > 0;
    while (await this.database.run(isAnyUnaware)) await sleep(WAIT_POLL_MS);
  }

  /** Spares the next delete the wait, if the database answers soon. */
  async release(): Promise<void> {
    this.validUntilMs = this.renewedUntilMs = 0;
    if (this.published === '' || this.database.fault) return;
    const remove = (query: Query): Promise<unknown> =>
      query(`DELETE FROM ${this.tables.leases} WHERE node = $1`, [this.node]);
    const removed = this.renewed().then(() => this.database.attempt(remove));
    await Promise.race([
      removed.catch(() => undefined),
      sleep(DELETING_LEASE_MS / 2, undefined, { ref: false }),
    ]);
  }

  private async exists(query: Query): Promise<boolean> {
    return (await query<{ exists: boolean }>(EXISTS, [this.tables.leases]))[0].exists;
  }

  private async renew(records: readonly NamespaceRecord[]): Promise<void> {
    const deleting = records
      .filter(({ deletions }) => deletions > 0)
      .map(({ epoch, deletions }) => [epoch, deletions] as const);
    const heard = JSON.stringify(Object.fromEntries(deleting.sort()));
    const startMs = performance.now();
    if (this.database.fault || (heard === this.published && startMs < this.nextRenewalMs)) return;
    if (deleting.length > 0) this.leaseMs = Math.min(this.leaseMs, DELETING_LEASE_MS);
    const { leaseMs } = this;
    const untilMs = startMs + SAFE_SHARE * leaseMs;
    // The new lease may end before the old one would have.
    this.validUntilMs = Math.min(this.validUntilMs, untilMs);
    this.renewedUntilMs = Math.min(this.renewedUntilMs, untilMs);
    this.nextRenewalMs = startMs + leaseMs / RENEWALS_PER_LEASE;
    this.published = heard;
    const upsert = `INSERT INTO ${this.tables.leases}
      SELECT $1, clock_timestamp() + $2 * interval '1 millisecond', $3 FROM (SELECT ${PINS} OFFSET 0) AS pins
      ON CONFLICT (node) DO UPDATE SET expires = excluded.expires, heard = excluded.heard`;
    try {
      await this.database.attempt((query) => query(upsert, [this.node, leaseMs, heard]));
      this.renewedUntilMs = untilMs;
    } catch {
      // The lease runs out, and interns ask the database.
    }
  }
}
