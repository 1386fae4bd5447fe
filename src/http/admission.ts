import type { IncomingMessage } from 'node:http';
import { InterndError } from '../codec/errors.js';
import { KIB } from '../memory/heap.js';
import { BodySlabs } from './body-slabs.js';

/** What a request costs beside its body. It makes the bound on bytes one on the queue, too. */
export const REQUEST_OVERHEAD_BYTES = 16 * KIB;

/** The last part of the budget is for small requests, so that large ones can't shut them out. */
const SMALL_BYTES = REQUEST_OVERHEAD_BYTES + 64 * KIB;
export const LARGE_SHARE = 7 / 8;

const SWEEP_MS = 250;

function overloaded(): InterndError {
  const message =
    'The server holds as many requests as --max-inflight-bytes allows. Try again soon.';
  return new InterndError('OVERLOADED', message);
}

/** One request's claim on memory. It lasts until both the connection and the work are done. */
export class Ticket {
  bytes = 0;
  /** While the server waits on the client: when it stops waiting. */
  deadlineMs = Infinity;
  isConnected = true;
  /** Lent until the ticket is released. */
  slab: Buffer | undefined = undefined;
  /** Its place among the admission's tickets, or -1 once released. */
  place = -1;
  private isWorking = false;

  constructor(
    private readonly admission: Admission,
    readonly request: IncomingMessage,
  ) {}

  /** Throws unless the request could hold `bytes` in all. */
  check(bytes: number): void {
    const { usedBytes, limitBytes } = this.admission;
    const wanted = REQUEST_OVERHEAD_BYTES + bytes;
    const allowed = wanted <= SMALL_BYTES ? limitBytes : limitBytes * LARGE_SHARE;
    if (wanted > this.bytes && usedBytes - this.bytes + wanted > allowed) throw overloaded();
  }

  hold(bytes: number): void {
    if (!this.isConnected) return;
    this.check(bytes);
    this.admission.usedBytes += REQUEST_OVERHEAD_BYTES + bytes - this.bytes;
    this.bytes = REQUEST_OVERHEAD_BYTES + bytes;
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

  disconnect(): void {
    this.isConnected = false;
    if (!this.isWorking) this.admission.release(this);
  }
}

/** Bounds the memory that requests and answers hold, and the time that a client can hold it. */
export class Admission {
  usedBytes = 0;
  readonly slabs = new BodySlabs();
  /** As of the last sweep, which is close enough for a deadline. */
  nowMs = performance.now();
  /** In no order. A Set would have to give each a hash, which a small request feels. */
  private readonly tickets: Ticket[] = [];
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    readonly limitBytes: number,
    readonly timeoutMs: number,
  ) {}

  admit(request: IncomingMessage): Ticket {
    const ticket = new Ticket(this, request);
    ticket.hold(0);
    ticket.waitOnClient();
    ticket.place = this.tickets.push(ticket) - 1;
    return ticket;
  }

  release(ticket: Ticket): void {
    this.usedBytes -= ticket.bytes;
    ticket.bytes = 0;
    if (ticket.slab) this.slabs.give(ticket.slab);
    ticket.slab = undefined;
    const last = ticket.place < 0 ? undefined : this.tickets.pop();
    if (last && last !== ticket) this.tickets[(last.place = ticket.place)] = last;
    ticket.place = -1;
  }

  /** The rest of a refused body is thrown away as it comes, but not for ever. */
  drain(request: IncomingMessage): void {
    if (request.socket.destroyed) return;
    const giveUp = (): unknown => request.complete || request.socket.destroy();
    setTimeout(giveUp, this.timeoutMs).unref();
  }

  close(): void {
    clearInterval(this.sweeper);
  }

  private sweep(): void {
    this.nowMs = performance.now();
    for (const ticket of [...this.tickets]) {
      const { socket } = ticket.request;
      if (this.nowMs > ticket.deadlineMs + SWEEP_MS) socket.destroy();
      // An answer that was queued behind another on its connection never gets a close event.
      if (socket.destroyed) ticket.disconnect();
    }
  }
}
