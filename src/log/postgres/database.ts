/*
 * The connections, and what is known of the database's health.
 *
 * One connection watches: its quick reads decide whether the database can be reached. One confirms:
 * it waits for the standby, and probes whether writes go through. The rest work, and may wait long
 * for other nodes' locks, so they never judge: when they are slow, they ask for a probe.
 */
import type { InterndError } from '../../wire/errors.js';
import { type Reporter, storageUnavailable } from '../log.js';
import { Connection } from './connection.js';
import { EVICT_SILENT_HOLDERS } from './locks.js';
import { DatabaseFailure, Pool, type Query } from './pool.js';
import { STATEMENT_TIMEOUT_MS } from './settings.js';
import { BARRIER, inTransaction } from './statements.js';
import type { Host, Target } from './target.js';

const WORK_CONNECTIONS = 7;
const WATCH_TIMEOUT_MS = 2_000;
const CONFIRM_TIMEOUT_MS = 5_000;
const PROBE_EVERY_MS = 500;

type Work<T> = (query: Query) => Promise<T>;

/** It promises nothing of known strings: whether they can be interned depends on a lease. */
function unavailable(problem: string): InterndError {
  const error = storageUnavailable(
    `PostgreSQL is unavailable (${problem}), and this request needs it. Try again when it is back.`,
  );
  error.cause = problem;
  return error;
}

/** A failure that a new connection may not have. */
function mayPass(error: unknown): boolean {
  return error instanceof DatabaseFailure && (error.kind === 'lost' || error.kind === 'raced');
}

export class Database {
  /** Set while the database can't be read. */
  readFault: InterndError | undefined;
  /** Statements that need the locks and the rights of a write, and change nothing. */
  probeStatements = 'SELECT';
  private unwritable: { error: InterndError; isWaiting: boolean } | undefined;
  private nextProbeMs = 0;
  private isEvicting = false;
  private lastHost: Host | undefined;
  private readonly working: Pool;
  private readonly watching: Pool;
  private readonly confirming: Pool;

  constructor(
    target: Target,
    private readonly reporter: Reporter,
  ) {
    const connect = async (): Promise<Connection> => {
      const connection = await Connection.open(target, this.lastHost);
      this.lastHost = connection.host;
      return connection;
    };
    const onSlow = (): void => {
      this.probe();
      this.evictSilentHolders();
    };
    this.working = new Pool(connect, {
      connections: WORK_CONNECTIONS,
      timeoutMs: STATEMENT_TIMEOUT_MS,
      onSlow,
    });
    this.watching = new Pool(connect, { connections: 1, timeoutMs: WATCH_TIMEOUT_MS });
    this.confirming = new Pool(connect, { connections: 1, timeoutMs: CONFIRM_TIMEOUT_MS });
  }

  /** Set while it can't be read, or can't be written. */
  get fault(): InterndError | undefined {
    return this.readFault ?? this.unwritable?.error;
  }

  /** A quick read, which decides whether the database is reachable. */
  async watch<T>(work: Work<T>): Promise<T> {
    const startMs = performance.now();
    try {
      const result = await this.watching.use(work).catch((error: unknown) => {
        // One connection that was cut is not yet an outage.
        if (!mayPass(error) || performance.now() - startMs > WATCH_TIMEOUT_MS / 2) throw error;
        return this.watching.use(work);
      });
      if (this.readFault) this.reporter.info('PostgreSQL can be reached again.');
      this.readFault = undefined;
      if (this.unwritable) this.probe();
      return result;
    } catch (error) {
      if (!(error instanceof DatabaseFailure)) throw error;
      if (!this.readFault)
        this.reporter.error(
          `PostgreSQL is unavailable (${error.message}). Until it is back, known strings can be looked up and resolved, and can be interned only while the lease lasts.`,
        );
      this.readFault = unavailable(error.message);
      this.working.abandon(error.message);
      this.confirming.abandon(error.message);
      throw this.readFault;
    }
  }

  /** Work that waits for the standby, and for nothing else. */
  confirm<T>(work: Work<T>): Promise<T> {
    const fault =
      this.readFault ?? (this.unwritable?.isWaiting ? this.unwritable.error : undefined);
    return fault ? Promise.reject(fault) : this.confirmed(work);
  }

  /** If the outcome is in doubt, the result is that of `afterLoss`, run on a new connection. */
  async run<T>(work: Work<T>, afterLoss: Work<T> = work): Promise<T> {
    if (this.readFault) throw this.readFault;
    try {
      return await this.working.use(work).catch((error: unknown) => {
        if (!mayPass(error)) throw error;
        if ((error as DatabaseFailure).kind === 'lost') this.working.closeIdle();
        return this.working.use(afterLoss);
      });
    } catch (error) {
      if (!(error instanceof DatabaseFailure)) throw error;
      throw error.kind === 'refused'
        ? this.noteUnwritable(error.message, false)
        : unavailable(error.message);
    }
  }

  /** Work that the node can do without, so that its failure says nothing of the database. */
  attempt<T>(work: Work<T>): Promise<T> {
    return this.working.use(work);
  }

  /** For a session that says so itself. A new one may not, so the old ones are closed. */
  noteReadOnly(): void {
    if (!this.unwritable) this.noteUnwritable('it is read-only', false);
    setImmediate(() => this.watching.closeIdle());
  }

  close(): void {
    for (const pool of [this.working, this.watching, this.confirming]) pool.close();
  }

  private async confirmed<T>(work: Work<T>): Promise<T> {
    try {
      return await this.confirming.use(work).catch((error: unknown) => {
        if (!mayPass(error)) throw error;
        return this.confirming.use(work);
      });
    } catch (error) {
      if (!(error instanceof DatabaseFailure)) throw error;
      if (error.kind !== 'abandoned') {
        throw error.kind === 'refused'
          ? this.noteUnwritable(error.message, false)
          : unavailable(error.message);
      }
      const problem = `a write is kept waiting, by a lock or for the synchronous standby: ${error.message}`;
      if (this.readFault) throw this.readFault;
      this.working.abandon(problem);
      this.confirming.abandon(error.message);
      throw this.noteUnwritable(problem, true);
    }
  }

  private noteUnwritable(problem: string, isWaiting: boolean): InterndError {
    const error = unavailable(problem);
    if (!this.unwritable) this.reporter.error(`PostgreSQL is unavailable for writes (${problem}).`);
    this.unwritable = { error, isWaiting };
    this.nextProbeMs = Math.max(this.nextProbeMs, performance.now() + PROBE_EVERY_MS);
    this.working.closeIdle();
    return error;
  }

  private evictSilentHolders(): void {
    if (this.isEvicting) return;
    this.isEvicting = true;
    void this.watching
      .use((query) => query(EVICT_SILENT_HOLDERS))
      .then(
        (ended) => {
          if (ended.length > 0)
            this.reporter.warn('Ended the session of a node that held a lock and had gone silent.');
        },
        () => undefined,
      )
      .finally(() => (this.isEvicting = false));
  }

  /** Tries a write that changes nothing, one at a time, in the background. */
  private probe(): void {
    if (performance.now() < this.nextProbeMs) return;
    this.nextProbeMs = Infinity;
    const write: Work<unknown> = (query) =>
      inTransaction(query, () => query(`${this.probeStatements}; SELECT ${BARRIER}`));
    const recovered = (): void => {
      if (this.unwritable) this.reporter.info('PostgreSQL can be written again.');
      this.unwritable = undefined;
    };
    void this.confirmed(write)
      .then(recovered, () => undefined)
      .finally(() => (this.nextProbeMs = performance.now() + PROBE_EVERY_MS));
  }
}
