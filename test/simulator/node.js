/* One store, from its open to its close or its death. */
import assert from 'node:assert';
import { LocalStore } from '#dist/src/library/store.js';
import { Process } from './machine.js';
import { SharedLog } from './shared-log.js';

/** No fault that the simulator injects while a store runs may be reported as one of these. */
export const NEVER_EXCUSED = /Restore a backup|internal check|does not follow|internd repair/;

export class Node {
  /** The handles that callers have on namespaces, by name. */
  handles = new Map();
  /** The epochs that it has surely loaded. */
  loaded = new Set();
  isClosing = false;

  constructor(world, directory) {
    Object.assign(this, { world, directory, process: new Process(world) });
  }

  get isUp() {
    return this.store !== undefined && !this.isClosing && !this.process.isDead;
  }

  async open() {
    const { world, directory, process } = this;
    const { settings, environment } = world.profile.drawStore(world.random);
    const storage = world.isShared
      ? { storage: { kind: 'postgres', url: 'model' }, cacheDir: directory }
      : { storage: { kind: 'file', directory } };
    const openLog = world.isShared && {
      openLog: async () => new SharedLog(world.database, process),
    };
    const options = { ...settings, ...storage };
    const store = await LocalStore.open(options, { ...process.system, ...environment, ...openLog });
    this.engine = LocalStore.engineOf(store);
    process.onDeath(() => this.engine.memory.close());
    this.handles.set('default', (this.store = store));
  }

  /** Everything that the store took must have been given back. */
  async close() {
    const { store, engine, process } = this;
    if (this.isClosing) return;
    this.isClosing = true;
    await store.close();
    if (!process.hasDeadWorker) {
      assert.equal(engine.memory.ownedBytes, 0, 'A table was never freed.');
      assert.equal(engine.inflight.usedBytes, 0, "An answer's room was never released.");
      assert.equal(process.files.size, 0, 'A file was never closed.');
    }
    this.end();
  }

  end() {
    const bad = this.process.messages.find((message) => NEVER_EXCUSED.test(message));
    assert(!bad, `The store reported: ${bad}`);
    this.process.kill();
  }
}
