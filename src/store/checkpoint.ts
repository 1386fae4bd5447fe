/*
 * Writing and loading a namespace's checkpoint: an image of its table, so that a start replays only
 * the log's tail. A checkpoint is used only if its position exists in the log.
 */
import { AssertionError } from 'node:assert';
import type { Journal, Log, NamespaceRecord } from '../log/log.js';
import type { File } from '../system/system.js';
import type { Table } from '../table/table.js';
import { bufferOf } from '../wire/bytes.js';
import { isCode, messageOf } from '../wire/errors.js';
import type { NamespaceFilter } from '../wire/namespace-filter.js';
import {
  type CheckpointFiles,
  readSummary,
  type Section,
  type Summary,
} from './checkpoint-files.js';
import type { Committer } from './committer.js';
import { Contents } from './contents.js';
import type { StoreContext } from './context.js';
import { maxLoadedBytesOf } from './sizing.js';
import { TableView } from './table-view.js';

const LOAD_JOB_BLOCKS = 256;
const FOREIGN = 'it is from another history of the store';

/** Where the next block of an image goes. */
interface Output {
  readonly descriptor: number;
  offset: number;
}

async function writeSection(
  { workers }: StoreContext,
  committer: Committer,
  segment: number,
  endId: number,
  output: Output,
): Promise<Section> {
  const { table } = committer.contents;
  const blocks: Section['blocks'] = [];
  let path: Uint8Array = new Uint8Array();
  do {
    if (committer.closedWith) throw committer.closedWith;
    const block = await workers.ask({
      kind: 'image',
      table: table.address,
      segment,
      path,
      endId,
      ...output,
    });
    output.offset += block.stored.sizeBytes;
    if (block.stored.sizeBytes > 0) blocks.push(block.stored);
    ({ path } = block);
  } while (path.length > 0);
  return { endId, ownedBytes: table.segments[segment].ownedBytes, blocks };
}

/** No compaction may run meanwhile, since it would replace the segments. */
export async function writeCheckpoint(
  context: StoreContext,
  { name, epoch }: NamespaceRecord,
  committer: Committer,
): Promise<void> {
  const { contents, journal } = committer;
  const { table, compactions } = contents;
  const start = await committer.exclusive(() => ({
    endIds: table.segments.map(({ endId }) => Math.min(endId, table.durable)),
    from: journal.bookmark(),
    saved: contents.save(),
    tailBytes: contents.tailBytes,
  }));
  await context.checkpoints?.write(name, async (descriptor, offset) => {
    const output = { descriptor, offset };
    const sections: Section[] = [];
    for (const [segment, endId] of start.endIds.entries())
      sections.push(await writeSection(context, committer, segment, endId, output));
    const needs = await committer.exclusive(() => journal.bookmark());
    const secret = bufferOf(table.secret).toString('base64');
    return { epoch, from: start.from, needs, compactions, secret, contents: start.saved, sections };
  });
  contents.tailBytes -= start.tailBytes;
}

/** A segment is loaded whole, so one that was written under much more memory can't be. */
async function loadSection(
  context: StoreContext,
  table: Table,
  { descriptor }: File,
  { endId, ownedBytes, blocks }: Section,
): Promise<void> {
  const { workers, memory } = context;
  if (ownedBytes > maxLoadedBytesOf(memory))
    throw new Error('it was written with more --memory than there is now');
  await workers.ask({ kind: 'extend', table: table.address, endId, neededBytes: ownedBytes });
  for (let at = 0; at < blocks.length; at += LOAD_JOB_BLOCKS) {
    context.checkpoints?.onLoading();
    const some = blocks.slice(at, at + LOAD_JOB_BLOCKS);
    await workers.ask({ kind: 'load', table: table.address, descriptor, blocks: some });
  }
}

