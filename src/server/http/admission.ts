import type { IncomingMessage } from 'node:http';
import { SparseSet } from '../../jobs/sparse-set.js';
import { type Inflight, LARGE_SHARE, REQUEST_OVERHEAD_BYTES } from '../../jobs/inflight.js';
import { BodySlabs } from './body-slabs.js';

const SWEEP_MS = 250;

/** So many long polls claim memory only for their answers. Any further ones count as other requests do. */
const UNCOUNTED_LONG_POLLS = 4096;

/** One request's claim on memory. It lasts until both the connection and the work are done. */
export class Ticket {
  bytes = 0;
  /** While the server waits on the client: when it stops waiting. */
  deadlineMs = Infinity;
  isConnected = true;
  /** Lent until the ticket is released. */
  slab: Buffer | undefined = undefined;
  place = -1;
  private isWorking = false;
  /** What the request counts beside its body or its answer. */
  private overheadBytes = REQUEST_OVERHEAD_BYTES;

  constructor(
    private readonly admission: Admission,
    readonly request: IncomingMessage,
  ) {}

  /** The most that a request can hold, when it is the only one. */
  get maxBytes(): number {
    return Math.floor(this.admission.inflight.limitBytes * LARGE_SHARE) - REQUEST_OVERHEAD_BYTES;
  }

  /** Throws unless the request could hold `bytes` in all. */
  check(bytes: number): void {
    const extraBytes = this.overheadBytes + bytes - this.bytes;
    if (extraBytes > 0) this.admission.inflight.check(bytes, extraBytes);
  }

  hold(bytes: number): void {
    if (this.isConnected) this.check(bytes);
    this.keep(bytes);
  }

  /** For an answer whose room a worker has claimed already. */
  keep(bytes: number): void {
    if (!this.isConnected) return;
    this.admission.inflight.hold(this.overheadBytes + bytes - this.bytes);
    this.bytes = this.overheadBytes + bytes;
  }

  borrowSlab(bodyBytes: number): void {
    if (this.isConnected) this.slab = this.admission.slabs.take(bodyBytes);
  }

  waitOnClient(): void {
    this.deadlineMs = this.admission.nowMs + this.admission.timeoutMs;
  }

  stopWaiting(): void {
    this.deadlineMs = Infinity;
  }

  /** The clock stops, and a hang-up frees nothing, while the server is the one at work. */
  async work<T>(running: Promise<T>): Promise<T> {
    this.stopWaiting();
    this.isWorking = true;
    try {
      return await running;
    } finally {
      this.isWorking = false;
      this.waitOnClient();
      if (!this.isConnected) this.admission.release(this);
    }
  }

  /**
   * Like `work`, for work that may wait long for news. The signal aborts once the client hangs up or
   * the server stops.
   */
  async longPoll<T>(start: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { longPolls, isStopping } = this.admission;
    const controller = new AbortController();
    if (isStopping || !this.isConnected) controller.abort();
    if (longPolls.size < UNCOUNTED_LONG_POLLS) {
      this.overheadBytes = 0;
      this.keep(0);
    }
    longPolls.set(this, controller);
    try {
      return await this.work(start(controller.signal));
    } finally {
      longPolls.delete(this);
    }
  }

  disconnect(): void {
    this.isConnected = false;
    if (!this.isWorking) this.admission.release(this);
  }
}

/** Bounds the memory that requests and answers hold, and the time that a client can hold it. */
export class Admission {
  readonly slabs = new BodySlabs();
  /** As of the last sweep, which is close enough for a deadline. */
  nowMs = performance.now();
  /** The long polls that are under way, and what ends the wait of each. */
  readonly longPolls = new Map<Ticket, AbortController>();
  /** Once it is true, no long poll waits. */
  isStopping = false;
  private readonly tickets = new SparseSet<Ticket>();
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    readonly inflight: Inflight,
    readonly timeoutMs: number,
  ) {}

  admit(request: IncomingMessage): Ticket {
    const ticket = new Ticket(this, request);
    ticket.hold(0);
    ticket.waitOnClient();
    this.tickets.add(ticket);
    return ticket;
  }

  release(ticket: Ticket): void {
    this.inflight.hold(-ticket.bytes);
    ticket.bytes = 0;
    if (ticket.slab) this.slabs.give(ticket.slab);
    ticket.slab = undefined;
    this.tickets.delete(ticket);
  }

  /** The rest of a refused body is thrown away as it comes, but not for ever. */
  drain(request: IncomingMessage): void {
    if (request.socket.destroyed) return;
    const giveUp = (): unknown => request.complete || request.socket.destroy();
    setTimeout(giveUp, this.timeoutMs).unref();
  }

  endLongPolls(): void {
    this.isStopping = true;
    for (const controller of this.longPolls.values()) controller.abort();
  }

  close(): void {
    clearInterval(this.sweeper);
  }

  private sweep(): void {
    this.nowMs = performance.now();
    for (const ticket of [...this.tickets.items]) {
      const { socket } = ticket.request;
      if (this.nowMs > ticket.deadlineMs + SWEEP_MS) socket.destroy();
      // An answer that was queued behind another on its connection never gets a close event.
      if (socket.destroyed) ticket.disconnect();
    }
    // Connections may be half open, so a client that hangs up shows only as the end of its input.
    for (const [{ request }, controller] of this.longPolls)
      if (request.socket.readableEnded || request.socket.destroyed) controller.abort();
  }
}
