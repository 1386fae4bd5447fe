/*
 * Where checkpoints are kept, and their layout:
 *
 *   the signature | blocks of the segments' images | the summary, as JSON | its length | its CRC-32
 *
 * A checkpoint is only a cache of the log, so only its signature is synced: that proves the file to be
 * ours, and whatever else a crash leaves of it fails a checksum. One from an earlier release, or
 * one whose start is damaged, has no signature, and is known by its summary. Any other file of the same
 * name is left alone.
 */
import { crc32 } from 'node:zlib';
import type { StoredBlock } from '../jobs/jobs.js';
import { Directory, unlessMissing } from '../log/file/directory.js';
import { fileStemOf, isDraft } from '../log/file/names.js';
import { FileLog } from '../log/file/file-log.js';
import type { Log } from '../log/log.js';
import type { NamespaceFilter } from '../wire/namespace-filter.js';
import type { Environment } from './environment.js';
import type { File } from '../system/system.js';
import { kernelBytes } from '../table/wasm/module.js';
import { systemCode } from '../wire/errors.js';
import type { SavedContents } from './contents.js';
import type { TableView } from './table-view.js';

const SUFFIX = '.checkpoint';
const FORMER_DRAFT = /^(.+\.checkpoint)\.[0-9a-f]{12}\.tmp$/;

const SIGNATURE = Buffer.from('internd checkpoint\n');
const TAIL_BYTES = 8;
const CRC = 4;
const MAX_SUMMARY_BYTES = 2 ** 28;

/** Raised with any change to this layout. One to the kernel's shows in its own checksum. */
const LAYOUT = 3;

/** The image of one segment. */
export interface Section {
  readonly endId: number;
  readonly ownedBytes: number;
  readonly blocks: StoredBlock[];
}

export interface Summary {
  readonly epoch: string;
  /** The log up to `from` is in it. It lacks the strings that were deleted up to `needs`. */
  readonly from: string;
  readonly needs: string;
  readonly compactions: number;
  readonly secret: string;
  readonly contents: SavedContents;
  readonly sections: readonly Section[];
}

let build: string | undefined;

function thisBuild(): string {
  return (build ??= `${LAYOUT}/${crc32(kernelBytes('release'))}`);
}

/** Undefined if the file does not end with a whole summary. */
async function summaryText(file: File): Promise<string | undefined> {
  const end = file.stat().sizeBytes - TAIL_BYTES;
  if (end < 0) return undefined;
  const tail = await file.read(end, TAIL_BYTES);
  const lengthBytes = tail.readUInt32LE();
  if (lengthBytes === 0 || lengthBytes > Math.min(end, MAX_SUMMARY_BYTES)) return undefined;
  const text = await file.read(end - lengthBytes, lengthBytes);
  return crc32(text) === tail.readUInt32LE(CRC) ? text.toString() : undefined;
}

/** Throws what is wrong with the checkpoint. */
export async function readSummary(file: File): Promise<Summary> {
  const text = await summaryText(file);
  if (text === undefined) throw new Error('it is cut short, or fails its checksum');
  const summary = JSON.parse(text) as Summary & { build: string };
  if (summary.build !== thisBuild()) throw new Error('another build of internd wrote it');
  return summary;
}

async function isOurs(file: File): Promise<boolean> {
  if (SIGNATURE.equals(await file.read(0, SIGNATURE.length))) return true;
  return /"build":"\d+\/\d+"\}$/.test((await summaryText(file)) ?? '');
}

export class CheckpointFiles {
  /** At a start, the table that is being made of one checkpoint before its log has been checked. */
  earlyImage: { readonly name: string; readonly view: Promise<TableView | undefined> } | undefined;

  /** `onLoading` is called once a worker is reading a checkpoint, or there is none to read. */
  constructor(
    readonly directory: Directory,
    readonly onLoading: () => void,
    private readonly isLazy: boolean,
  ) {}

  pathOf(name: string): string {
    return this.directory.pathOf(entryOf(name));
  }

  /** Lends `use` the namespace's checkpoint. The result is undefined if there is none of ours. */
  read<T>(name: string, use: (file: File) => Promise<T>): Promise<T | undefined> {
    return this.ifOurs(entryOf(name), use);
  }

  /** The namespace, among those, whose checkpoint is the largest that can be read. */
  async largestOf(names: readonly string[]): Promise<string | undefined> {
    const entries = new Set(await this.directory.list());
    let largest: { name: string; sizeBytes: number } | undefined;
    for (const name of names.filter((each) => entries.has(entryOf(each)))) {
      const sizeOf = (file: File): Promise<number> => Promise.resolve(file.stat().sizeBytes);
      const sizeBytes = (await this.read(name, sizeOf).catch(() => undefined)) ?? 0;
      if (sizeBytes > (largest?.sizeBytes ?? 0)) largest = { name, sizeBytes };
    }
    return largest?.name;
  }

