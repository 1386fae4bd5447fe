import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { open, realpath, rename, stat, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { LF } from '../wire/bytes.js';
import { messageOf, systemCode } from '../wire/errors.js';
import { exitOnSignals } from './signals.js';
import { writeOut } from './terminal.js';

type Write = (bytes: Uint8Array) => Promise<void>;

async function writeWhole(given: string, produce: (write: Write) => Promise<void>): Promise<void> {
  const path = await realpath(given).catch(() => given);
  const existing = await stat(path).catch(() => undefined);
  // A device or a pipe can't be replaced, and needs no draft.
  const isFile = existing?.isFile() ?? true;
  const draft = isFile
    ? join(dirname(path), `.${basename(path).slice(0, 50)}.${randomBytes(6).toString('hex')}.tmp`)
    : given;
  const discard = (): void => (isFile ? rmSync(draft, { force: true }) : undefined);
  const file = await open(draft, isFile ? 'wx' : 'w', existing?.mode);
  exitOnSignals();
  process.once('exit', discard);
  try {
    await produce(async (bytes) =>
      file.writeFile(given.endsWith('.gz') ? await promisify(gzip)(bytes) : bytes),
    );
    if (!isFile) return;
    await file.sync();
    await rename(draft, path);
  } finally {
    await file.close();
    discard();
  }
}

/** To standard output; or to a file, which appears whole or not at all, and is gzip if it is named so. */
export async function writeOutput(
  path: string | undefined,
  produce: (write: Write) => Promise<void>,
): Promise<void> {
  if (path === undefined || path === '-') return produce(writeOut);
  await writeWhole(path, produce).catch((error: unknown) => {
    const isOurs =
      systemCode(error) !== undefined &&
      /^(open|write|fsync|rename)$/.test((error as NodeJS.ErrnoException).syscall ?? '');
    throw isOurs ? new Error(`${path} can't be written (${messageOf(error)}).`) : error;
  });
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
