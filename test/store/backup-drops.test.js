import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { HttpConnection } from '#dist/src/client/http-connection.js';
import { LocalStore } from '#dist/src/library/store.js';
import { filesOf, writeBackup } from '#dist/src/log/file/snapshots.js';
import { readDatabase } from '#dist/src/log/postgres/snapshots.js';
import { usePostgres } from '../helpers/postgres.js';
import { fileStorage, logEnvironment, openStore, serve, tempDirectory } from '../helpers/server.js';

const postgres = usePostgres();
const newPath = () => join(tempDirectory(), 'copy');

/** Calls `between` after the first page of the first backup of that namespace. */
function interrupt(engine, name, between) {
  const backUp = engine.backUp.bind(engine);
  async function* interrupted(pages) {
    yield (await pages.next()).value;
    // The first page must be on its way, so that a server can only cut the stream off.
    await new Promise((resolve) => setTimeout(resolve, 50));
    await between();
    yield* pages;
  }
  const spy = vi.spyOn(engine, 'backUp').mockImplementation(async (target) => {
    const started = await backUp(target);
    if (target.name !== name) return started;
    spy.mockRestore();
    return { ...started, pages: interrupted(started.pages) };
  });
}

async function serveTwo(storage) {
  const api = await serve({ storage });
  await api.put('other', {});
  await Promise.all([api.intern(['a']), api.intern(['b', 'c'], 'other')]);
  return api;
}

async function backUpOverHttp({ url }) {
  const connection = new HttpConnection({ url });
  return writeBackup(newPath(), connection.backupFiles(), logEnvironment()).finally(() =>
    connection.close(),
  );
}

// `default` is never missing, so its empty successor is in the backup.
describe.each([
  ['other', { namespaces: 1, ids: 1 }],
  ['default', { namespaces: 2, ids: 2 }],
])('a drop of "%s" while it is read does not fail a backup', (name, summary) => {
  test('in the library', async () => {
    const store = await openStore({ storage: fileStorage() });
    const other = await store.namespace('other', { create: true });
    await Promise.all([store.intern('a'), other.intern(['b', 'c'])]);
    interrupt(LocalStore.engineOf(store), name, () => ({ other, default: store })[name].drop());
    expect(await store.backup(newPath())).toEqual(summary);
  });

  test('over HTTP', async () => {
    const api = await serveTwo(fileStorage());
    interrupt(api.engine, name, () => api.engine.drop(name));
    expect(await backUpOverHttp(api)).toEqual(summary);
  });

  test('from a database', async () => {
    const storage = await postgres.storage();
    const [api, environment] = [await serveTwo(storage), logEnvironment()];
    async function* snapshots() {
      let isDropped = false;
      for await (const snapshot of readDatabase(storage.url, environment.reporter)) {
        if (snapshot.name === name && !isDropped) await api.engine.drop(name);
        isDropped ||= snapshot.name === name;
        yield snapshot;
      }
    }
    const files = filesOf(snapshots(), environment);
    expect(await writeBackup(newPath(), files, environment)).toEqual(summary);
  });
});

test('a stream that is cut off for another cause fails the backup', async () => {
  const api = await serveTwo(fileStorage());
  interrupt(api.engine, 'other', () => Promise.reject(new Error('The disk has failed.')));
  await expect(backUpOverHttp(api)).rejects.toThrow(/connection/i);
});
