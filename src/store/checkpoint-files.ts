/*
 * Where checkpoints are kept, and their layout. One is only a cache of the log, so it is not synced:
 * whatever a crash leaves of it fails a checksum.
 *
 *   blocks of the segments' images | the summary, as JSON | its length | its CRC-32
 */
import { randomBytes } from 'node:crypto';
import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { StoredBlock } from '../jobs/jobs.js';
import { syncDirectory } from '../system/node-disk.js';
import { fileStemOf } from '../log/file/names.js';
import { kernelBytes } from '../table/wasm/module.js';
import type { IdRange } from './contents.js';

const FILE_NAME = /^(.+)\.checkpoint(?:\.[0-9a-f]{12}\.tmp)?$/;
const TAIL_BYTES = 8;
const CRC = 4;

/** Raised with any change to this layout. One to the kernel's shows in its own checksum. */
const LAYOUT = 1;

/** The image of one segment. */
export interface Section {
  readonly endId: number;
  readonly ownedBytes: number;
  /** Ids, in order, that cut it into parts of about the same size. */
  readonly quantiles: readonly number[];
  /** In byte order. A bound is in base64. */
  readonly blocks: (StoredBlock & { readonly bound: string })[];
}

export interface Summary {
  readonly epoch: string;
  /** The log up to `from` is in it. It lacks the strings that were deleted up to `needs`. */
  readonly from: string;
  readonly needs: string;
  readonly compactions: number;
  readonly secret: string;
  readonly skips: readonly IdRange[];
  readonly unerasedBytes: number;
  readonly sections: readonly Section[];
}

function thisBuild(): string {
  return `${LAYOUT}/${crc32(kernelBytes('release'))}`;
}

/** Throws what is wrong with it. */
export async function readSummary(file: FileHandle): Promise<Summary> {
  const { size } = await file.stat();
  const read = async (lengthBytes: number, end: number): Promise<Buffer> => {
    if (lengthBytes > end) throw new Error('it is cut short');
    return (await file.read(Buffer.alloc(lengthBytes), 0, lengthBytes, end - lengthBytes)).buffer;
  };
  const tail = await read(TAIL_BYTES, size);
  const text = await read(tail.readUInt32LE(), size - TAIL_BYTES);
  if (text.length === 0 || crc32(text) !== tail.readUInt32LE(CRC))
    throw new Error('it fails its checksum');
  const summary = JSON.parse(text.toString()) as Summary & { build: string };
  if (summary.build !== thisBuild()) throw new Error('another build of internd wrote it');
  return summary;
}

export class CheckpointFiles {
  private constructor(
    private readonly directory: string,
    /** Those that have one. */
    private readonly names: Set<string>,
    /** Called once a worker is reading one, or there is none to read. */
    readonly onLoading: () => void,
  ) {}

  /** Removes what a kill has left, and the checkpoints of namespaces that are gone. */
  static async open(
    directory: string,
    namespaces: readonly string[],
    onLoading: () => void,
  ): Promise<CheckpointFiles> {
    await mkdir(directory, { recursive: true, mode: 0o700 });
    const files = new CheckpointFiles(directory, new Set(), onLoading);
    const known = new Map(namespaces.map((name) => [fileStemOf(name), name]));
    for (const entry of await readdir(directory)) {
      const stem = FILE_NAME.exec(entry)?.[1];
      const name = entry.endsWith('.tmp') ? undefined : known.get(stem ?? '');
      if (name !== undefined) files.names.add(name);
      else if (stem !== undefined) await rm(join(directory, entry), { force: true });
    }
    if (files.names.size === 0) onLoading();
    return files;
  }

  pathOf(name: string): string {
    return join(this.directory, `${fileStemOf(name)}.checkpoint`);
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  /** It is durable, since the file may hold strings that are being erased. */
  async remove(name: string): Promise<void> {
    if (!this.names.has(name)) return;
    await rm(this.pathOf(name), { force: true });
    await syncDirectory(this.directory);
    this.names.delete(name);
  }

  /** `produce` writes the blocks to the file, and returns the summary. */
  async write(name: string, produce: (descriptor: number) => Promise<Summary>): Promise<void> {
    const draft = `${this.pathOf(name)}.${randomBytes(6).toString('hex')}.tmp`;
    const file = await open(draft, 'wx', 0o600);
    try {
      try {
        const summary = Buffer.from(
          JSON.stringify({ ...(await produce(file.fd)), build: thisBuild() }),
        );
        const tail = new Uint8Array(Uint32Array.of(summary.length, crc32(summary)).buffer);
        await file.writev([summary, tail], (await file.stat()).size);
      } finally {
        await file.close();
      }
      await rename(draft, this.pathOf(name));
      this.names.add(name);
    } finally {
      await rm(draft, { force: true });
    }
  }
}
