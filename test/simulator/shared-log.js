/* A model of a log that several nodes share, with the contract that the PostgreSQL log keeps. */
import assert from 'node:assert';
import { bytesOf, generationOf, isObsolete, RetiredIds } from '#dist/src/log/chunk.js';
import { DroppedError, newEpoch, storageUnavailable } from '#dist/src/log/log.js';
import { Serial } from '#dist/src/log/serial.js';
import { newTimeline, Timelines } from '#dist/src/log/timelines.js';
import { changedSettings, NO_SETTINGS } from '#dist/src/wire/wire.js';

const LEASE_MS = 500;
const ROUND_TRIP_MS = 0.5;

function sameQuota(left, right) {
  return left.maxStrings === right.maxStrings && left.maxBytes === right.maxBytes;
}

function copyOf(entry) {
  const field = ['payload', 'ids', 'usage'].find((name) => name in entry);
  return { ...entry, [field]: new Uint8Array(bytesOf(entry)) };
}

class StoredNamespace {
  entries = [];
  count = 0;
  deletions = 0;
  compactions = 0;
  /** The nodes that hold the lock or wait for it. */
  lockers = 0;
  turns = new Serial();

  constructor(name, settings, system) {
    Object.assign(this, { name, settings, epoch: newEpoch(system) });
  }

  get record() {
    const { name, epoch, settings, count, deletions, compactions } = this;
    return { name, epoch, settings, count, deletions, compactions };
  }
}

export class Database {
  namespaces = new Map();
  nodes = new Set();
}

class SharedJournal {
  halted = undefined;
  timelines = new Timelines(4);
  /** How many entries this node has taken in. */
  position = 0;

  constructor(log, stored) {
    Object.assign(this, { log, stored, timeline: newTimeline(log.process.system) });
  }

  get fault() {
    return this.log.fault;
  }

  isCurrent(deletions) {
    return deletions >= (this.log.heard.get(this.stored) ?? 0) && this.log.hasLease;
  }

  async announceDeletions() {
    const { log, stored } = this;
    const deletions = this.#deletionsBefore(this.position);
    const isBehind = (node) =>
      node !== log && node.hasLease && (node.heard.get(stored) ?? 0) < deletions;
    while ([...log.database.nodes].some(isBehind) && log.holds(stored)) await log.process.wait(100);
  }

  async *read() {
    await this.#call();
    for (const end = this.stored.entries.length; this.position < end; this.position++) {
      if (this.log.process.world.random.below(4) === 0) await this.#call();
      yield copyOf(this.#passed(this.position));
    }
  }

  append(chunks, quota) {
    return this.#tryAppend([...chunks], quota);
  }

  retire(entry) {
    return this.#tryAppend([entry]);
  }

  async exclusively(transaction) {
    const { stored, log } = this;
    await this.#call();
    stored.lockers++;
    let pending;
    const cursor = {
      read: () => this.read(),
      append: async (chunks, quota) => ((pending = [[...chunks], quota]), true),
      retire: async (entry) => ((pending = [[entry]]), true),
    };
    const run = async () => {
      await this.#call();
      const isDone = await transaction(cursor, stored.settings);
      await this.#call();
      return (
        isDone && !log.process.injects('lost transaction') && (!pending || this.#commit(...pending))
      );
    };
    return stored.turns.run(() =>
      Promise.race([run(), log.process.died]).finally(() => stored.lockers--),
    );
  }

  /** Rewrites one entry at a time, while other nodes read and append. */
  async compact() {
    const { entries } = this.stored;
    const known = entries.slice(0, this.position);
    const retired = new RetiredIds(known.filter((entry) => 'ids' in entry));
    const last = known.findLast(({ usage }) => usage?.length > 0);
    for (const entry of known) {
      const payload = 'payload' in entry && retired.scrub(entry);
      if (payload) await this.#call();
      if (payload) entry.payload = retired.scrub(entry) ?? entry.payload;
      if ('usage' in entry && last && isObsolete(entry, generationOf(last)))
        entry.usage = new Uint8Array();
    }
    await this.#call();
    return ++this.stored.compactions;
  }

  bookmark() {
    return String(this.position);
  }

  async has(bookmark) {
    await this.#call();
    return Number(bookmark) <= this.stored.entries.length;
  }

  async seek(bookmark) {
    if (!(await this.has(bookmark))) return undefined;
    for (; this.position < Number(bookmark); this.position++) this.#passed(this.position);
    return this.#deletionsBefore(this.position);
  }

  rewind() {
    this.position = 0;
  }

  async payloadBytes() {
    return this.stored.entries.reduce((sum, { payload }) => sum + (payload?.length ?? 0), 0);
  }

  #deletionsBefore(position) {
    return this.stored.entries.slice(0, position).filter((entry) => !('payload' in entry)).length;
  }

  #passed(position) {
    const entry = this.stored.entries[position];
    if ('payload' in entry) this.timelines.extend(entry.timeline, entry.firstId + entry.count);
    return entry;
  }