  /** Hands the early image over, once, if it is that namespace's. */
  async takeEarlyImage(name: string): Promise<TableView | undefined> {
    const { earlyImage } = this;
    if (earlyImage?.name !== name) return undefined;
    this.earlyImage = undefined;
    return earlyImage.view;
  }

  /**
   * Removes what a kill has left, and the checkpoints of namespaces that are gone. Other nodes may have
   * erased strings from a shared log, which a namespace finds out when it loads. So one that is not
   * served loses its checkpoint, and a lazy store checks the others here.
   */
  async sweep(log: Log, served: NamespaceFilter): Promise<void> {
    const { directory } = this;
    const records = log.isShared
      ? (await log.list()).filter(({ name }) => served.has(name))
      : undefined;
    const owners = new Set((records?.map(({ name }) => name) ?? (await log.names())).map(entryOf));
    const isCurrent = ({ epoch, compactions }: Summary): boolean =>
      records?.find((each) => each.epoch === epoch)?.compactions === compactions;
    const entries = await directory.list();
    if (!entries.some((entry) => owners.has(entry))) this.onLoading();
    for (const entry of directory.isReadOnly ? [] : entries) {
      const isStale = async (file: File): Promise<boolean> =>
        !owners.has(entry) || !(await readSummary(file).then(isCurrent, () => false));
      const isLeftOver = isDraft(entry) || owners.has(FORMER_DRAFT.exec(entry)?.[1] ?? '');
      const isSuspect =
        entry.endsWith(SUFFIX) && (!owners.has(entry) || (log.isShared && this.isLazy));
      if (isLeftOver || (isSuspect && (await this.ifOurs(entry, isStale).catch(unlessForbidden))))
        await directory.remove(entry);
    }
  }

  /** It is durable, since the file may hold strings that are being erased. */
  async remove(name: string): Promise<void> {
    const { directory } = this;
    try {
      await directory.removeLeftovers();
      if (directory.isReadOnly || !(await directory.list()).includes(entryOf(name))) return;
      if (await this.read(name, () => Promise.resolve(true))) await directory.remove(entryOf(name));
    } catch (error) {
      throw directory.unavailable(error);
    }
  }

  /** `produce` writes the blocks to the file from the offset on, and returns the summary. */
  async write(
    name: string,
    produce: (descriptor: number, offset: number) => Promise<Summary>,
  ): Promise<void> {
    const { directory } = this;
    const entry = entryOf(name);
    const isTaken = (await directory.readStart(entry, 1)) !== undefined;
    if (isTaken && !(await this.read(name, () => Promise.resolve(true))))
      throw new Error(`${this.pathOf(name)} is another program's file`);
    const draft = await directory.draft(entry, 'new');
    try {
      const { file } = draft;
      await file.write(0, [SIGNATURE]);
      await file.sync();
      const summary = await produce(file.descriptor, SIGNATURE.length);
      const text = Buffer.from(JSON.stringify({ ...summary, build: thisBuild() }));
      const tail = new Uint8Array(Uint32Array.of(text.length, crc32(text)).buffer);
      await file.write(file.stat().sizeBytes, [text, tail]);
      await draft.publish();
    } finally {
      await draft.close();
    }
  }

  private async ifOurs<T>(entry: string, use: (file: File) => Promise<T>): Promise<T | undefined> {
    const { directory } = this;
    const file = await directory.environment.disk
      .open(directory.pathOf(entry), 'r')
      .catch(unlessMissing);
    try {
      return file && (await isOurs(file)) ? await use(file) : undefined;
    } catch (error) {
      if (systemCode(error) !== 'EISDIR') throw error;
      return undefined;
    } finally {
      await file?.close();
    }
  }
}

/** A data directory holds its own checkpoints, and a node of a shared log has them in `cacheDir`, if that is set. */
export async function openCheckpoints(
  log: Log,
  cacheDir: string | undefined,
  environment: Environment,
  onLoading: () => void,
): Promise<CheckpointFiles | undefined> {
  const own = log instanceof FileLog ? log.directory : undefined;
  const directory =
    cacheDir === undefined ? own : await Directory.open(cacheDir, 'write', environment);
  return directory && new CheckpointFiles(directory, onLoading, environment.isLazy === true);
}

function entryOf(name: string): string {
  return fileStemOf(name) + SUFFIX;
}

function unlessForbidden(error: unknown): undefined {
  if (!['EACCES', 'EPERM'].includes(systemCode(error) ?? '')) throw error;
}
