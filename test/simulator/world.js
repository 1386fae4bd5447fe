/* All that one run has: its machine, its nodes, and the oracle's models. It makes the calls, and judges their errors. */
import assert from 'node:assert';
import { Random } from '#dist/load/random.js';
import { Machine } from './machine.js';
import { NEVER_EXCUSED } from './node.js';
import { NamespaceModel } from './oracle.js';
import { drawProfile } from './profile.js';
import { Scheduler } from './scheduler.js';
import { Database } from './shared-log.js';

export class World {
  scheduler = new Scheduler();
  machine = new Machine();
  /** The chance that a step of a disk, a thread or a connection goes wrong. */
  faultRate = 0;
  faults = {};
  nodes = [];
  backups = [];
  /** Every string that has been drawn, by the token that it starts with. */
  strings = new Map();
  running = new Set();
  #tick = 0;

  constructor(seed, print) {
    this.random = new Random(seed);
    this.print = print;
    this.profile = drawProfile(this.random);
    this.isShared = this.profile.nodes > 1;
    this.database = this.isShared ? new Database() : undefined;
    this.directories = Array.from({ length: this.profile.nodes }, (_, at) => `/node-${at}`);
    this.models = new Map(this.profile.names.map((name) => [name, this.newModel(name)]));
  }

  now = () => ++this.#tick;

  newModel(name) {
    return new NamespaceModel(name, this.now, this.scheduler);
  }

  trace(text) {
    this.print?.(`${this.scheduler.nowMs.toFixed(2).padStart(9)}  ${text}`);
  }

  countFault(kind, count = 1) {
    this.trace(`fault: ${kind}`);
    this.faults[kind] = (this.faults[kind] ?? 0) + count;
  }

  some(draw) {
    return Array.from({ length: this.random.pick([1, 1, 2, 4, 12]) }, draw);
  }

  /** A string that can be found in a file by its token, and that only this namespace uses. */
  stringOf({ name }, number) {
    const token = `<${name}-${number}>`;
    if (!this.strings.has(token)) {
      const padding = Buffer.alloc(this.random.below(this.profile.maxStringBytes));
      const noise = new Random(this.strings.size);
      for (let at = 0; at < padding.length; at++) padding[at] = 63 + noise.below(64);
      this.strings.set(token, token + padding.toString());
    }
    return this.strings.get(token);
  }

  someStrings(model, newShare = 0.5) {
    const { random } = this;
    model.drawn ??= 1;
    return this.some(() =>
      this.stringOf(
        model,
        random.fraction() < newShare ? model.drawn++ : random.below(model.drawn),
      ),
    );
  }

  modelOf(string) {
    return this.models.get(/[a-z]+/.exec(string)[0]);
  }

  checkNames(names, from) {
    for (const { name, exists } of this.models.values()) {
      const isListed = names.includes(name);
      assert(
        exists.values(from, this.now()).includes(isListed),
        `${name} is ${isListed ? 'back' : 'missing'}.`,
      );
    }
  }

  /** Runs an operation. It resolves to undefined if that failed for a good reason, or the node died. */
  async call(node, model, name, operation) {
    const handle = node.handles.get(model.name);
    const call = {
      start: this.now(),
      startMs: this.scheduler.nowMs,
      end: Infinity,
      settled: Infinity,
    };
    const context = { world: this, node, model, handle, session: handle?.session, call };
    const title = `${node.directory} ${name} ${model.name} #${call.start}`;
    this.trace(title);
    this.running.add(title);
    const run = async () => {
      try {
        const result = await operation(context);
        call.end = this.now();
        this.trace(`${title} is done`);
        return { result };
      } catch (error) {
        if (node.process.isDead && error.code !== 'ERR_ASSERTION') return undefined;
        this.trace(`${title} failed: ${error.message}`);
        if (!this.isExcused(error, context, name)) throw error;
        if (error.code === 'OUT_OF_MEMORY') this.countFault('full heap');
        return undefined;
      }
    };
    const running = run();
    running.catch((error) => this.scheduler.fail(error));
    const outcome = await Promise.race([running, node.process.died]);
    call.settled = this.now();
    this.running.delete(title);
    this.scheduler.noteProgress();
    return outcome;
  }

  isExcused(error, { node, model, call, session }, name) {
    const { process } = node;
    const mayBeDropped = (each) =>
      each.drops.some(({ end }) => end > (each.histories.get(session?.target.epoch)?.seenAt ?? -1));
    const isStorageError = /EMFILE|EIO|ENOSPC/.test(error.message) && process.hasFault;
    if (NEVER_EXCUSED.test(error.message)) return false;
    switch (error.code) {
      case 'ERR_ASSERTION':
        return false;
      case 'STORAGE_UNAVAILABLE':
        return process.hasFault || (this.isShared && /Another node/.test(error.message));
      case 'INTERNAL_ERROR':
        return process.hasDeadWorker === true || isStorageError;
      case 'STORE_CLOSED':
        return node.isClosing;
      case 'OUT_OF_MEMORY':
        return this.profile.isTight && !['backup', 'namespaces', 'drop'].includes(name);
      case 'QUOTA_EXCEEDED':
        return model.mayHave('maxStrings', call) || model.mayHave('maxBytes', call);
      case 'RATE_LIMITED':
        return model.mayHave('maxNewPerMinute', this.isShared ? { start: -1 } : call);
      case 'UNKNOWN_NAMESPACE':
        if (name === 'backup') return false;
        return (
          model.exists
            .values(this.isShared && name.endsWith('Sync') ? -1 : call.start, this.now())
            .includes(false) || model.drops.filter(({ end }) => end > call.start).length > 2
        );
      case 'EPOCH_MISMATCH':
        // A node hears of a drop late, and may answer for the old epoch after it.
        if (this.isShared && model.drops.length > 0) return true;
        return mayBeDropped(model) || (name === 'changes' && call.mayMismatch?.());
      case 'OVERLOADED':
        return name.endsWith('Sync') && model.drops.length > 0;
      default:
        return isStorageError;
    }
  }
}
