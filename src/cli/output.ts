import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { mkdir, open, realpath, stat, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { replaceFile } from '../log/file/file-system.js';
import { compressorFor } from '../wire/text/compression.js';
import { LF } from '../wire/bytes.js';
import { messageOf } from '../wire/errors.js';
import { onExit } from './signals.js';
import { writeOut } from './terminal.js';

type Write = (bytes: Uint8Array) => Promise<void>;
export type Produce = (write: Write) => Promise<void>;

/** Files that are written under other names, and take their own only when all are whole. */
class Drafts {
  private readonly paths = new Map<string, string>();

  constructor() {
    onExit(() => this.discard());
  }

  async write(given: string, produce: Produce): Promise<void> {
    const compress = compressorFor(given);
    const path = await realpath(given).catch(() => given);
    const existing = await stat(path).catch(() => undefined);
    // A device or a pipe can't be replaced, and needs no draft.
    const isFile = existing?.isFile() ?? true;
    const name = `.${basename(path).slice(0, 50)}.${randomBytes(6).toString('hex')}.tmp`;
    const draft = isFile ? join(dirname(path), name) : given;
    const file = await open(draft, isFile ? 'wx' : 'w', existing?.mode);
    if (isFile) this.paths.set(draft, path);
    try {
      await produce(async (bytes) => file.writeFile(await compress(bytes)));
      if (isFile) await file.sync();
    } finally {
      await file.close();
    }
  }

  async publish(): Promise<void> {
    for (const [draft, path] of this.paths) await replaceFile(draft, path);
  }

  discard(): void {
    for (const draft of this.paths.keys()) rmSync(draft, { force: true });
  }
}

function unwritable(path: string, error: unknown): unknown {
  const isOurs = /^(open|write|fsync|rename|mkdir)$/.test(
    (error as NodeJS.ErrnoException).syscall ?? '',
  );
  return isOurs ? new Error(`${path} can't be written (${messageOf(error)}).`) : error;
}

/** Each file that is added is compressed if it is named so. All of them appear whole, or none does. */
export async function writeFiles(
  name: string,
  work: (add: (path: string, produce: Produce) => Promise<void>) => Promise<void>,
  makesDirectories = false,
): Promise<void> {
  const drafts = new Drafts();
  const made: string[] = [];
  try {
    await work(async (path, produce) => {
      const directory = makesDirectories
        ? await mkdir(dirname(path), { recursive: true })
        : undefined;
      if (directory !== undefined) made.push(directory);
      await drafts.write(path, produce);
    });
    await drafts.publish();
  } catch (error) {
    drafts.discard();
    for (const directory of made) rmSync(directory, { recursive: true, force: true });
    throw unwritable(name, error);
  }
}

/** To standard output, or to a file as `writeFiles` does. */
export function writeOutput(path: string | undefined, produce: Produce): Promise<void> {
  if (path === undefined || path === '-') return produce(writeOut);
  return writeFiles(path, (add) => add(path, produce));
}

/** Lets `produce` read a plain file and add to it. If that fails, the file is left as it was. */
export async function appendTo(
  path: string,
  produce: (chunks: AsyncIterable<Uint8Array>, write: Write) => Promise<void>,
): Promise<void> {
  const file = await open(path, 'a+').catch((error: unknown) => {
    throw new Error(`${path} can't be written (${messageOf(error)}).`);
  });
  const { size } = await file.stat();
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(1), 0, 1, Math.max(0, size - 1));
    if (bytesRead > 0 && buffer[0] !== LF)
      throw new Error(
        `${path} can't be added to: it is not plain UTF-8 that ends with a whole line.`,
      );
    await produce(file.createReadStream({ start: 0, autoClose: false }), (bytes) =>
      file.appendFile(bytes),
    );
    await file.sync();
  } catch (error) {
    await truncate(path, size);
    throw error;
  } finally {
    await file.close();
  }
}
