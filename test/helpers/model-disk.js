/* A disk in memory that knows what has been synced, and so what a power loss could leave. */
import { basename } from 'node:path';

const SECTOR_BYTES = 64;

const failure = (code) => Object.assign(new Error(code), { code });

function resized(bytes, sizeBytes) {
  const copy = Buffer.alloc(sizeBytes);
  bytes.copy(copy);
  return copy;
}

/** A change with no `bytes` is a truncation. */
function changed(content, { position, bytes }) {
  if (!bytes) return resized(content, position);
  const copy = resized(content, Math.max(content.length, position + bytes.length));
  copy.set(bytes, position);
  return copy;
}

/** What may be left of a change that was not synced: all, nothing, a start, zeroes, some sectors. */
function remainsOf(change, synced, random) {
  const { position, bytes } = change;
  const fate = random.below(5);
  if (fate === 0) return [];
  if (fate === 1 || !bytes) return [change];
  if (fate === 2) return [{ position, bytes: bytes.subarray(0, random.below(bytes.length)) }];
  // A sector that was not written keeps what it had, which past the old end is zeroes.
  const torn = resized(synced.subarray(position), bytes.length);
  for (let at = 0; fate === 3 && at < bytes.length; at += SECTOR_BYTES) {
    if (random.below(4) > 0) bytes.copy(torn, at, at, at + SECTOR_BYTES);
  }
  return [{ position, bytes: torn }];
}

const inodeOf = (content) => ({ content, synced: content, unsynced: [] });

export class ModelDisk {
  /** Called before each change and each sync, with its name. It may throw. */
  onStep = () => {};
  onOpen = () => {};
  /** The kinds of sync that are reported as done, and are not. */
  ignores = [];
  freeBytes = Infinity;

  constructor(files = {}) {
    this.names = new Map(Object.entries(files).map(([name, bytes]) => [name, inodeOf(bytes)]));
    this.syncedNames = new Map(this.names);
  }

  get files() {
    return Object.fromEntries(Array.from(this.names, ([name, inode]) => [name, inode.content]));
  }

  afterPowerLoss(random) {
    const files = {};
    for (const name of new Set([...this.names.keys(), ...this.syncedNames.keys()])) {
      const inode = random.pick([this.names, this.syncedNames]).get(name);
      const remains = inode?.unsynced.flatMap((change) => remainsOf(change, inode.synced, random));
      if (inode) files[name] = remains.reduce(changed, inode.synced);
    }
    return new ModelDisk(files);
  }

  /** The page cache outlives a process, and is no more durable than it was. */
  afterKill() {
    const copies = new Map();
    const copy = (names) =>
      new Map(
        Array.from(names, ([name, inode]) => {
          if (!copies.has(inode)) copies.set(inode, { ...inode, unsynced: [...inode.unsynced] });
          return [name, copies.get(inode)];
        }),
      );
    const names = { names: copy(this.names), syncedNames: copy(this.syncedNames) };
    return Object.assign(new ModelDisk(), names);
  }

  async open(path, flags) {
    this.onOpen();
    if (flags === 'w+') {
      await this.#step('create');
      this.names.set(basename(path), inodeOf(Buffer.alloc(0)));
    }
    const inode = this.names.get(basename(path));
    const apply = (change) => {
      const content = changed(inode.content, change);
      this.freeBytes -= content.length - inode.content.length;
      inode.content = content;
      inode.unsynced.push(change);
    };
    return {
      size: async () => inode.content.length,
      read: async (position, length) =>
        Buffer.from(inode.content.subarray(position, position + length)),
      write: async (position, buffers) => {
        await this.#step('write');
        const bytes = Buffer.concat(buffers);
        const room = this.freeBytes + inode.content.length - position;
        apply({ position, bytes: bytes.subarray(0, room) });
        if (bytes.length > room) throw failure('ENOSPC');
      },
      truncate: async (position) => {
        await this.#step('truncate');
        apply({ position });
      },
      sync: async () => {
        if (await this.#step('sync')) Object.assign(inode, inodeOf(inode.content));
      },
      close: async () => {},
    };
  }

  async list() {
    return [...this.names.keys()];
  }

  async rename(from, to) {
    await this.#step('rename');
    this.names.set(basename(to), this.names.get(basename(from)));
    this.names.delete(basename(from));
  }

  async unlink(path) {
    await this.#step('unlink');
    this.freeBytes += this.names.get(basename(path)).content.length;
    this.names.delete(basename(path));
  }

  async makeDirectory() {}

  async openDirectory() {
    const sync = async () => {
      if (await this.#step('syncDirectory')) this.syncedNames = new Map(this.names);
    };
    return { sync, close: async () => {} };
  }

  /** Takes a moment, so that requests run between the steps. */
  async #step(name) {
    await new Promise(name.startsWith('sync') ? (done) => setTimeout(done, 1) : setImmediate);
    this.onStep(name);
    return !this.ignores.includes(name);
  }
}

export const failOnce = (disk, step) => {
  disk.onStep = (name) => {
    if (name !== step) return;
    disk.onStep = () => {};
    throw failure('EIO');
  };
};