/** Makes a table of a checkpoint's blocks. It needs nothing from the log. */
async function loadImage(context: StoreContext, file: File, summary: Summary): Promise<TableView> {
  const secret = new Uint8Array(Buffer.from(summary.secret, 'base64'));
  const view = await TableView.create(context, secret);
  try {
    for (const section of summary.sections) await loadSection(context, view.table, file, section);
    view.table.markDurable(view.table.count);
    return view;
  } catch (error) {
    await view.discard();
    throw error;
  }
}

/** Why the checkpoint does not belong to the log, if it does not. */
async function mismatchOf(
  summary: Summary,
  record: NamespaceRecord,
  journal: Journal,
): Promise<string | undefined> {
  if (summary.epoch !== record.epoch) return FOREIGN;
  if (summary.compactions !== record.compactions) return 'the namespace has been compacted since';
  return (await journal.has(summary.needs)) ? undefined : FOREIGN;
}

async function loadFile(
  context: StoreContext,
  record: NamespaceRecord,
  journal: Journal,
  file: File,
): Promise<Contents> {
  const summary = await readSummary(file);
  const mismatch = await mismatchOf(summary, record, journal);
  if (mismatch) throw new Error(mismatch);
  const early = await context.checkpoints?.takeEarlyImage(record.name);
  const view = early ?? (await loadImage(context, file, summary));
  try {
    await context.checkFits(view);
    const deletions = await journal.seek(summary.from);
    if (deletions === undefined) throw new Error(FOREIGN);
    return new Contents(context, record, view, deletions, summary.contents);
  } catch (error) {
    await view.discard();
    throw error;
  }
}

/**
 * For a start on files: checks the logs on this thread while a worker loads the largest checkpoint,
 * and then runs `loadAll`, which finds that image ready. If loading it early fails in any way, it is
 * loaded again in the usual order, which reports the cause.
 */
export async function whileImageLoads(
  context: StoreContext,
  log: Log,
  served: NamespaceFilter,
  loadAll: () => Promise<void>,
): Promise<void> {
  const { checkpoints } = context;
  if (!checkpoints || log.isShared) return loadAll();
  const names = (await log.names()).filter((name) => served.has(name));
  const name = await checkpoints.largestOf(names);
  const summary = name && (await checkpoints.read(name, readSummary).catch(() => undefined));
  if (!name || !summary) return loadAll();
  const image = checkpoints.read(name, (file) => loadImage(context, file, summary));
  checkpoints.earlyImage = { name, view: image.catch(() => undefined) };
  const discard = async (): Promise<void> => (await checkpoints.takeEarlyImage(name))?.discard();
  try {
    const record = (await log.list(names)).find((each) => each.name === name);
    const journal = record && log.journal(record);
    // An image that will not be used must not take the room of the namespaces that load first.
    if (!journal || (await mismatchOf(summary, record, journal).catch(messageOf))) await discard();
    await loadAll();
  } finally {
    await discard();
  }
}

/** Moves the journal to the checkpoint's position. One that can't be used is removed, and the result is undefined. */
export async function loadCheckpoint(
  context: StoreContext,
  checkpoints: CheckpointFiles,
  record: NamespaceRecord,
  journal: Journal,
): Promise<Contents | undefined> {
  try {
    return await checkpoints.read(record.name, (file) => loadFile(context, record, journal, file));
  } catch (error) {
    if (error instanceof AssertionError) throw error;
    if (context.workers.fault) throw context.workers.fault;
    const why = isCode(error, 'OUT_OF_MEMORY') ? 'it does not fit in memory' : messageOf(error);
    context.environment.reporter.warn(
      `Ignored the checkpoint ${checkpoints.pathOf(record.name)}, and replaying the log instead: ${why}.`,
    );
    await (await checkpoints.takeEarlyImage(record.name))?.discard();
    journal.rewind();
    // If it can't be removed now, the next compaction or drop removes it, or fails.
    await checkpoints.remove(record.name).catch(() => undefined);
    return undefined;
  }
}
