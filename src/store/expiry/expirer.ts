/* Expiry in one namespace: marking the strings that are in use, and deleting the others. `schedule.ts` says when. */
import type { Usage } from '../../log/chunk.js';
import { DroppedError, reportUpkeep } from '../../log/log.js';
import { isCode, messageOf } from '../../wire/errors.js';
import { MISSING } from '../../wire/wire.js';
import { Alarm } from '../alarm.js';
import type { Committer } from '../committer.js';
import type { StoreContext } from '../context.js';
import type { Deleter } from '../deleter.js';
import { Group } from '../group.js';
import { type ExpiryStep, MAX_LAG_SHARE, nextExpiryStep } from './schedule.js';
import { encodeMarks, encodeTick } from './usage.js';

const RETRY_MS = 250;

/** A close logs the time since the last tick, if it is worth a sync. */
const MIN_CLOSING_TICK_MS = 1_000;

/** What an expirer needs of its namespace. */
interface Owner {
  readonly name: string;
  /** How old this node's news of the log may be. It is zero if no other node writes it. */
  readonly lagMs: number;
  catchUp(): Promise<void>;
}

export class Expirer {
  /** How many strings it has deleted. */
  expired = 0;
  private readonly marking: Group<readonly number[]>;
  private readonly alarm: Alarm;
  private retryMs = -Infinity;

  constructor(
    private readonly context: StoreContext,
    private readonly owner: Owner,
    private readonly committer: Committer,
    private readonly deleter: Deleter,
  ) {
    this.marking = new Group((take) => committer.amend(() => this.marksFor(take().flat())));
    this.alarm = new Alarm(
      context.environment.clock,
      () => this.runDue(),
      () => this.dueMs,
    );
  }

  /** Whether an intern may answer with these ids at once. */
  areKept(ids: Uint32Array): boolean {
    return !this.isLagging && this.committer.contents.marks.unmarkedAmong(ids) === undefined;
  }

  /**
   * Marks the ids that an intern is about to answer with, which it found when `deleted` ids were
   * retired. Returns false if it must run again, since one has been deleted meanwhile.
   */
  async keep(ids: Uint32Array, deleted: number): Promise<boolean> {
    const { contents } = this.committer;
    for (;;) {
      if (this.isLagging) await this.owner.catchUp();
      if (this.committer.closedWith) throw this.committer.closedWith;
      const { table } = contents;
      const isRetired = (id: number): boolean =>
        id !== MISSING && table.nextLiveId(id, id + 1) !== id;
      if (contents.deleted !== deleted && ids.some(isRetired)) return false;
      ({ deleted } = contents);
      const unmarked = contents.marks.unmarkedAmong(ids);
      if (!unmarked) return true;
      await this.marking.join(unmarked);
    }
  }

  /** For after a change to the contents, which may have turned expiry on. */
  wake(): void {
    this.alarm.setFor(this.dueMs);
  }

  /** Logs a change of the setting now, so that no node expires a string under the old one. */
  async obeySetting(): Promise<void> {
    if (this.next?.kind === 'restart') await this.committer.amend(() => this.tickFor('restart'));
  }

  /** For a clean close: logs how far the generation has got, so that short runs add up to its end. */
  async finish(): Promise<void> {
    const sinceTickMs =
      this.context.environment.clock.nowMs() - this.committer.contents.marks.tickMs;
    const kind = this.next?.kind;
    if ((kind === 'tick' || kind === 'sweep') && sinceTickMs >= MIN_CLOSING_TICK_MS)
      await this.committer.amend(() => this.tickFor('tick')).catch(() => undefined);
  }

  close(): void {
    this.alarm.stop();
  }

  private get isLagging(): boolean {
    const { expireAfterSeconds } = this.committer.contents.marks.tick;
    return (
      expireAfterSeconds !== null && this.owner.lagMs > 1000 * expireAfterSeconds * MAX_LAG_SHARE
    );
  }

