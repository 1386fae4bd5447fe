import type { Clock } from '../system/system.js';

/** Runs background work at the earliest time that has been asked for, and never twice at once. */
export class Alarm {
  private state:
    { readonly atMs: number; readonly cancel: () => void } | 'off' | 'ringing' | 'stopped' = 'off';

  /** `work` must not fail. Once it has ended, `nextMs` says when it is to run again, if ever. */
  constructor(
    private readonly clock: Clock,
    private readonly work: () => Promise<void>,
    private readonly nextMs: () => number | undefined,
  ) {}

  /** While the work runs this does nothing, since `nextMs` is asked afterwards. */
  setFor(atMs: number | undefined): void {
    const { state, clock } = this;
    if (atMs === undefined || state === 'ringing' || state === 'stopped') return;
    if (state !== 'off' && state.atMs <= atMs) return;
    if (state !== 'off') state.cancel();
    this.state = {
      atMs,
      cancel: clock.after(Math.max(0, atMs - clock.nowMs()), () => this.ring()),
    };
  }

  /** Starts the work now, unless it is running. */
  ring(): void {
    if (this.state === 'ringing' || this.state === 'stopped') return;
    if (this.state !== 'off') this.state.cancel();
    this.state = 'ringing';
    void this.work().then(() => {
      if (this.state === 'stopped') return;
      this.state = 'off';
      this.setFor(this.nextMs());
    });
  }

  stop(): void {
    if (typeof this.state === 'object') this.state.cancel();
    this.state = 'stopped';
  }
}
