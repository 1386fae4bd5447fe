/* Writes a command's output. Files appear whole or not at all. */
import {
  appendFileSync,
  createWriteStream,
  existsSync,
  ftruncateSync,
  mkdirSync,
  rmdirSync,
} from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { compressorFor } from '../wire/text/compression.js';
import { LF } from '../wire/bytes.js';
import { messageOf } from '../wire/errors.js';
import { destinationOf } from './destination.js';
import { Draft, giveToDirectoryOwner } from './draft.js';
import { expectBlocking, onExit } from './signals.js';
import { writeOut } from './terminal.js';

const STANDARD_OUTPUT = 1;
const STANDARD_ERROR = 2;

type Write = (bytes: Uint8Array) => Promise<void>;
export type Produce = (write: Write) => Promise<void>;

/** Writes at the descriptor's own position, so that `>>` appends. */
function writerTo(descriptor: number): Write {
  if (descriptor === STANDARD_OUTPUT) return writeOut;
  const stream: NodeJS.WritableStream =
    descriptor === STANDARD_ERROR
      ? process.stderr
      : createWriteStream('', { fd: descriptor, autoClose: false }).on('error', () => undefined);
  return (bytes) =>
    new Promise((resolve, reject) => {
      stream.write(bytes, (error) => (error ? reject(error) : resolve()));
    });
}

/** The files of one run, and the directories that were made for them. */
class Outputs {
  private readonly drafts: Draft[] = [];
  private readonly directories: string[] = [];
  private cancelCleanup?: () => void;

  makeDirectory(path: string): void {
    if (existsSync(path) || dirname(path) === path) return;
    this.makeDirectory(dirname(path));
    this.cancelCleanup ??= onExit(() => this.discard());
    if (mkdirSync(path, { recursive: true }) === undefined) return;
    this.directories.push(path);
    giveToDirectoryOwner(path);
  }

  async write(path: string, produce: Produce): Promise<void> {
    const compress = compressorFor(path);
    const writeAll = async (write: Write): Promise<void> => {
      let pieces = 0;
      await produce(async (bytes) => {
        pieces++;
        await write(await compress(bytes));
      });
      // A file of no bytes is not valid gzip or zstd.
      if (pieces === 0) await write(await compress(new Uint8Array(0)));
    };
    const destination = await destinationOf(path);
    if (destination.kind !== 'file') expectBlocking();
    if (destination.kind === 'descriptor') return writeAll(writerTo(destination.descriptor));
    const isFile = destination.kind === 'file';
    const file = await (isFile
      ? this.add(new Draft(destination.path, destination.stats)).create()
      : open(destination.path, 'a'));
    try {
      await writeAll((bytes) => file.writeFile(bytes));
      if (isFile) await file.sync();
    } finally {
      await file.close();
    }
  }

  async publish(): Promise<void> {
    for (const draft of this.drafts) await draft.publish();
    this.cancelCleanup?.();
  }

  discard(): void {
    this.cancelCleanup?.();
    for (const draft of this.drafts) draft.discard();
    for (const directory of this.directories.reverse()) {
      try {
        rmdirSync(directory);
      } catch {
        // Another program has put a file in it.
      }
    }
  }

  private add(draft: Draft): Draft {
    this.cancelCleanup ??= onExit(() => this.discard());
    this.drafts.push(draft);
    return draft;
  }
}

function unwritable(path: string, error: unknown): unknown {
  const { syscall = '' } = error as NodeJS.ErrnoException;
  if (!/^(open|stat|write|fsync|ftruncate|rename|mkdir)$/.test(syscall)) return error;
  // The system's message may end with the name of a draft, which the user never gave.
  return new Error(
    `${path} can't be written (${messageOf(error).replace(/, \w+ '.*\.tmp'.*/, '')}).`,
  );
}

/** Each file that is added is compressed if it is named so. All of them appear whole, or none does. */
export async function writeFiles<T>(
  name: string,
  work: (add: (path: string, produce: Produce) => Promise<void>) => Promise<T>,
  makesDirectories = false,
): Promise<T> {
  const outputs = new Outputs();
  try {
    const result = await work(async (path, produce) => {
      if (makesDirectories) outputs.makeDirectory(dirname(path));
      await outputs.write(path, produce);
    });
    await outputs.publish();
    return result;
  } catch (error) {
    outputs.discard();
    throw unwritable(name, error);
  }
}

/** To standard output, or to a file as `writeFiles` does. */
export function writeOutput(path: string | undefined, produce: Produce): Promise<void> {
  if (path === undefined || path === '-') return produce(writeOut);
  return writeFiles(path, (add) => add(path, produce));
}

/** Opens a file to read it and add to it, and makes it if there is none. */
export async function openToAppend(path: string): Promise<FileHandle> {
  const isNew = !existsSync(path);
  const file = await open(path, 'a+').catch((error: unknown) => {
    throw new Error(`${path} can't be written (${messageOf(error)}).`);
  });
  if (isNew) giveToDirectoryOwner(path);
  return file;
}

/** Lets `produce` read a plain file and add to it. If that fails, or a signal comes, the file is left as it was. */
export async function appendTo(
  path: string,
  produce: (chunks: AsyncIterable<Uint8Array>, write: Write) => Promise<void>,
): Promise<void> {
  const file = await openToAppend(path);
  const { size } = await file.stat();
  const undo = (): void => ftruncateSync(file.fd, size);
  const cancelUndo = onExit(undo);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(1), 0, 1, Math.max(0, size - 1));
    if (bytesRead > 0 && buffer[0] !== LF)
      throw new Error(
        `${path} can't be added to: it is not plain UTF-8 that ends with a whole line.`,
      );
    // Destroying the stream would close the file, which `undo` still needs.
    const stream = file.createReadStream({ start: 0, autoClose: false });
    // Each write is synchronous, so that none can land after a signal has undone the others.
    await produce(stream.iterator({ destroyOnReturn: false }), (bytes) =>
      Promise.resolve(appendFileSync(file.fd, bytes)),
    );
    await file.sync();
  } catch (error) {
    undo();
    throw error;
  } finally {
    cancelUndo();
    await file.close();
  }
}
