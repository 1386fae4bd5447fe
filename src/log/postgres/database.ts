import pg from 'pg';
import { type InterndError, messageOf } from '../../codec/errors.js';
import { type Reporter, storageUnavailable } from '../log.js';

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

const WORK_CONNECTIONS = 8;

/** Work may wait for other nodes' turns. A silent server is found sooner, by `watch`. */
const WORK_TIMEOUT_MS = 30_000;
const WATCH_TIMEOUT_MS = 2_000;

/** How long a node that has frozen, or been cut off, can keep its turn from the others. */
const ABANDONED_TRANSACTION_MS = 10_000;

/** After a refused write the server may answer, and yet refuse the next one too. */
const REFUSAL_PAUSE_MS = 1_000;

/** A commit is not durable under `off`. The stronger settings are left as they are. */
export const REQUIRE_DURABLE_COMMIT = `CASE WHEN current_setting('synchronous_commit') = 'off'
  THEN set_config('synchronous_commit', 'on', true) END`;

/** Settings are local to the transaction, since a pooler may give the session to another client. */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = ${ABANDONED_TRANSACTION_MS};
  SELECT ${REQUIRE_DURABLE_COMMIT}`;

/** A failure of the database or of the way to it, as against one of the work's own. */
class DatabaseFailure extends Error {
  /** The server said no, so nothing was committed. Otherwise the outcome is unknown. */
  readonly isRefusal: boolean;

  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
    // Class 08 is a pooler's lost connection; 57P is a server that is going down.
    this.isRefusal = cause instanceof pg.DatabaseError && !/^(08|57P)/.test(cause.code ?? '');
  }
}

function failed(cause: unknown): never {
  throw new DatabaseFailure(cause);
}

function ignore(): void {
  // A connection's error also fails its query, or is met when it is next used.
}

function newPool(url: string, max: number, timeoutMs: number): pg.Pool {
  const pool = new pg.Pool({
    connectionString: url,
    max,
    connectionTimeoutMillis: timeoutMs,
    query_timeout: timeoutMs,
    keepAlive: true,
    fallback_application_name: 'internd',
  });
  return pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
}

export async function inTransaction<T>(
  query: Query,
  work: () => Promise<T>,
  shouldCommit: (result: T) => boolean = () => true,
): Promise<T> {
  await query(BEGIN);
  const result = await work();
  await query(shouldCommit(result) ? 'COMMIT' : 'ROLLBACK');
  return result;
}

/** Connections, and whether the database can be reached. */
export class Database {
  private unreachable: InterndError | undefined;
  private refused: { error: InterndError; untilMs: number } | undefined;
  private readonly workPool: pg.Pool;
  private readonly watchPool: pg.Pool;
  private readonly running = new Set<(error: Error) => void>();

  constructor(
    url: string,
    private readonly reporter: Reporter,
  ) {
    this.workPool = newPool(url, WORK_CONNECTIONS, WORK_TIMEOUT_MS);
    this.watchPool = newPool(url, 1, WATCH_TIMEOUT_MS);
  }

  get fault(): InterndError | undefined {
    return this.unreachable;
  }

  get writeFault(): InterndError | undefined {
    if (this.refused && performance.now() > this.refused.untilMs) this.refused = undefined;
    return this.unreachable ?? this.refused?.error;
  }

  /** Fails soon, and reports nothing, if no connection can be made. */
  async check(): Promise<void> {
    await this.onConnection(this.watchPool, (query) => query('SELECT')).catch((error: unknown) => {
      throw error instanceof DatabaseFailure ? this.unavailable(error) : error;
    });
  }

  /** A quick read on a connection of its own, which decides whether the database is reachable. */
  async watch<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const startMs = performance.now();
    try {
      const result = await this.onConnection(this.watchPool, work).catch((error: unknown) => {
        // One connection that was cut is not yet an outage.
        if (performance.now() - startMs > WATCH_TIMEOUT_MS / 2) throw error;
        return this.onConnection(this.watchPool, work);
      });
      if (this.unreachable) this.reporter.info('PostgreSQL can be reached again.');
      this.unreachable = undefined;
      return result;
    } catch (error) {
      if (!(error instanceof DatabaseFailure)) throw error;
      const fault = this.unavailable(error);
      if (!this.unreachable) this.reporter.error(fault.message);
      this.unreachable = fault;
      for (const abort of this.running) abort(fault);
      throw fault;
    }
  }

  /** If the connection is lost, the result is that of `afterLoss`, run on a new one. */
  async run<T>(
    work: (query: Query) => Promise<T>,
    afterLoss: (query: Query) => Promise<T> = work,
  ): Promise<T> {
    if (this.unreachable) throw this.unreachable;
    try {
      return await this.onConnection(this.workPool, work).catch((error: unknown) => {
        if (!(error instanceof DatabaseFailure) || error.isRefusal) throw error;
        return this.onConnection(this.workPool, afterLoss);
      });
    } catch (error) {
      if (!(error instanceof DatabaseFailure)) throw error;
      const fault = this.unavailable(error);
      if (error.isRefusal) {
        this.refused = { error: fault, untilMs: performance.now() + REFUSAL_PAUSE_MS };
        this.reporter.error(fault.message);
      }
      throw fault;
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.workPool.end(), this.watchPool.end()]);
  }

  /** Only the waits are aborted, never the work between them, which its caller must see end. */
  private async onConnection<T>(pool: pg.Pool, work: (query: Query) => Promise<T>): Promise<T> {
    const connecting = pool.connect();
    const client = await this.abortable(connecting).catch((error: unknown) => {
      connecting.then((late) => late.release(), ignore);
      throw error;
    });
    try {
      const result = await work(async (text, values) => {
        return (await this.abortable(client.query(text, values))).rows as never[];
      });
      client.release();
      return result;
    } catch (error) {
      // Closing the connection also rolls back whatever it had begun.
      client.release(true);
      throw error;
    }
  }

  private abortable<T>(wait: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.running.add(reject);
      void wait
        .catch(failed)
        .then(resolve, reject)
        .finally(() => this.running.delete(reject));
    });
  }

  private unavailable(failure: DatabaseFailure): InterndError {
    const error = storageUnavailable(
      `PostgreSQL is unavailable (${failure.message}); known strings still work, and the rest will when it is back.`,
    );
    error.cause = failure.message;
    return error;
  }
}
