import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { KIB } from '../../../src/allocators/primitives/heap.js';
import { IdCheck } from '../../id-check.js';
import { inBatches, indexes } from '../../lists.js';
import { inTempDirectory } from '../../machine.js';
import { Random } from '../../random.js';
import type { ServerProcess } from '../../server-process.js';
import type { Timed } from '../wire.js';

export const BATCH = 1000;
export const CONNECTIONS = 4;

/** A peer may use a cheaper command where it is told that all the strings are known. */
export type Pass = 'new' | 'known' | 'single';

/** Sends what was built. `ids` decodes an answer, after the clock has stopped. */
export type Send = (connections: number) => Promise<Timed<unknown> & { ids(at: number): number[] }>;

export interface Running {
  /** Undefined where it is not one process. */
  readonly server?: ServerProcess;
  readonly port: number;
  build(pass: Pass, batches: readonly string[][]): Send;
  /** Forgets every string, and keeps running. */
  empty(): Promise<unknown>;
  stop(how?: 'cleanly'): Promise<unknown>;
}

export interface System {
  readonly name: string;
  /** Resolves once it serves what the directory holds. */
  start(directory: string): Promise<Running>;
}

export async function withRunning<T>(
  system: System,
  directory: string,
  work: (running: Running) => Promise<T>,
): Promise<T> {
  const running = await system.start(directory);
  try {
    return await work(running);
  } finally {
    await running.stop();
  }
}

export function withFresh<T>(system: System, work: (running: Running) => Promise<T>): Promise<T> {
  return inTempDirectory((directory) => withRunning(system, directory, work));
}

export function residentBytes({ server }: Running): number {
  return KIB * Number(execFileSync('ps', ['-o', 'rss=', '-p', String(server?.pid)]));
}

/** The processor time of the server's first thread, which for internd is the HTTP thread. */
export function mainThreadSeconds({ server }: Running): number {
  return parseInt(readFileSync(`/proc/${server?.pid}/schedstat`, 'latin1')) / 1e9;
}

interface Rate {
  readonly perSecond: number;
  readonly latenciesMs: number[];
}

/** Passes over one list of keys, whose answers must all agree. */
export class Passes {
  readonly check: IdCheck;

  constructor(
    private readonly keys: readonly string[],
    /** False only for a route that gives no ids. */
    private readonly isChecked = true,
  ) {
    this.check = new IdCheck(keys.length);
  }

  /** `count` of the keys in a new order. */
  reshuffled(count = this.keys.length): number[] {
    return new Random(2).shuffle(indexes(this.keys.length)).slice(0, count);
  }

  /** Builds the requests, and returns what sends them over that many connections. */
  prepare(
    running: Running,
    pass: Pass,
    order: number[],
    size = pass === 'single' ? 1 : BATCH,
  ): (connections: number) => Promise<Rate> {
    const batches = inBatches(order, size);
    const send = running.build(
      pass,
      batches.map((batch) => batch.map((key) => this.keys[key])),
    );
    // The garbage of building must not be collected on the server's time.
    globalThis.gc?.();
    return async (connections) => {
      const sent = await send(connections);
      if (this.isChecked) batches.forEach((batch, at) => this.check.see(batch, sent.ids(at)));
      return { perSecond: order.length / sent.seconds, latenciesMs: sent.latenciesMs };
    };
  }

  run(running: Running, pass: Pass, order?: number[], connections = CONNECTIONS): Promise<Rate> {
    const chosen = order ?? (pass === 'new' ? indexes(this.keys.length) : this.reshuffled());
    return this.prepare(running, pass, chosen)(connections);
  }
}
