/* Simulated time. Everything that would wait is an event here, and events run one at a time. */

/** If a run gets no further in this much simulated time, a call hangs. */
const STALL_MS = 600_000;

const drain = () => new Promise(setImmediate);

export class Scheduler {
  nowMs = 0;
  /** The latest first, so that the next is popped from the end. */
  #events = [];
  #progressMs = 0;
  #failure;

  /** An event never runs if its owner has died. Returns a function that cancels it. */
  after(delayMs, owner, run) {
    const event = { atMs: this.nowMs + Math.max(0, delayMs), owner, run };
    let at = this.#events.length;
    while (at > 0 && this.#events[at - 1].atMs <= event.atMs) at--;
    this.#events.splice(at, 0, event);
    return () => void (event.run = undefined);
  }

  sleep(delayMs, owner) {
    return new Promise((resolve) => this.after(delayMs, owner, resolve));
  }

  noteProgress() {
    this.#progressMs = this.nowMs;
  }

  /** Ends the run with the error, from anywhere. */
  fail(error) {
    this.#failure ??= error;
  }

  /** Runs events until `main` has ended. All promises that can settle do so between two events. */
  async run(main, describeStall) {
    let isDone = false;
    main.then(
      () => (isDone = true),
      (error) => this.fail(error),
    );
    for (let idle = 0; !isDone;) {
      await drain();
      if (this.#failure) throw this.#failure;
      let event;
      while ((event = this.#events.pop()) && (!event.run || event.owner?.isDead));
      idle = event ? 0 : idle + 1;
      if (idle > 10 || this.nowMs - this.#progressMs > STALL_MS)
        throw new Error(`These calls never ended: ${describeStall()}`);
      if (!event) continue;
      this.nowMs = event.atMs;
      event.run();
    }
  }
}
