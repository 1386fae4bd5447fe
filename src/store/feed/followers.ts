import type { Clock } from '../../system/system.js';
import type { Committer } from '../committer.js';

/** The followers of one namespace who wait for a change. Until one comes, each costs only a timer. */
export class Followers {
  private readonly waiting = new Set<AbortController>();
  private lastChanges = 0;

  constructor(
    private readonly clock: Clock,
    private readonly committer: Committer,
  ) {}

  /** Waits until more than `changes` ids have been given or deleted, or the namespace closes. */
  async waitPast(changes: number, waitMs: number, signal: AbortSignal | undefined): Promise<void> {
    if (this.changes > changes) return;
    this.wake();
    this.lastChanges = changes;
    const wait = new AbortController();
    const end = (): void => wait.abort(null);
    this.waiting.add(wait);
    signal?.addEventListener('abort', end);
    await this.clock.sleep(waitMs, wait.signal);
    signal?.removeEventListener('abort', end);
    this.waiting.delete(wait);
  }

  /** For after anything that may have changed the namespace, or closed it. */
  wake(): void {
    if (this.waiting.size === 0 || this.changes === this.lastChanges) return;
    for (const wait of this.waiting) wait.abort(null);
    this.waiting.clear();
  }

  private get changes(): number {
    const { contents, closedWith } = this.committer;
    return closedWith ? Infinity : contents.table.durable + contents.recent.count;
  }
}
