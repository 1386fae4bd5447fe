import { Redis } from 'ioredis';
import { Client } from '../../../src/client/client.js';
import { indexes } from '../../lists.js';
import { quantile } from '../../statistics.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { builds, EMPTY_ROUTE, internd } from '../systems/http.js';
import { IDS_KEY, REDIS } from '../systems/redis.js';
import { BATCH, Passes, withFresh } from '../systems/system.js';
import { timeLanes } from '../wire.js';

const SINGLE_CONNECTIONS = 64;
const CALLS_IN_FLIGHT = 1000;
const KEYS_PER_SINGLE = 8;

/** Each system gets the requests twice, and the second time counts. */
export async function single(bench: Bench): Promise<void> {
  const figure = 'one known string a request: requests/s';
  const keys = DATASETS.words(bench.keys);
  const order = new Passes(keys).reshuffled(keys.length / KEYS_PER_SINGLE);
  await bench.interleave('single', [...builds(bench.earlier), EMPTY_ROUTE, REDIS], (system) =>
    withFresh(system, async (running) => {
      const passes = new Passes(keys);
      if (system !== EMPTY_ROUTE) await passes.run(running, 'new');
      // The empty route answers 0 to everything, which is right only if one key is sent.
      const sent = system === EMPTY_ROUTE ? order.map(() => order[0]) : order;
      await passes.run(running, 'single', sent, SINGLE_CONNECTIONS);
      const { perSecond } = await passes.run(running, 'single', sent, SINGLE_CONNECTIONS);
      bench.results.record(figure, system.name, perSecond);
    }),
  );
  bench.results.aim(figure, 'internd', EMPTY_ROUTE.name, { atLeast: 0.85 });
}

interface Caller {
  call(key: string): Promise<number | string | null>;
  close(): void;
}

function ourClient(port: number): Caller {
  const own = new Client({ url: `http://127.0.0.1:${port}`, cacheSize: 0 });
  return { call: (key) => own.intern(key), close: () => own.close() };
}

function ioredis(port: number): Caller {
  const redis = new Redis({ host: '127.0.0.1', port, enableAutoPipelining: true });
  return { call: (key) => redis.hget(IDS_KEY, key), close: () => redis.disconnect() };
}

export async function client(bench: Bench): Promise<void> {
  const figure = 'single calls through a client: calls/s';
  const keys = DATASETS.words(bench.keys);
  const contenders = [
    { name: 'internd/client', system: internd(), connect: ourClient },
    { name: 'ioredis', system: REDIS, connect: ioredis },
  ];
  await bench.interleave('client', contenders, ({ name, system, connect }) =>
    withFresh(system, async (running) => {
      const passes = new Passes(keys);
      await passes.run(running, 'new');
      const order = passes.reshuffled();
      const caller = connect(running.port);
      const lanes = indexes(CALLS_IN_FLIGHT).map(() => (key: number) => caller.call(keys[key]));
      const { seconds, answers } = await timeLanes(lanes, order).finally(() => caller.close());
      passes.check.see(order, answers.map(Number));
      bench.results.record(figure, name, keys.length / seconds);
    }),
  );
  bench.results.aim(figure, contenders[0].name, contenders[1].name, { atLeast: 1 });
}

/** One connection looks up single strings for as long as another writes batches of new ones. */
export function latency(bench: Bench): Promise<void> {
  const keys = DATASETS.words(bench.keys);
  const known = indexes(Math.ceil(keys.length / 10));
  const fresh = indexes(keys.length).slice(known.length);
  return bench.interleave('latency', [...builds(bench.earlier), REDIS], (system) =>
    withFresh(system, async (running) => {
      const passes = new Passes(keys);
      await passes.run(running, 'new', known);
      await passes.run(running, 'single', known.slice(0, 20 * BATCH));
      const read = passes.prepare(running, 'single', known.slice(0, BATCH / 10));
      const write = passes.prepare(running, 'new', fresh);
      let isWriting = true;
      const writing = write(1).finally(() => (isWriting = false));
      const readsMs: number[] = [];
      while (isWriting) readsMs.push(...(await read(1)).latenciesMs);
      const record = (what: string, all: number[], share: number): void =>
        bench.results.record(`beside a writer: ${what}, ms`, system.name, quantile(all, share));
      record('p50 of a read', readsMs, 0.5);
      record('p99 of a read', readsMs, 0.99);
      record('p99 of the writes', (await writing).latenciesMs, 0.99);
    }),
  );
}
