/*
 * What callers have asked and been told, and so what any further answer may be.
 *
 * Calls overlap, and one that fails may still have taken effect. So the oracle keeps no single state.
 * It orders calls by ticks, and holds an answer to all that was acknowledged before its call began,
 * while allowing for whatever had been asked before the call ended.
 */
import assert from 'node:assert';
import { NO_SETTINGS, SETTING_NAMES } from '#dist/src/wire/wire.js';
import { Follower } from './follower.js';

/** The shortest time to expiry that a run sets. */
export const LIFE_MS = 1000;

const label = (string) => string.slice(0, string.indexOf('>') + 1);

function push(map, key, item) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(item);
}

/** A value that overlapping calls write. */
class Register {
  constructor(value) {
    this.writes = [{ value, call: { start: -1, end: -1 } }];
  }

  write(value, call) {
    this.writes.push({ value, call });
  }

  /** The values that it may have had at some moment from one tick to another. */
  values(from, to) {
    const lastStart = Math.max(
      ...this.writes.map(({ call }) => (call.end < from ? call.start : -1)),
    );
    return this.writes
      .filter(({ call }) => call.start < to && call.end >= lastStart)
      .map(({ value }) => value);
  }
}

/** A map that needs only the start of an epoch, which is all that a cursor has. */
class ByEpoch extends Map {
  get = (epoch) => super.get(epoch?.slice(0, 16));
  has = (epoch) => super.has(epoch.slice(0, 16));
  set = (epoch, value) => super.set(epoch.slice(0, 16), value);
}

/** One epoch of a namespace. */
class History {
  /** For each id that has been shown: its string, when that was first answered, and when it was last sure to be live. */
  shown = new Map();
  idsOf = new Map();
  /** When each id became known to be retired. */
  retiredAt = new Map();

  constructor(seenAt) {
    this.seenAt = seenAt;
  }

  retire(id, tick) {
    this.retiredAt.set(id, Math.min(tick, this.retiredAt.get(id) ?? Infinity));
  }

  isRetiredBy(id, tick) {
    return this.retiredAt.get(id) < tick;
  }
}

/** One name, through all its epochs. A call's `end` is Infinity unless it has been acknowledged. */
export class NamespaceModel {
  histories = new ByEpoch();
  /** The calls that have tried to intern each string. */
  interns = new Map();
  /** The calls that have tried to delete, each with `covers(id, string)`. */
  deletes = [];
  /** The calls that have tried to skip, each with its `count`. */
  skips = [];
  drops = [];
  compactions = [];

  follower = new Follower();
  /** Whether expiry has ever been asked for. */
  mayExpire = false;

  constructor(name, now, scheduler) {
    Object.assign(this, { name, now, scheduler });
    this.reset(name === 'default', NO_SETTINGS);
  }

  /** For a moment at which the state is known for sure. */
  reset(exists, settings) {
    this.mayExpire ||= Boolean(settings.expireAfterSeconds);
    this.exists = new Register(exists);
    this.settings = Object.fromEntries(
      SETTING_NAMES.map((name) => [name, new Register(settings[name] ?? null)]),
    );
  }

  history(epoch) {
    if (!this.histories.has(epoch)) this.histories.set(epoch, new History(this.now()));
    return this.histories.get(epoch);
  }

  askIntern(strings, call) {
    for (const string of strings) push(this.interns, string, call);
  }

  askSettings(change, call) {
    this.mayExpire ||= Boolean(change.expireAfterSeconds);
    for (const [name, value] of Object.entries(change)) this.settings[name].write(value, call);
  }

  askDrop(call) {
    this.drops.push(call);
    this.exists.write(this.name === 'default', call);
    this.askSettings(NO_SETTINGS, call);
  }

  mayHave(setting, call) {
    return this.settings[setting].values(call.start, this.now()).some((value) => value !== null);
  }

  /** Checks that the epoch had not been dropped before the call, and that no other went without a drop. */
  checkEpoch(epoch, from) {
    const history = this.history(epoch);
    const drop = this.drops.find(({ start, end }) => start > history.seenAt && end < from);
    assert(!drop, `The epoch ${epoch} of ${this.name} is back.`);
    assert(
      this.histories.size <= this.drops.length + 1,
      `${this.name} has a new epoch, with no drop.`,
    );
    return history;
  }

  /** An answer has paired the id and the string. `isFresh` says that it can't be from a node that lags. */
  sawLive(history, id, string, from, isFresh) {
    assert(this.interns.has(string), `Nobody has interned ${label(string)}.`);
    if (!history.shown.has(id)) {
      history.shown.set(id, { string, at: this.now(), liveAt: -1, keptUntilMs: 0 });
      push(history.idsOf, string, id);
    }
    const shown = history.shown.get(id);
    if (shown.string !== string)
      assert.fail(`Id ${id} was ${label(shown.string)}, and is now ${label(string)}.`);
    if (!isFresh) return;
    assert(!history.isRetiredBy(id, from), `The retired id ${id} is back.`);
    shown.liveAt = Math.max(shown.liveAt, from);
    for (const other of history.idsOf.get(string))
      if (other < id) this.sawRetired(history, other, from);
  }

