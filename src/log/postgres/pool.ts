import pg from 'pg';
import { messageOf } from '../../wire/errors.js';
import type { Connection } from './connection.js';

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

/** A failure of the database or of the way to it, as against one of the work's own. */
export class DatabaseFailure extends Error {
  /**
   * `refused`: the server said no, so nothing was committed. `raced`: likewise, for another's sake.
   * `lost`: the outcome is unknown. `abandoned`: likewise, since we stopped waiting.
   */
  constructor(
    readonly kind: 'refused' | 'raced' | 'lost' | 'abandoned',
    message: string,
  ) {
    super(message);
  }

  static from(cause: unknown): DatabaseFailure {
    const code = cause instanceof pg.DatabaseError ? (cause.code ?? '') : '08';
    // Class 08 is a lost connection; 57P is a server that is going down; 40 is a rollback.
    const kind = /^(08|57P)/.test(code) ? 'lost' : code.startsWith('40') ? 'raced' : 'refused';
    return new DatabaseFailure(kind, messageOf(cause));
  }
}

export interface Limits {
  readonly connections: number;
  /** For each query. */
  readonly timeoutMs: number;
  /** Called again and again while a query is slow. */
  readonly onSlow?: () => void;
}

const SLOW_MS = 1_000;

/** A bounded set of connections, on which any wait can be given up, on the server too. */
export class Pool {
  private idle: Connection[] = [];
  private taken = 0;
  private readonly queue: (() => void)[] = [];
  private readonly waits = new Set<(failure: DatabaseFailure) => void>();
  /** Work that was begun before the last `abandon` goes no further. */
  private abandoned: DatabaseFailure | undefined;
  private isClosed = false;

  constructor(
    private readonly connect: () => Promise<Connection>,
    private readonly limits: Limits,
  ) {}

  /** Only the waits are abandoned, never the work between them, which its caller must see end. */
  async use<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const before = this.abandoned;
    const check = (): void => {
      if (this.abandoned && (this.abandoned !== before || this.isClosed)) throw this.abandoned;
    };
    if (this.taken < this.limits.connections) this.taken++;
    else await new Promise<void>((resolve) => this.queue.push(resolve));
    let connection: Connection | undefined;
    try {
      check();
      const own = (connection = await this.take());
      const result = await work(async (text, values) => {
        check();
        return this.wait(own.query<never>(text, values), this.limits.timeoutMs);
      });
      if (this.abandoned === before) this.idle.push(own.setIdle(true));
      else own.close();
      return result;
    } catch (error) {
      connection?.close();
      throw error;
    } finally {
      const next = this.queue.shift();
      if (next) next();
      else this.taken--;
    }
  }

  /** Fails all that waits, and closes every connection. New work makes new ones. */
  abandon(reason: string): void {
    this.abandoned = new DatabaseFailure('abandoned', reason);
    for (const giveUp of this.waits) giveUp(this.abandoned);
    this.closeIdle();
  }

  closeIdle(): void {
    for (const connection of this.idle.splice(0)) connection.close();
  }

  close(): void {
    this.isClosed = true;
    this.abandon('the node is stopping');
  }

  private async take(): Promise<Connection> {
    this.idle = this.idle.filter(({ isOpen }) => isOpen);
    const reused = this.idle.pop();
    if (reused) return reused.setIdle(false);
    const connecting = this.connect();
    return this.wait(connecting, Infinity).catch((error: unknown) => {
      connecting.then(
        (late) => late.close(),
        () => undefined,
      );
      throw error;
    });
  }

  private wait<T>(running: Promise<T>, timeoutMs: number): Promise<T> {
    return new Promise((resolve, reject) => {
      let waitedMs = 0;
      // Counting ticks, and not the clock, spares the server the blame for a stall of our own.
      const timer = setInterval(() => {
        if ((waitedMs += SLOW_MS) < timeoutMs) return this.limits.onSlow?.();
        setImmediate(giveUp, new DatabaseFailure('abandoned', `no answer in ${timeoutMs} ms`));
      }, SLOW_MS);
      const end = (): void => {
        clearInterval(timer);
        this.waits.delete(giveUp);
      };
      const giveUp = (failure: DatabaseFailure): void => {
        end();
        reject(failure);
      };
      this.waits.add(giveUp);
      running.then(
        (result) => {
          end();
          resolve(result);
        },
        (error: unknown) => giveUp(DatabaseFailure.from(error)),
      );
    });
  }
}
