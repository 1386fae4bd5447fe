import assert from 'node:assert';
import { FileLog } from '#dist/src/log/file/file-log.js';
import { NODE_SYSTEM } from '#dist/src/system/node-system.js';
import { entriesOf } from './api.js';
import { recordingReporter } from './server.js';

/** `doomed` ids may have been deleted, and `retired` ones are known to be. */
const record = (fate) => ({ strings: [], count: 0, fate, doomed: new Set(), retired: new Set() });

/** Everything that clients have been shown, by epoch. It throws at the first contradiction. */
export class Ledger {
  epochs = new Map();
  idsShown = 0;

  of(epoch) {
    if (!this.epochs.has(epoch)) this.epochs.set(epoch, record('kept'));
    return this.epochs.get(epoch);
  }

  /** Null shows that the id is retired. */
  show(epoch, id, string) {
    const known = this.of(epoch);
    if (string === null) {
      assert(
        known.fate === 'dropped' || known.doomed.has(id),
        `Id ${id} is lost: it was never deleted.`,
      );
      known.retired.add(id);
      return;
    }
    const before = known.strings[id] ?? string;
    assert(before === string, `Id ${id} was ${before}, and is now ${string}.`);
    this.idsShown++;
    if (known.fate !== 'dropped') known.strings[id] = string;
  }

  /** A count shows that ids exist, though not what they stand for. */
  showCount({ epoch, strings }) {
    this.of(epoch).count = Math.max(this.of(epoch).count, strings);
  }

  async drop(epoch, send) {
    this.of(epoch).fate = 'in doubt';
    await send();
    this.epochs.set(epoch, record('dropped'));
  }

  async delete(epoch, ids, send) {
    for (const id of ids) this.of(epoch).doomed.add(id);
    await send();
    for (const id of ids) this.show(epoch, id, null);
  }

  copy() {
    return Object.assign(new Ledger(), { epochs: structuredClone(this.epochs) });
  }

  /** Holds a store, a map from epochs to strings, to what was shown; it then counts as shown too. */
  check(store) {
    for (const [epoch, { strings, count, fate, retired }] of this.epochs) {
      if (!store.has(epoch)) {
        assert(fate !== 'kept', `Epoch ${epoch} is lost.`);
        this.epochs.set(epoch, record('dropped'));
        continue;
      }
      assert(fate !== 'dropped', `Epoch ${epoch} is back.`);
      const held = store.get(epoch).length;
      assert(held >= Math.max(count, strings.length), `The ids from ${held} on are lost.`);
      for (const id of retired)
        assert(store.get(epoch)[id] === null, `The retired id ${id} is back.`);
    }
    for (const [epoch, strings] of store) {
      const live = strings.filter((string) => string !== null);
      assert(new Set(live).size === live.length, 'A string has two ids.');
      this.of(epoch).fate = 'kept';
      strings.forEach((string, id) => this.show(epoch, id, string));
    }
  }
}

export async function storeServedBy(api) {
  const store = new Map();
  for (const { name, epoch } of (await api.ok('GET', '/v1/namespaces')).json.namespaces) {
    const entries = entriesOf(await api.export(name));
    assert(
      entries.every(({ id }, index) => id === index),
      'The ids have a gap.',
    );
    store.set(
      epoch,
      entries.map(({ string }) => string),
    );
  }
  return store;
}

/** Recovers a disk as a server would. Its strings must be under 128 bytes. */
export async function storeOn(disk, directory, reporter = recordingReporter()) {
  const log = await FileLog.open(directory, { ...NODE_SYSTEM, reporter, disk });
  return storeIn(log).finally(() => log.close());
}

async function storeIn(log) {
  const store = new Map();
  for (const namespace of await log.list()) {
    const strings = [];
    for await (const { payload = [], ids, count = 0 } of log.journal(namespace).read()) {
      if (payload.length === 0) strings.push(...Array(count).fill(null));
      for (const id of new Uint32Array(ids?.buffer)) strings[id] = null;
      for (let at = 0; at < payload.length;) {
        const isHole = payload[at] === 0x80;
        const end = at + 1 + (isHole ? 1 : payload[at]);
        strings.push(isHole ? null : payload.toString('utf8', at + 1, end));
        at = end;
      }
    }
    store.set(namespace.epoch, strings);
  }
  return store;
}
