/*
 * All that the store takes from the machine. The store and the file log reach time, randomness, files
 * and threads only through this interface, and the linter holds them to that. So the simulator can
 * replace all of them, and replay a run from its seed.
 */
import type { DirectoryLock } from './directory-lock.js';

export interface Clock {
  /** A time that never jumps, from an arbitrary start. */
  nowMs(): number;
  /** The time since 1970, which may jump in either direction. */
  wallMs(): number;
  /** Starts a timer that does not keep the process alive. Returns a function that cancels it. */
  after(delayMs: number, run: () => void): () => void;
  /** Resolves after the delay, or as soon as the signal is aborted. It keeps the process alive. */
  sleep(delayMs: number, signal?: AbortSignal): Promise<void>;
  /** Resolves once the event loop has run what is ready now. */
  nextTurn(): Promise<void>;
  /** The total time for which this thread has waited with nothing to do. */
  idleMs(): number;
}

export interface File {
  /** The number by which any thread can pass the file to `BlockIo`. */
  readonly descriptor: number;
  /** The file's size, and whether it still has a name. */
  stat(): { readonly sizeBytes: number; readonly isLinked: boolean };
  /** Returns fewer bytes only at the end of the file. */
  read(position: number, lengthBytes: number): Promise<Buffer>;
  /** Writes all of the buffers, or throws. */
  write(position: number, buffers: readonly Uint8Array[]): Promise<void>;
  truncate(sizeBytes: number): Promise<void>;
  /** With `mayBlock`, the calling thread waits for the disk itself, which saves two hops between threads. */
  sync(mayBlock?: boolean): Promise<void>;
  close(): Promise<void>;
}

export type DirectoryHandle = Pick<File, 'sync' | 'close'>;

/** How a worker reads and writes a file that the calling thread has opened. */
export interface BlockIo {
  /** Returns how many bytes it read, which are fewer than asked for only at the end of the file. */
  readSync(descriptor: number, into: Uint8Array, position: number): number;
  writeSync(descriptor: number, bytes: Uint8Array, position: number): void;
}

export interface Disk extends BlockIo {
  open(path: string, flags: 'r' | 'r+'): Promise<File>;
  /**
   * Makes a file that does not exist yet. It gets the owner and the mode of the file at `replaces`,
   * if there is one. Otherwise it gets the owner of its directory, or where that is root, the owner
   * of the file at `sibling`.
   */
  create(path: string, replaces?: string, sibling?: string): Promise<File>;
  list(directory: string): Promise<string[]>;
  /** The path with its links followed. For a file that does not exist, it is the path as given. */
  realPath(path: string): Promise<string>;
  /** The room that this user has on the file system of a path, if the system says. */
  availableBytes?(path: string): Promise<number | undefined>;
  rename(from: string, to: string): Promise<void>;
  unlink(path: string): Promise<void>;
  /** Makes the directory and its parents, durably. Each new one takes its parent's owner. */
  makeDirectory(directory: string): Promise<void>;
  removeDirectory(directory: string): Promise<void>;
  openDirectory(directory: string): Promise<DirectoryHandle>;
  /** Takes the writer's lock on a directory, or throws STORE_IN_USE. */
  lock(directory: string): Promise<DirectoryLock>;
  hasWriter(directory: string): Promise<boolean>;
}

export interface ThreadOptions {
  /** The module whose default export runs a task. */
  readonly entry: URL;
  readonly count: number;
  readonly workerData: unknown;
  readonly onDeath: (cause: unknown) => void;
}

export interface Threads {
  /** Resolves once every thread has started, or died. */
  readonly started: Promise<unknown>;
  /** Runs a task on a free thread. The `moved` buffers go with it, and are left empty here. */
  run<Job, Reply>(task: Job[], moved: ArrayBuffer[]): Promise<Reply[]>;
  close(): Promise<void>;
}

export interface System {
  readonly clock: Clock;
  readonly disk: Disk;
  readonly randomBytes: (count: number) => Buffer;
  readonly startThreads: (options: ThreadOptions) => Threads;
  /**
   * Has a temporary path removed if a signal ends the process, and returns a function that cancels
   * that. Only a program that owns the process can provide it, so the default does nothing.
   */
  readonly removeOnExit: (path: string) => () => void;
}