  async #call() {
    await this.log.call();
    if (!this.log.holds(this.stored)) throw new DroppedError();
  }

  async #tryAppend(entries, quota) {
    if (this.fault) throw this.fault;
    await this.log.call();
    return this.log.holds(this.stored) && this.stored.lockers === 0 && this.#commit(entries, quota);
  }

  async #commit(entries, quota) {
    const { stored, log } = this;
    if (this.position < stored.entries.length || (quota && !sameQuota(quota, stored.settings)))
      return false;
    for (const entry of entries) {
      if ('payload' in entry)
        assert.equal(entry.firstId, stored.count, 'A chunk does not follow the last.');
      stored.entries.push({ ...copyOf(entry), timeline: this.timeline });
      if ('payload' in entry) stored.count += entry.count;
      else stored.deletions++;
    }
    const end = stored.entries.length;
    // If the answer is lost, the entries are in the log, and this node does not know it.
    await log.call();
    for (; this.position < end; this.position++) this.#passed(this.position);
    return true;
  }
}

/** One node's connection. */
export class SharedLog {
  isShared = true;
  fault = undefined;
  /** How many deletions of each namespace the node has heard of. */
  heard = new Map();
  #leaseEndMs = 0;
  #outageEndMs = 0;

  constructor(database, process) {
    Object.assign(this, { database, process });
    database.nodes.add(this);
    this.#ensureDefault();
  }

  get readFault() {
    return this.fault;
  }

  get hasLease() {
    return this.process.world.scheduler.nowMs < this.#leaseEndMs;
  }

  holds(stored) {
    return this.database.namespaces.get(stored.name) === stored;
  }

  async call() {
    const { process } = this;
    const { scheduler, random } = process.world;
    await process.wait(ROUND_TRIP_MS);
    if (process.injects('cut connection', 0.3))
      this.#outageEndMs =
        scheduler.nowMs + random.pick([0, 0, 0, 2 * LEASE_MS]) * random.fraction();
    else if (scheduler.nowMs >= this.#outageEndMs) return void (this.fault = undefined);
    const error = storageUnavailable('The database is out of reach.');
    if (this.#outageEndMs > scheduler.nowMs) this.fault = error;
    throw error;
  }

  async list(names) {
    await this.call();
    const all = [...this.database.namespaces.values()];
    const listed = all.filter(({ name }) => names?.includes(name) ?? true);
    const records = listed.map(({ record }) => record);
    for (const each of listed) this.heard.set(each, each.deletions);
    if (!names) this.#leaseEndMs = this.process.world.scheduler.nowMs + LEASE_MS;
    await this.process.wait(ROUND_TRIP_MS);
    return records;
  }

  async names() {
    return (await this.list()).map(({ name }) => name);
  }

  async put(name, change, mode) {
    await this.call();
    const { namespaces } = this.database;
    const found = namespaces.get(name);
    if (!found && mode === 'update') return 'missing';
    const changed = () => changedSettings(found?.settings ?? NO_SETTINGS, change);
    if (!found) namespaces.set(name, new StoredNamespace(name, changed(), this.process.system));
    else if (mode !== 'create') await found.turns.run(async () => (found.settings = changed()));
    await this.call();
    return found ? 'found' : 'created';
  }

  async drop(name) {
    await this.call();
    const wasThere = this.database.namespaces.delete(name);
    this.#ensureDefault();
    await this.call();
    return wasThere;
  }

  journal({ name, epoch }) {
    const stored = this.database.namespaces.get(name);
    // As on PostgreSQL, a journal of a namespace that has just been dropped finds that out when it is used.
    return new SharedJournal(
      this,
      stored?.epoch === epoch
        ? stored
        : new StoredNamespace(name, NO_SETTINGS, this.process.system),
    );
  }

  /** The entries as of one moment, so that a compaction meanwhile shows no later deletion in them. */
  async *entries({ name, epoch }) {
    await this.call();
    const stored = this.database.namespaces.get(name);
    if (stored?.epoch !== epoch) throw new DroppedError();
    yield* stored.entries.map(copyOf);
  }

  async close() {
    this.database.nodes.delete(this);
  }

  #ensureDefault() {
    const { namespaces } = this.database;
    if (!namespaces.has('default'))
      namespaces.set('default', new StoredNamespace('default', NO_SETTINGS, this.process.system));
  }
}
