/*
 * One model for every pair of features. Real clients, with caches, call real servers while the store
 * is changed, damaged, killed and put back under them. No id may be seen with two strings without an
 * error first, and nothing that was answered may be lost unless the history lost it.
 */
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Client } from '#dist/src/client/index.js';
import { entriesOf } from './api.js';
import { Deployment, mishapsOf } from './mishaps.js';
import { range, seeded } from './random.js';
import { eventually } from './server.js';

const VOCABULARY = 600;
const REFUSALS = ['QUOTA_EXCEEDED', 'OUT_OF_MEMORY', 'STORAGE_UNAVAILABLE'];

/** All that any client has been answered, less what the history is known to have lost. */
class Model {
  answered = new Map();
  /** The strings that have been deleted, or whose ids were lost, and so may have had several. */
  unstable = new Set();
  /** The ids that were lost and then skipped. */
  retired = new Set();

  lose(isLost, isSkipped) {
    for (const [id, string] of this.answered) {
      if (!isLost(id)) continue;
      this.answered.delete(id);
      this.unstable.add(string);
      if (isSkipped) this.retired.add(id);
    }
    if (!isSkipped) for (const id of this.retired) if (isLost(id)) this.retired.delete(id);
  }

  check(truth) {
    const live = [...truth.values()];
    expect(new Set(live).size).toBe(live.length);
    for (const id of this.retired) assert(!truth.has(id), `The skipped id ${id} has a string.`);
    for (const [id, string] of this.answered) {
      assert.equal(
        truth.get(id) ?? (this.unstable.has(string) && string),
        string,
        `Id ${id} is lost.`,
      );
    }
  }
}

/** What one client has been told since it last threw EPOCH_MISMATCH. It must all fit one history. */
class View {
  strings = new Map();
  ids = new Map();
  mismatches = 0;

  constructor(url, model) {
    this.client = new Client({ url, cacheSize: 400, maxBatch: 25, retries: 14 });
    this.model = model;
  }

  async call(use) {
    try {
      await use(this.client);
    } catch (error) {
      if (REFUSALS.includes(error.code)) return;
      if (error.code !== 'EPOCH_MISMATCH') throw error;
      this.mismatches++;
      this.strings.clear();
      this.ids.clear();
    }
  }

  see(id, string) {
    if (id === null || string === null) return;
    assert.equal(this.strings.get(id) ?? string, string, `Id ${id} has two strings.`);
    if (!this.model.unstable.has(string))
      assert.equal(this.ids.get(string) ?? id, id, `${string} has two ids.`);
    this.strings.set(id, string);
    this.ids.set(string, id);
  }
}

function callsOf(random, someWords) {
  const findIds = (operation) => async (client, view) => {
    const strings = someWords();
    (await client[operation](strings)).forEach((id, index) => view.see(id, strings[index]));
  };
  const list = (entries) => async (client, view) => {
    for await (const { id, string } of entries(client)) view.see(id, string);
  };
  return [
    ...['intern', 'intern', 'intern', 'lookup'].map(findIds),
    async (client, view, [string] = someWords()) => view.see(await client.intern(string), string),
    async (client, view, ids = range(20, random.pick([0, ...view.strings.keys()]))) =>
      (await client.resolve(ids)).forEach((string, index) => view.see(ids[index], string)),
    list((client) => client.search(`w${random.below(10)}`, { pageSize: 15 })),
    list((client) => client.export({ from: random.below(VOCABULARY) })),
  ];
}

/** With `postgres` there are two nodes on it; without, one on files. */
export async function historyHolds(rounds, postgres) {
  const random = seeded();
  const store = await Deployment.start(postgres);
  const model = new Model();
  const views = range(3).map((at) => new View(store.nodes[at % store.nodes.length].url, model));
  let round = 0;
  // Some words are new in each round, so that there are always ids to lose.
  const someWords = () =>
    range(1 + random.below(40)).map(() => `w${random.below(VOCABULARY) + 10 * round}`);
  const calls = callsOf(random, someWords);
  const mishaps = mishapsOf({ store, model, views, random, someWords });
  const names = Object.keys(mishaps);
  const counts = Object.fromEntries(names.map((name) => [name, 0]));

  let checked = 0;
  for (; round < rounds; round++) {
    const name = names[round] ?? random.pick(names);
    const running = range(60).map(async () => {
      const view = random.pick(views);
      await sleep(random.below(30));
      await view.call((client) => random.pick(calls)(client, view));
    });
    const [afterwards] = await Promise.all([
      sleep(random.below(20)).then(mishaps[name]),
      ...running,
    ]);
    if (typeof afterwards === 'function') await afterwards();
    counts[name]++;

    // A value that is not text is never cached, so each client hears from the server.
    for (const node of store.nodes) await eventually(() => node.put('other'));
    for (const view of views) await view.call((client) => client.lookup(Uint8Array.of(0)));
    for (const view of views) {
      for (const [id, string] of view.strings) {
        assert.equal(
          model.answered.get(id) ?? string,
          string,
          `Id ${id} was given twice, after ${name}.`,
        );
        if (!model.retired.has(id)) model.answered.set(id, string);
        checked++;
      }
    }
    const entries = entriesOf(await eventually(() => store.api.export()));
    model.check(
      new Map(entries.flatMap(({ id, string }) => (string === null ? [] : [[id, string]]))),
    );
  }
  expect(Math.min(checked, ...views.map((view) => view.mismatches))).toBeGreaterThan(0);
  for (const node of store.nodes) expect(await node.leakedBytes()).toBe(0);
  return { ...counts, idsChecked: checked };
}
