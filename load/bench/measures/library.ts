/* The library beside the stores that a Node program would otherwise embed. */
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { open } from '../../../src/index.js';
import { inBatches, indexes } from '../../lists.js';
import { inTempDirectory } from '../../machine.js';
import { Random } from '../../random.js';
import type { Bench } from '../bench.js';
import { DATASETS, MissingError } from '../datasets.js';
import { peerPath } from '../programs.js';
import { EARLIER } from '../systems/http.js';
import { BATCH } from '../systems/system.js';

const NEW = 'library: new durable strings/s';
const LOOKUP = 'library: ns to look up a string';
const RESOLVE = 'library: ns to resolve an id';

interface Embedded {
  /** Durable when it ends, with one sync. */
  intern(strings: string[]): unknown;
  lookup(string: string): unknown;
  resolve(id: number): unknown;
  close(): unknown;
}

/* The parts of the peers that are used here. They are not installed with the project, nor are their types. */
interface Lmdb {
  openDB(name: string, options: object): Lmdb;
  get(key: string | number): unknown;
  putSync(key: string | number, value: string | number): void;
  transactionSync(work: () => void): void;
  close(): unknown;
}

interface Sqlite {
  exec(text: string): void;
  prepare(text: string): {
    pluck(): { get(value: unknown): unknown };
    run(...values: unknown[]): void;
  };
  transaction(work: (strings: string[]) => void): (strings: string[]) => void;
  close(): unknown;
}

function peerPackage<T>(name: string): T {
  try {
    return createRequire(peerPath('package.json'))(name) as T;
  } catch {
    throw new MissingError(`${name} is not installed: see docs/performance.md`);
  }
}

async function ours(directory: string, openStore = open): Promise<Embedded> {
  const store = await openStore(directory);
  return {
    intern: (strings) => store.intern(strings),
    lookup: (string) => store.lookupSync(string),
    resolve: (id) => store.resolveSync(id),
    close: () => store.close(),
  };
}

/** The library beside an earlier build's executable. */
async function earlierLibrary(program: string, directory: string): Promise<Embedded> {
  const url = new URL('../src/index.js', pathToFileURL(program));
  return ours(directory, ((await import(url.href)) as { open: typeof open }).open);
}

function lmdb(directory: string): Embedded {
  const root = peerPackage<{ open(options: object): Lmdb }>('lmdb').open({
    path: directory,
    noSubdir: false,
    overlappingSync: false,
  });
  const ids = root.openDB('ids', {});
  const strings = root.openDB('strings', { keyEncoding: 'uint32', encoding: 'string' });
  let count = 0;
  const add = (string: string): void => {
    if (ids.get(string) !== undefined) return;
    ids.putSync(string, count);
    strings.putSync(count++, string);
  };
  return {
    intern: (batch) => root.transactionSync(() => batch.forEach(add)),
    lookup: (string) => ids.get(string),
    resolve: (id) => strings.get(id),
    close: () => root.close(),
  };
}

function sqlite(directory: string): Embedded {
  const database = new (peerPackage<new (path: string) => Sqlite>('better-sqlite3'))(
    join(directory, 'ids.db'),
  );
  database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -500000; PRAGMA wal_autocheckpoint = 20000;
    CREATE TABLE strings (id INTEGER PRIMARY KEY, string TEXT NOT NULL UNIQUE)`);
  const insert = database.prepare('INSERT OR IGNORE INTO strings (string) VALUES (?)');
  const idOf = database.prepare('SELECT id - 1 FROM strings WHERE string = ?').pluck();
  const stringOf = database.prepare('SELECT string FROM strings WHERE id = ? + 1').pluck();
  return {
    intern: database.transaction((batch) => batch.forEach((string) => insert.run(string))),
    lookup: (string) => idOf.get(string),
    resolve: (id) => stringOf.get(id),
    close: () => database.close(),
  };
}

function plainMap(): Embedded {
  const ids = new Map<string, number>();
  const strings: string[] = [];
  const add = (string: string): unknown =>
    ids.has(string) || ids.set(string, strings.push(string) - 1);
  return {
    intern: (batch) => batch.forEach(add),
    lookup: (string) => ids.get(string),
    resolve: (id) => strings[id],
    close: () => undefined,
  };
}

/** As if just read from a file: no string has been hashed, or is the very one that a Map holds. */
function fresh(strings: readonly string[]): string[] {
  return Buffer.from(strings.join('\n')).toString().split('\n');
}

/** Returns the nanoseconds for each item. `check` must hold for all. */
function timeEach(count: number, check: (at: number) => boolean): number {
  globalThis.gc?.();
  const startMs = performance.now();
  for (let at = 0; at < count; at++) if (!check(at)) throw new Error(`Answer ${at} is wrong.`);
  return ((performance.now() - startMs) * 1e6) / count;
}

export async function library(bench: Bench): Promise<void> {
  const { results } = bench;
  const keys = DATASETS.words(bench.keys);
  const order = new Random(2).shuffle(indexes(keys.length));
  const shuffled = order.map((id) => keys[id]);
  const lengths = shuffled.map(({ length }) => length);
  const contenders = Object.entries({ internd: ours, lmdb, SQLite: sqlite, Map: plainMap }).map(
    ([name, start]) => ({ name, start }),
  );
  const { earlier } = bench;
  if (earlier !== undefined) {
    contenders.push({
      name: EARLIER,
      start: (directory: string) => earlierLibrary(earlier, directory),
    });
  }
  await bench.interleave('library', contenders, ({ name, start }) =>
    inTempDirectory(async (directory) => {
      const store = await start(directory);
      const batches = inBatches(fresh(keys), BATCH);
      globalThis.gc?.();
      const startMs = performance.now();
      for (const batch of batches) await store.intern(batch);
      if (name !== 'Map')
        results.record(NEW, name, (1000 * keys.length) / (performance.now() - startMs));
      const asked = fresh(shuffled);
      results.record(
        LOOKUP,
        name,
        timeEach(order.length, (at) => store.lookup(asked[at]) === order[at]),
      );
      results.record(
        RESOLVE,
        name,
        timeEach(order.length, (at) => (store.resolve(order[at]) as string).length === lengths[at]),
      );
      await store.close();
    }),
  );
  results.aim(NEW, 'internd', [{ name: 'lmdb' }, { name: 'SQLite' }], { atLeast: 10 });
  results.aim(LOOKUP, 'lmdb', 'internd', { atLeast: 3 });
  results.aim(LOOKUP, 'Map', 'internd', { atLeast: 1 });
  for (const figure of [LOOKUP, RESOLVE]) results.aim(figure, EARLIER, 'internd', { atLeast: 0.9 });
  results.aim(RESOLVE, 'lmdb', 'internd', { atLeast: 2 });
}
