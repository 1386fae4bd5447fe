/* What the history test does to a store. A mishap may return a step for once the clients are quiet. */
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { restoreLog } from '#dist/src/log/backup.js';
import { repairDirectory } from '#dist/src/log/file/repair.js';
import { scanPath } from '#dist/src/log/file/scan.js';
import { entriesOf } from './api.js';
import { postgresProxy } from './proxy.js';
import { range, words } from './random.js';
import { cli, fileStorage, logEnvironment, spawnServer, tempDirectory } from './server.js';

const SKIP = 100_000;
const PLUGIN = join(import.meta.dirname, '../../examples/allocators/tlsf.js');

/** Servers that keep their ports, whatever store they are started on. */
export class Deployment {
  static async start(postgres) {
    const ports = [await freePort(), ...(postgres ? [await freePort()] : [])];
    const deployment = Object.assign(new Deployment(), {
      postgres,
      ports,
      starts: 0,
      cacheDir: postgres && tempDirectory(),
    });
    await deployment.start(await deployment.newStorage());
    return deployment;
  }

  get api() {
    return this.nodes[0];
  }

  newStorage() {
    return this.postgres ? this.postgres.storage() : fileStorage();
  }

  /** On PostgreSQL, the last node has a link that can be cut. */
  async start(storage = this.storage) {
    this.storage = storage;
    this.link = this.postgres && (await postgresProxy(storage));
    const flags = this.postgres
      ? [storage, this.link.storage].map(({ url }) => ['--postgres', url, '--lease-ms', '600'])
      : [['--data-dir', storage.directory]];
    if (this.cacheDir) flags[0].push('--cache-dir', this.cacheDir);
    // Every third start is under a plug-in allocator, whose writes are checked on their way to the log.
    if (++this.starts % 3 === 0) flags.at(-1).push('--allocator', PLUGIN);
    this.nodes = await Promise.all(
      this.ports.map((port, at) =>
        spawnServer(...flags[at], '--memory', '24MiB', '--port', String(port)),
      ),
    );
  }

  kill(signal = 'SIGKILL') {
    return Promise.all(this.nodes.map((node) => node.process.stop(signal)));
  }
}

async function succeed(...args) {
  const { status, stderr } = await cli(args);
  expect(status, stderr).toBe(0);
}

