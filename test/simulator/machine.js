/* A model of a machine: its directories, and the `System` that one process on it is given. */
import { dirname } from 'node:path';
import { Random } from '#dist/load/random.js';
import { Handlers } from '#dist/src/jobs/handlers/handlers.js';
import { Inflight } from '#dist/src/jobs/inflight.js';
import { directoryInUse } from '#dist/src/system/directory-lock.js';
import { SharedMemory } from '#dist/src/table/heaps/shared-memory.js';
import { failure, ModelDisk } from '../helpers/model-disk.js';

/** How each call of the disk can fail, and how often, beside the run's own rate. */
const DISK_FAULTS = {
  open: ['EMFILE', 0.5],
  create: ['EMFILE', 1],
  read: ['EIO', 0.15],
  write: ['ENOSPC', 1],
  sync: ['EIO', 0.15],
  truncate: ['EIO', 0.15],
  rename: ['EIO', 1],
  unlink: ['EIO', 1],
};

const STALL_MS = 40;

/** The process schedules each call of the disk itself. */
const unpaused = (disk) => Object.assign(disk, { pause() {} });

export class Machine {
  directories = new Map([['/', unpaused(new ModelDisk())]]);
  /** The process that holds each directory's lock. */
  locks = new Map();
  wallOffsetMs = 1.8e12;

  at(directory) {
    if (!this.directories.has(directory)) throw failure('ENOENT');
    return this.directories.get(directory);
  }

  make(directory) {
    if (!this.directories.has(directory))
      this.directories.set(directory, unpaused(new ModelDisk()));
    return this.at(directory);
  }

  /** Returns how many writes had not been synced, and so are torn or lost at random. */
  losePower(random) {
    let unsynced = 0;
    for (const [path, disk] of this.directories) {
      for (const inode of disk.names.values()) unsynced += inode.unsynced.length;
      this.directories.set(path, unpaused(disk.afterPowerLoss(random)));
    }
    return unsynced;
  }
}

/** One process: a store, or a command such as `restore`. */
export class Process {
  isDead = false;
  /** Whether a fault has been injected, which excuses a call that fails for want of storage. */
  hasFault;
  syncs = 0;
  files = new Map();
  messages = [];
  #descriptors = 0;
  #onDeath = [];

  constructor(world, { isFaulty = true } = {}) {
    this.world = world;
    this.isFaulty = isFaulty;
    this.hasFault = world.isDiskFull === true;
    this.died = new Promise((resolve) => this.#onDeath.push(resolve));
    const bytes = new Random(world.random.below(2 ** 32));
    const record = (message) => {
      world.trace(`log: ${message}`);
      this.messages.push(message);
    };
    this.system = {
      clock: this.#clock(),
      disk: this.#disk(),
      randomBytes: (count) => Buffer.from(Array.from({ length: count }, () => bytes.below(256))),
      startThreads: (options) => this.#threads(options),
      removeOnExit: () => () => {},
      reporter: { info: record, warn: record, error: record },
    };
  }

  onDeath(cleanUp) {
    this.#onDeath.push(cleanUp);
  }

  kill() {
    this.isDead = true;
    for (const cleanUp of this.#onDeath.splice(0)) cleanUp();
  }

  /** Whether to inject a fault here. */
  injects(kind, weight = 1) {
    const { world } = this;
    if (!this.isFaulty || world.random.fraction() >= world.faultRate * weight) return false;
    world.countFault(kind);
    return (this.hasFault = true);
  }

  /** Waits as a disk, a thread or a network would. Now and then that takes much longer. */
  wait(usualMs) {
    const { random, scheduler, faultRate } = this.world;
    const isStall = this.isFaulty && random.fraction() < 3 * faultRate;
    if (isStall) this.world.countFault('stall');
    return scheduler.sleep(random.fraction() * (isStall ? STALL_MS : usualMs), this);
  }

  #clock() {
    const { scheduler, machine } = this.world;
    return {
      nowMs: () => scheduler.nowMs,
      wallMs: () => scheduler.nowMs + machine.wallOffsetMs,
      after: (delayMs, run) => scheduler.after(delayMs, this, run),
      sleep: (delayMs, signal) =>
        new Promise((resolve) => {
          if (signal?.aborted) return resolve();
          signal?.addEventListener('abort', () => resolve());
          scheduler.after(delayMs, this, resolve);
        }),
      nextTurn: () => scheduler.sleep(0, this),
      idleMs: () => 0,
    };
  }

  async #step(name) {
    await this.wait(name === 'sync' ? 1 : 0.1);
    const [code, weight] = DISK_FAULTS[name];
    if (this.injects(`failed ${name}`, weight)) throw failure(code);
  }

