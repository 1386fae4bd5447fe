/* Writers, an importer, a deleter, a dropper and readers at once, who tell a ledger all that they see. */
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { entriesOf, entryLines } from './api.js';
import { range } from './random.js';

const WRITTEN = ['default', 'churn'];
const IMPORTED = 'imported';

/** What a drop may do to any other request. */
const RACES = ['UNKNOWN_NAMESPACE', 'EPOCH_MISMATCH', 'UNKNOWN_ID'];

const epochOf = (response) => response.headers.get('internd-epoch');

function actorsFor(ledger, random, { batch, vocabulary, dropEveryMs }, counts) {
  let inFlight = ['none'];
  const word = () => `ż/${random.below(vocabulary)}`;
  const showAll = (response, ids, strings) =>
    ids.forEach((id, index) => {
      if (id !== null && strings[index] !== null)
        ledger.show(epochOf(response), id, strings[index]);
    });
  const showEntries = (response, entries) =>
    entries.forEach(({ id, string }) => ledger.show(epochOf(response), id, string));
  const findIds = async (api, operation, strings) => {
    const path = `/v1/${operation}?namespace=${random.pick(WRITTEN)}`;
    const response = await api.ok('POST', path, { strings });
    assert(operation === 'lookup' || !response.json.ids.includes(null));
    showAll(response, response.json.ids, strings);
  };

  const write = (api) => {
    inFlight = range(1 + random.below(random.pick([3, batch]))).map(word);
    return findIds(api, 'intern', inFlight);
  };

  /** Looks just past the end of a namespace, where the ids that are not yet durable would be. */
  async function read(api) {
    const name = random.pick([...WRITTEN, IMPORTED]);
    const info = await api.info(name);
    ledger.showCount(info);
    const query = `namespace=${name}`;
    const ids = range(batch, Math.max(0, info.strings - 2));
    const resolved = await api.ok('POST', `/v1/resolve?${query}`, { ids });
    showAll(resolved, ids, resolved.json.strings);
    await findIds(api, 'lookup', inFlight);
    const page = await api.ok('GET', `/v1/strings?${query}&prefix=${encodeURI(inFlight[0])}`);
    showEntries(page, page.json.entries);
    const tail = await api.ok('GET', `/v1/export?${query}&from=${info.strings}`);
    showEntries(tail, entriesOf(tail.text));
    const one = await api.ok('GET', `/v1/strings/${info.strings}?${query}`);
    showEntries(one, [one.json]);
  }

  async function importMore(api) {
    const { epoch, strings: count } = await api.info(IMPORTED);
    const ids = range(1 + random.below(batch), Math.max(0, count - 3));
    const strings = ids.map((id) => `${epoch.slice(0, 6)}-${id}`);
    const path = `/v1/import?namespace=${IMPORTED}`;
    const lines = entryLines(strings, ids[0]);
    showAll(await api.ok('POST', path, lines, { 'internd-epoch': epoch }), ids, strings);
  }

  async function erase(api) {
    const name = random.pick(WRITTEN);
    const { epoch, strings } = await api.info(name);
    const ids = range(Math.min(strings, 1 + random.below(batch / 4))).map(() =>
      random.below(strings),
    );
    const headers = { 'internd-epoch': epoch };
    await ledger.delete(epoch, ids, () =>
      api.ok('POST', `/v1/delete?namespace=${name}`, { ids }, headers),
    );
    counts.deletes++;
    if (random.below(3) === 0) return;
    await api.compact(name);
    counts.compactions++;
  }

  async function churn(api) {
    for (const name of ['churn', IMPORTED]) ledger.showCount(await api.put(name));
    await sleep(random.below(2 * dropEveryMs));
    const { name, epoch } = await api.info(random.pick([...WRITTEN, IMPORTED, 'churn']));
    await ledger.drop(epoch, () => api.drop(name));
    counts.drops++;
  }

  return [write, write, write, read, importMore, erase, churn];
}

/**
 * Runs until `stop`, each step against `pickApi()`. `mayFail` says which other errors are in order;
 * any error else, a wrong id above all, rejects `stop`.
 */
export function startTraffic(pickApi, ledger, random, { mayFail = () => false, ...shape } = {}) {
  const counts = { steps: 0, drops: 0, deletes: 0, compactions: 0, failures: 0 };
  const options = { batch: 200, vocabulary: 50_000, dropEveryMs: 80, ...shape };
  let isRunning = true;
  const loops = actorsFor(ledger, random, options, counts).map(async (act) => {
    while (isRunning) {
      try {
        await act(pickApi());
        counts.steps++;
      } catch (error) {
        const isRace = RACES.includes(error.code) || error.message === 'terminated';
        if (!isRace && (error instanceof assert.AssertionError || !mayFail(error))) throw error;
        if (!isRace) counts.failures++;
        await sleep(isRace ? 1 : 10);
      }
    }
  });
  const ended = Promise.all(loops);
  ended.catch(() => (isRunning = false));
  return {
    counts,
    ended,
    /** Waits for work and not for time, so that a slow machine tests as much as a fast one. */
    async advance(steps) {
      for (const goal = counts.steps + steps; counts.steps < goal;)
        await Promise.race([sleep(2), ended]);
    },
    stop: () => {
      isRunning = false;
      return ended;
    },
  };
}

export const isCutOff = (error) => error.message === 'fetch failed';
