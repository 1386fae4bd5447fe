/* Real clients, with caches, against a real server that is dropped under them, limited and killed. */
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { Client } from '#dist/src/client/index.js';
import { entriesOf } from './api.js';
import { range, seeded } from './random.js';
import { spawnServer, tempDirectory } from './server.js';

const VOCABULARY = 600;

/** What one client has been told since it last threw EPOCH_MISMATCH. It must all fit one epoch. */
class View {
  strings = new Map();
  ids = new Map();
  mismatches = 0;

  constructor(url, deleted) {
    this.client = new Client({ url, cacheSize: 400, maxBatch: 25, retries: 12 });
    this.deleted = deleted;
  }

  async call(use) {
    try {
      await use(this.client);
    } catch (error) {
      if (error.code === 'QUOTA_EXCEEDED') return;
      if (error.code !== 'EPOCH_MISMATCH') throw error;
      this.mismatches++;
      this.strings.clear();
      this.ids.clear();
    }
  }

  see(id, string) {
    if (id === null || string === null) return;
    assert.equal(this.strings.get(id) ?? string, string, `Id ${id} has two strings.`);
    if (!this.deleted.has(string))
      assert.equal(this.ids.get(string) ?? id, id, `${string} has two ids.`);
    this.strings.set(id, string);
    this.ids.set(string, id);
  }
}

export async function historyHolds(rounds) {
  const flags = [
    '--data-dir',
    tempDirectory(),
    '--memory',
    '256MiB',
    '--port',
    String(await freePort()),
  ];
  let api = await spawnServer(...flags);
  const random = seeded();
  const deleted = new Set();
  const views = range(3).map(() => new View(api.url, deleted));
  const someWords = () => range(1 + random.below(40)).map(() => `w${random.below(VOCABULARY)}`);
  const findIds = (operation) => async (client, view) => {
    const strings = someWords();
    (await client[operation](strings)).forEach((id, index) => view.see(id, strings[index]));
  };
  const list = (entries) => async (client, view) => {
    for await (const { id, string } of entries(client)) view.see(id, string);
  };
  const calls = [
    ...['intern', 'intern', 'intern', 'lookup'].map(findIds),
    async (client, view, [string] = someWords()) => view.see(await client.intern(string), string),
    async (client, view, ids = range(20, random.below(VOCABULARY))) =>
      (await client.resolve(ids)).forEach((string, index) => view.see(ids[index], string)),
    list((client) => client.search(`w${random.below(10)}`, { pageSize: 15 })),
    list((client) => client.export({ from: random.below(VOCABULARY) })),
  ];
  const counts = { drops: 0, kills: 0, quotas: 0, deletes: 0, compactions: 0 };
  const mishaps = {
    drops: () => api.drop('default'),
    kills: async () => (await api.process.stop('SIGKILL'), (api = await spawnServer(...flags))),
    quotas: () =>
      api.put('default', { maxStrings: random.pick([null, null, random.below(VOCABULARY)]) }),
    deletes(strings = someWords()) {
      for (const string of strings) deleted.add(string);
      return random.pick(views).call((client) => client.delete(strings));
    },
    compactions: () => api.compact(),
  };

  let checked = 0;
  for (const round of range(rounds)) {
    const name = Object.keys(mishaps)[round < 5 ? round : random.below(5)];
    const running = range(60).map(async () => {
      const view = random.pick(views);
      await sleep(random.below(30));
      await view.call((client) => random.pick(calls)(client, view));
    });
    await Promise.all([...running, sleep(random.below(20)).then(() => mishaps[name]())]);
    counts[name]++;

    const truth = entriesOf(await api.export()).map(({ string }) => string);
    const live = truth.filter((string) => string !== null);
    expect(new Set(live).size).toBe(live.length);
    for (const view of views) {
      await view.call((client) => client.lookup(Uint8Array.of(0)));
      for (const [id, string] of view.strings) {
        expect(truth[id] === null && deleted.has(string) ? string : truth[id]).toBe(string);
        checked++;
      }
    }
    if (name === 'drops') deleted.clear();
  }
  expect(Math.min(checked, ...views.map((view) => view.mismatches))).toBeGreaterThan(0);
  return { ...counts, idsChecked: checked };
}