  #file(file) {
    const descriptor = this.#descriptors++;
    this.files.set(descriptor, file);
    return {
      descriptor,
      stat: file.stat,
      read: (...range) => this.#step('read').then(() => file.read(...range)),
      write: (position, buffers) =>
        this.#step('write').then(
          () => file.write(position, buffers),
          async (error) => {
            const bytes = Buffer.concat(buffers);
            await file.write(position, [bytes.subarray(0, this.world.random.below(bytes.length))]);
            throw error;
          },
        ),
      truncate: (sizeBytes) => this.#step('truncate').then(() => file.truncate(sizeBytes)),
      sync: () => (this.syncs++, this.#step('sync').then(() => file.sync())),
      close: async () => void this.files.delete(descriptor),
    };
  }

  #disk() {
    const { machine } = this.world;
    const { directories, locks } = machine;
    const call = async (name, path, ...more) => {
      await this.#step(name);
      return machine.at(dirname(path))[name](path, ...more);
    };
    return {
      open: async (path) => this.#file(await call('open', path)),
      create: async (path) => this.#file(await call('create', path)),
      unlink: (path) => call('unlink', path),
      rename: async (from, to) => {
        if (!directories.has(from)) return call('rename', from, to);
        await this.#step('rename');
        directories.set(to, directories.get(from)).delete(from);
      },
      list: async (directory) => machine.at(directory).list(),
      realPath: async (path) => path,
      makeDirectory: async (directory) => void machine.make(directory),
      removeDirectory: async (directory) => void directories.delete(directory),
      openDirectory: async (directory) => {
        const handle = await machine.at(directory).openDirectory();
        return { ...handle, sync: () => this.#step('sync').then(handle.sync) };
      },
      hasWriter: async (directory) => locks.has(directory),
      lock: async (directory) => {
        if (locks.has(directory)) throw directoryInUse(directory);
        locks.set(directory, this);
        const release = async () => locks.get(directory) === this && locks.delete(directory);
        this.onDeath(release);
        let isLost = false;
        const check = () => {
          if ((isLost ||= this.injects('lost lock', 0.02))) throw new Error('The lock is lost.');
        };
        return { check, release };
      },
      readSync: (descriptor, into, position) =>
        this.files.get(descriptor).readNow(position, into.length).copy(into),
      writeSync: (descriptor, bytes, position) =>
        this.files.get(descriptor).writeNow(position, Buffer.from(bytes)),
    };
  }

  /** Each task runs whole, at a moment of the scheduler's choice, with its thread's own allocators. */
  #threads({ count, workerData, onDeath }) {
    const { limits } = workerData;
    const memory = new SharedMemory(workerData.memory);
    const inflight = new Inflight(limits.maxInflightBytes, workerData.inflight);
    const free = Array.from({ length: count }, () => memory.claimThread());
    const handlers = new Map();
    this.onDeath(() => memory.close());
    const run = async (jobs) => {
      const [thread] = free.splice(this.world.random.below(free.length), 1);
      await this.wait(0.3);
      if (this.injects('dead worker', 0.02)) {
        this.hasDeadWorker = true;
        onDeath(new Error('it exited'));
        return new Promise(() => {});
      }
      if (!handlers.has(thread))
        handlers.set(thread, new Handlers(memory, thread, limits, inflight, this.system.disk));
      const replies = handlers.get(thread).runTask(jobs);
      await this.wait(0.3);
      free.push(thread);
      return replies;
    };
    return { started: this.wait(2), run, close: async () => memory.close() };
  }
}