export function mishapsOf({ store, model, views, random, someWords }) {
  const increments = join(tempDirectory(), 'default.ndjson');
  let backup;
  let isFull = false;
  let checkpoint;
  /** Enough for a checkpoint to be worth writing. */
  let padding = [];
  /** After a loss, neither an export nor a backup from before is of this history. */
  const forgetCopies = () => {
    rmSync(increments, { force: true });
    backup = undefined;
  };

  async function backups() {
    const directory = join(tempDirectory(), 'backup');
    const { kind, url, directory: source } = store.storage;
    const how = random.pick([
      ['--url', store.api.url],
      kind === 'file' ? ['--data-dir', source] : ['--postgres', url],
    ]);
    if (kind === 'file' && random.below(3) === 0)
      cpSync(source, directory, { recursive: true, filter: (path) => !/\.(sock|tmp)$/.test(path) });
    else await succeed('backup', directory, ...how);
    backup = {
      directory,
      count: (await scanPath(logEnvironment().disk, join(directory, 'default.ilog'))).layout.count,
    };
  }

  const restore = (skip) => async () => {
    if (!backup) await backups();
    const { directory, count } = backup;
    const given = (await store.api.info()).strings - count;
    const target = await store.newStorage();
    await store.kill();
    for (const string of model.answered.values()) model.unstable.add(string);
    if (skip === 0 && target.kind === 'file')
      cpSync(directory, target.directory, { recursive: true });
    else await restoreLog(directory, target, skip && given + skip, logEnvironment());
    await store.start(target);
    forgetCopies();
    return () => model.lose((id) => id >= count, skip > 0);
  };

  async function repairs() {
    await store.kill();
    const path = join(store.storage.directory, 'default.ilog');
    const bytes = readFileSync(path);
    const at = random.below(bytes.length);
    if (random.below(2)) bytes[at] ^= 1 << random.below(8);
    else bytes.fill(0xff, at, Math.min(bytes.length, at + 1 + random.below(300)));
    writeFileSync(path, bytes);
    const [{ ids = [], isEndUnknown, count } = {}] = await repairDirectory(
      store.storage.directory,
      SKIP,
      logEnvironment(),
    );
    const isLost = (id) =>
      ids.some(([first, end]) => id >= first && id < end) ||
      (isEndUnknown && id >= count && id < count + SKIP);
    for (const view of views)
      for (const [id, string] of view.strings) if (isLost(id)) model.answered.set(id, string);
    model.lose(isLost, true);
    await store.start();
    forgetCopies();
  }

  async function cutLinks() {
    store.link.cut = () => random.pick([undefined, 'before', 'after']);
    await sleep(40);
    store.link.cut = () => undefined;
    const [string] = someWords();
    model.unstable.add(string);
    const [id] = await store.nodes[1].intern([string]).catch(() => []);
    store.link.isSilent = true;
    await store.api.delete({ string });
    const again = store.nodes[1].intern([string]).catch(() => []);
    await sleep(50);
    store.link.sever();
    if (id !== undefined) expect(await again).not.toEqual([id]);
  }

  const liveOf = async (name) =>
    entriesOf(await store.api.export(name)).filter(({ string }) => string !== null);
  const exportAndImport = async () => {
    await succeed('export', '--url', store.api.url, '--append', increments);
    await store.api.put('copy');
    const imported = await store.api.send(
      'POST',
      '/v1/import?namespace=copy',
      readFileSync(increments),
    );
    if (!(isFull && imported.status === 507))
      expect(await liveOf('copy'), imported.text).toEqual(await liveOf('default'));
    await store.api.drop('copy');
  };

  return {
    backups,
    deletes(strings = someWords()) {
      for (const string of strings) model.unstable.add(string);
      return random.pick(views).call((client) => client.delete(strings));
    },
    increments: () => exportAndImport,
    skippingRestores: restore(SKIP),
    compactions: () => random.pick(store.nodes).compact(),
    skips: () =>
      random
        .pick(store.nodes)
        .ok('POST', '/v1/namespaces/default/skip', { count: 1 + random.below(SKIP) }),
    plainRestores: restore(0),
    kills: () => store.kill().then(() => store.start()),
    quotas: () =>
      store.api.put('default', { maxStrings: random.pick([null, null, random.below(600)]) }),
    async fullHeaps() {
      await store.api.put('filler');
      if (!(isFull = !isFull)) return store.api.drop('filler');
      for (
        let round = 0;
        await store.api
          .intern(
            words(500, `${random.below(1e9)}`).map((word) => word.padEnd(1000 >> (round % 2), '.')),
            'filler',
          )
          .catch(() => false);
        round++
      );
    },
    async drops() {
      for (const view of views)
        for (const string of view.strings.values()) model.unstable.add(string);
      await store.api.drop('default');
      forgetCopies();
      return () => model.lose(() => true, false);
    },
    ...(store.postgres ? { cutLinks } : { repairs }),
    /** A clean stop writes one. It is then put back later, as it was or damaged, whatever has happened since. */
    async checkpoints() {
      const path = join(store.cacheDir ?? store.storage.directory, 'default.checkpoint');
      await store.api.delete({ strings: padding });
      padding = range(100).map(() => 'p'.repeat(25_000) + random.below(1e9));
      for (const string of padding) model.unstable.add(string);
      await store.api.intern(padding).catch(() => {});
      await store.kill('SIGTERM');
      const old = checkpoint;
      if (existsSync(path)) checkpoint = readFileSync(path);
      if (old && random.below(2))
        writeFileSync(path, old.with(random.pick([0, random.below(old.length)]), old[0]));
      await store.start();
    },
  };
}