  /** An answer has shown that the id stands for no string. */
  sawRetired(history, id, from) {
    const shown = history.shown.get(id);
    if (!shown || shown.at > from || history.retiredAt.has(id)) return;
    assert(
      this.mayBeRetired(id, shown),
      `Id ${id}, of ${label(shown.string)}, is lost: it was never deleted.`,
    );
    history.retire(id, this.now());
  }

  sawMissing(history, string, from) {
    for (const id of history.idsOf.get(string) ?? []) this.sawRetired(history, id, from);
  }

  /** An intern has answered. A cache may go on answering for a tenth of the time, from when it asked. */
  sawUsed(history, id, call) {
    const shown = history.shown.get(id);
    shown.keptUntilMs = Math.max(
      shown.keptUntilMs,
      this.scheduler.nowMs + LIFE_MS,
      call.startMs + 1.1 * LIFE_MS,
    );
  }

  mayBeRetired(id, shown) {
    return (
      this.deletersOf(id, shown).length > 0 ||
      (this.mayExpire && this.scheduler.nowMs >= shown.keptUntilMs)
    );
  }

  deletersOf(id, { string, liveAt }) {
    return this.deletes.filter((call) => call.end > liveAt && call.covers(id, string));
  }

  /** Whether some node had shown a delete of the id by the tick, though none had answered. Others may not have heard of it. */
  isRetiredUnanswered(history, id, tick) {
    if (!history.isRetiredBy(id, tick)) return false;
    const { string, at } = history.shown.get(id);
    const calls = this.deletes.filter((call) => call.covers(id, string));
    return (
      calls.some(({ end }) => end > tick) &&
      !calls.some(({ start, end }) => start > at && end < tick)
    );
  }

  /** A delete has been acknowledged. */
  sawDeleted(history, call) {
    for (const [id, { string, at }] of history.shown)
      if (at < call.start && call.covers(id, string)) history.retire(id, this.now());
  }

  /** The id that the string had before the call, if nothing can have taken it away. */
  sureIdOf(history, string, call) {
    const id = history?.idsOf.get(string)?.at(-1);
    const shown = history?.shown.get(id);
    const isSure =
      shown?.at < call.start &&
      !history.retiredAt.has(id) &&
      !this.mayExpire &&
      !this.mayBeRetired(id, shown);
    return isSure && !this.drops.some(({ end }) => end > history.seenAt) ? id : undefined;
  }

  /** Whether a drop or a delete that was acknowledged before the tick came after every intern of the string. */
  isGoneBy(string, tick, removals) {
    const lastIntern = Math.max(...this.interns.get(string).map(({ settled }) => settled));
    return removals.some(
      (call) => call.start > lastIntern && call.end < tick && (call.covers?.(-1, string) ?? true),
    );
  }

  checkSettings(settings, from) {
    for (const name of SETTING_NAMES) {
      const values = this.settings[name].values(from, this.now());
      assert(
        values.includes(settings[name] ?? null),
        `${name} of ${this.name} is ${settings[name]}, not one of ${values.map(String)}.`,
      );
    }
  }

  /**
   * Checks a whole copy, such as an export or a backup, that was taken since `from`: `strings` by id, and
   * `count` ids in all. If it `isOneMoment`, it must hold all that was acknowledged before the latest call
   * whose effect it shows.
   */
  checkCopy(history, { strings, count }, from, isOneMoment = false) {
    const live = [...strings.values()];
    if (isOneMoment) {
      assert(new Set(live).size === live.length, 'A string has two ids.');
      for (const string of live) from = Math.max(from, this.interns.get(string)?.[0].start ?? -1);
      for (const [id, shown] of history.shown) {
        const deleters =
          id < count &&
          !strings.has(id) &&
          this.deletes.filter((call) => call.covers(id, shown.string));
        if (deleters?.length > 0 && !this.mayExpire) from = Math.max(from, deleters[0].start);
      }
    }
    for (const [id, string] of strings) this.sawLive(history, id, string, from, true);
    for (const [id, { at }] of history.shown) {
      assert(id < count || at > from, `The ids from ${count} on are lost, though ${id} was given.`);
      if (id < count && !strings.has(id)) this.sawRetired(history, id, from);
    }
    const skipped = this.skips.reduce((sum, call) => sum + call.count, 0);
    const interned = [...this.interns.values()].reduce((sum, calls) => sum + calls.length, 0);
    // An intern runs again if its string is deleted before it has answered.
    const tries = this.deletes.length > 0 || this.mayExpire ? 3 : 1;
    assert(count <= skipped + tries * interned, `${count} ids are more than were asked for.`);
    assert(
      this.deletes.length > 0 || this.mayExpire || count - strings.size <= skipped,
      'The ids have a gap.',
    );
  }
}
