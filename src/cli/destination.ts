/* What an output's path stands for: a file, a stream such as a pipe, or a descriptor of this process. */
import { fstatSync, type Stats } from 'node:fs';
import { open, readlink, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { HEADER_BYTES, startsLikeLog } from '../log/file/format.js';
import { messageOf, systemCode } from '../wire/errors.js';

/** As many symbolic links as Linux follows in one path. */
const MAX_LINKS = 40;

export type Destination =
  /** Its path has no symbolic link. It has no stats if it does not exist yet. */
  | { readonly kind: 'file'; readonly path: string; readonly stats?: Stats }
  /** A device, a pipe, or another process's descriptor, none of which can be replaced. */
  | { readonly kind: 'stream'; readonly path: string }
  | { readonly kind: 'descriptor'; readonly descriptor: number };

/**
 * Follows symbolic links one at a time. `realpath` would fail at a link to a file that is yet to be
 * made, and would go on from /dev/stdout to the file that the shell has opened for appending.
 */
export async function destinationOf(given: string): Promise<Destination> {
  let path = given;
  for (let links = 0; links <= MAX_LINKS; links++) {
    const directory = await realpath(dirname(path)).catch(() => dirname(path));
    const name = basename(path);
    const descriptors = /^\/(?:dev|proc\/(\d+)(?:\/task\/\d+)?)\/fd$/.exec(directory);
    if (descriptors && /^\d+$/.test(name)) {
      const isOurs = (descriptors.at(1) ?? `${process.pid}`) === `${process.pid}`;
      return isOurs ? { kind: 'descriptor', descriptor: Number(name) } : { kind: 'stream', path };
    }
    const target = await readlink(path).catch(() => undefined);
    if (target === undefined) return fileOrStream(path, join(directory, name));
    // `join` would resolve a ".." in the target before the links that come ahead of it.
    path = isAbsolute(target) ? target : directory + sep + target;
  }
  throw new Error(`${given} can't be written (its symbolic links form a loop).`);
}

async function isLog(path: string): Promise<boolean> {
  const file = await open(path, 'r');
  try {
    return startsLikeLog((await file.read(Buffer.alloc(HEADER_BYTES))).buffer);
  } finally {
    await file.close();
  }
}

async function fileOrStream(given: string, path: string): Promise<Destination> {
  const stats = await stat(given).catch((error: unknown) => {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw new Error(`${given} can't be written (${messageOf(error)}).`);
  });
  if (stats?.isDirectory() ?? given.endsWith('/'))
    throw new Error(`${given} can't be written (it is a directory). Give a file's name.`);
  if (stats?.isFile() && (await isLog(given).catch(() => false)))
    throw new Error(`${given} is the log of an internd store. Give the output another name.`);
  return stats && !stats.isFile() ? { kind: 'stream', path: given } : { kind: 'file', path, stats };
}

/** Refuses `internd encode a.csv >> a.csv`, which would read its own output until the disk is full. */
export async function refuseOwnOutput(input?: string, output?: string): Promise<void> {
  const destination = output === undefined ? undefined : await destinationOf(output);
  if (destination && destination.kind !== 'descriptor') return;
  const written = fstatSync(destination?.descriptor ?? 1, { bigint: true });
  const read =
    input === undefined || input === '-'
      ? fstatSync(0, { bigint: true })
      : await stat(input, { bigint: true }).catch(() => undefined);
  if (written.isFile() && written.ino > 0n && read?.dev === written.dev && read.ino === written.ino)
    throw new Error('The input and the output are the same file. Write to another one.');
}
