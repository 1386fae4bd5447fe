/* One directory in memory, which knows what has been synced, and so what a power loss could leave. */
import { basename } from 'node:path';

const SECTOR_BYTES = 64;

export const failure = (code) => Object.assign(new Error(code), { code });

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

  /** The system writes its page cache out, as it does in time. */
  flush() {
    for (const inode of this.names.values()) Object.assign(inode, inodeOf(inode.content));
    this.syncedNames = new Map(this.names);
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

  async open(path) {
    this.onOpen();
    return this.#file(this.#inode(path));
  }

  async create(path) {
    this.onOpen();
    await this.#step('create');
    if (this.names.has(basename(path))) throw failure('EEXIST');
    const inode = inodeOf(Buffer.alloc(0));
    this.names.set(basename(path), inode);
    return this.#file(inode);
  }

  async list() {
    return [...this.names.keys()];
  }

  async realPath(path) {
    return path;
  }

  async rename(from, to) {
    await this.#step('rename');
    const inode = this.#inode(from);
    this.freeBytes += this.names.get(basename(to))?.content.length ?? 0;
    this.names.set(basename(to), inode);
    this.names.delete(basename(from));
  }

  async unlink(path) {
    this.#inode(path);
    await this.#step('unlink');
    this.freeBytes += this.#inode(path).content.length;
    this.names.delete(basename(path));
  }

  async makeDirectory() {}

  async openDirectory() {
    const sync = async () => {
      if (await this.#step('syncDirectory')) this.syncedNames = new Map(this.names);
    };
    return { sync, close: async () => {} };
  }

  async lock() {
    return { check() {}, release: async () => {} };
  }

  /** Takes a moment, so that requests run between the steps. */
  pause(name) {
    return new Promise(name.startsWith('sync') ? (done) => setTimeout(done, 1) : setImmediate);
  }

  #inode(path) {
    const inode = this.names.get(basename(path));
    if (!inode) throw failure('ENOENT');
    return inode;
  }

  #file(inode) {
    const apply = (change) => {
      const content = changed(inode.content, change);
      this.freeBytes -= content.length - inode.content.length;
      inode.content = content;
      inode.unsynced.push(change);
    };
    const writeNow = (position, bytes) => {
      const room = Math.max(0, this.freeBytes) + inode.content.length - position;
      apply({ position, bytes: bytes.subarray(0, Math.max(0, room)) });
      if (bytes.length > room) throw failure('ENOSPC');
    };
    const readNow = (position, length) => inode.content.subarray(position, position + length);
    return {
      readNow,
      writeNow,
      stat: () => ({
        sizeBytes: inode.content.length,
        isLinked: [...this.names.values()].includes(inode),
      }),
      read: async (position, length) => Buffer.from(readNow(position, length)),
      write: async (position, buffers) => {
        await this.#step('write');
        writeNow(position, Buffer.concat(buffers));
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

  async #step(name) {
    await this.pause(name);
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