  private get next(): ExpiryStep | undefined {
    const { environment, workers } = this.context;
    const { contents, closedWith } = this.committer;
    const { tick, tickMs, startMs, isOn } = contents.marks;
    const { expireAfterSeconds } = contents.settings;
    if (
      (!isOn && expireAfterSeconds === null) ||
      closedWith ||
      workers.fault ||
      environment.isReadOnly
    )
      return undefined;
    const { clock } = environment;
    return nextExpiryStep({
      expireAfterSeconds,
      tick,
      tickMs,
      startMs,
      nowMs: clock.nowMs(),
      wallMs: clock.wallMs(),
    });
  }

  private get dueMs(): number | undefined {
    const { next } = this;
    return next && Math.max(next.dueMs, this.retryMs);
  }

  private async runDue(): Promise<void> {
    const { environment, workers } = this.context;
    const dueKind = (): ExpiryStep['kind'] | undefined => {
      const { next } = this;
      return next && next.dueMs <= environment.clock.nowMs() ? next.kind : undefined;
    };
    try {
      if (dueKind()) await this.owner.catchUp();
      const kind = dueKind();
      if (kind === 'sweep') await this.sweep();
      // Another node may take the step first.
      else if (kind)
        await this.committer.amend(() => (dueKind() === kind ? this.tickFor(kind) : undefined));
    } catch (cause) {
      const error = workers.checked(cause);
      this.retryMs = environment.clock.nowMs() + RETRY_MS;
      // The log reports its own faults.
      if (
        this.committer.closedWith ||
        error instanceof DroppedError ||
        isCode(error, 'STORAGE_UNAVAILABLE')
      )
        return;
      environment.reporter.warn(
        `No string of "${this.owner.name}" could be expired: ${messageOf(error)}`,
      );
    }
  }

  private async sweep(): Promise<void> {
    const { committer, deleter, owner } = this;
    const { contents, journal } = committer;
    const { marks } = contents;
    const { generation, previousFirstId } = marks.tick;
    const isStillEnding = (): boolean =>
      marks.tick.generation === generation &&
      marks.tick.expireAfterSeconds === contents.settings.expireAfterSeconds;
    const unusedAmong = (ids: Uint32Array): Uint32Array => ids.filter((id) => marks.isUnused(id));
    // A node that had not yet heard of this generation would go on answering without its marks.
    await journal.announceDeletions();
    let count = 0;
    for await (const live of deleter.pagesOf({ fromId: 0, toId: previousFirstId })) {
      if (!isStillEnding()) break;
      const unused = unusedAmong(live);
      // An intern may mark some of them before the delete has its turn.
      if (unused.length > 0)
        count += await deleter.deleteChosen(() =>
          isStillEnding() ? unusedAmong(unused) : undefined,
        );
    }
    this.expired += count;
    if (count > 0)
      reportUpkeep(
        this.context.environment.reporter,
        { event: 'expire', namespace: owner.name, count },
        `Expired ${count} strings of "${owner.name}".`,
      );
    await committer.amend(() => (isStillEnding() ? this.tickFor('sweep') : undefined));
  }

  private marksFor(ids: readonly number[]): Usage | undefined {
    const { marks } = this.committer.contents;
    const unmarked = marks.unmarkedAmong(ids);
    return unmarked && encodeMarks(marks.tick.generation, Uint32Array.from(unmarked).sort());
  }

  /** The tick that records a step. */
  private tickFor(kind: ExpiryStep['kind']): Usage {
    const { clock } = this.context.environment;
    const { marks, table, settings } = this.committer.contents;
    const { generation, firstId } = marks.tick;
    const tick = { ...marks.tick, wallMs: clock.wallMs(), elapsedMs: 0 };
    switch (kind) {
      case 'tick':
        return encodeTick({ ...tick, elapsedMs: clock.nowMs() - marks.startMs });
      case 'sweep':
        return encodeTick({
          ...tick,
          generation: generation + 1,
          previousFirstId: firstId,
          firstId: table.durable,
        });
      case 'restart': {
        const { expireAfterSeconds } = settings;
        return encodeTick({
          ...tick,
          generation: generation + 2,
          expireAfterSeconds,
          previousFirstId: 0,
          firstId: 0,
        });
      }
    }
  }
}
