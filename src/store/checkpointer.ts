/*
 * One namespace's checkpoint: an image of its table, so that a start replays only the log's tail.
 * The log stays the truth, and a checkpoint that it does not bear out is removed.
 *
 * One is written when the tail has grown by a share of the table, so the bytes written for them stay
 * in proportion to the log's. The share is larger while writes keep the cores busy.
 */
import { open } from 'node:fs/promises';
import type { StoredBlock } from '../jobs/jobs.js';
import { DroppedError, type Journal, type NamespaceRecord, type Reporter } from '../log/log.js';
import type { Serial } from '../log/serial.js';
import { MIB } from '../allocators/primitives/heap.js';
import type { Table } from '../table/table.js';
import { bufferOf } from '../wire/bytes.js';
import { isCode, messageOf } from '../wire/errors.js';
import {
  type CheckpointFiles,
  readSummary,
  type Section,
  type Summary,
} from './checkpoint-files.js';
import type { CommitContext, Committer } from './committer.js';
import { newTable } from './compaction.js';
import { Contents } from './contents.js';

/** In bytes as a table would hold them. A shorter tail replays in no time. */
const QUIET = { minBytes: 2 * MIB, share: 1 / 8 };
const CLOSING = { minBytes: 2 * MIB, share: 1 / 32 };
const BUSY = { minBytes: 64 * MIB, share: 1 / 2 };
const QUIET_AFTER_MS = 2_000;

const LOAD_JOB_BLOCKS = 256;
const MAX_QUANTILES = 256;

export interface CheckpointContext extends CommitContext {
  /** None where nothing is kept on this machine. */
  readonly checkpoints: CheckpointFiles | undefined;
  /** Compactions go through it too, since they replace the segments that a checkpoint walks. */
  readonly upkeep: Serial;
  readonly reporter: Reporter;
  /** The most that a segment may take which is loaded whole. */
  readonly maxLoadedBytes: number;
}

/** The blocks that would hold any of the keys. */
function blocksFor({ blocks }: Section, keys: readonly Uint8Array[]): StoredBlock[] {
  const bounds = blocks.map(({ bound }) => Buffer.from(bound, 'base64'));
  const wanted = new Set(
    keys.map((key) => bounds.findLastIndex((bound) => bound.compare(key) <= 0)),
  );
  return blocks.filter((_, at) => wanted.has(at));
}

export class Checkpointer {
  /** What `contents.loggedBytes` was at the last checkpoint. */
  private coveredBytes = 0;
  private seenBytes = 0;
  private changedMs = performance.now();
  private writing: Promise<void> | undefined;
  private isClosed = false;

  /** `compactions` is how many of a shared log's this node has followed. */
  constructor(
    private readonly context: CheckpointContext,
    private readonly contents: Contents,
    private readonly committer: Committer,
    private readonly journal: Journal,
    private readonly record: NamespaceRecord,
    private readonly compactions: () => number,
  ) {}

  /** Starts the empty table off from the checkpoint, if there is one that can be believed. */
  async load(): Promise<void> {
    const { contents, context, journal } = this;
    const loaded = await this.read(async ({ from }) => {
      const deletions = await journal.seek(from);
      if (deletions === undefined) throw new Error('it is from another history of the store');
      contents.deletions = deletions;
    });
    if (!loaded) return;
    const { address } = contents.table;
    contents.startFrom(loaded.table, loaded.summary);
    this.coveredBytes = this.seenBytes = contents.loggedBytes;
    await context.workers.ask({ kind: 'destroy', table: address });
  }

  /** Lends `use` a table that is right for these keys alone, which takes only a few blocks to load. */
  async withKeys<T>(
    keys: readonly Uint8Array[],
    use: (contents: Contents) => Promise<T>,
  ): Promise<T | undefined> {
    const { context, journal } = this;
    const loaded = journal.entriesAfter && (await this.read(() => Promise.resolve(), keys));
    if (!loaded) return undefined;
    try {
      const part = new Contents(context.workers, loaded.table, this.record.settings);
      for await (const entry of journal.entriesAfter?.(loaded.summary.from) ?? [])
        await part.apply(entry);
      return await use(part);
    } finally {
      await context.workers.ask({ kind: 'destroy', table: loaded.table.address });
    }
  }

  /** Called again and again. It starts a checkpoint in the background, if one is due. */
  consider(): void {
    const { loggedBytes } = this.contents;
    if (loggedBytes !== this.seenBytes)
      [this.seenBytes, this.changedMs] = [loggedBytes, performance.now()];
    if (!this.writing)
      this.startIfDue(performance.now() - this.changedMs > QUIET_AFTER_MS ? QUIET : BUSY);
  }

  /** For a clean close. */
  async finish(): Promise<void> {
    await this.writing;
    this.startIfDue(CLOSING);
    await this.writing;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.writing;
  }

  /** For an erasure, or a drop. None may be being written. */
  async remove(): Promise<void> {
    await this.context.checkpoints?.remove(this.record.name);
    this.coveredBytes = this.contents.loggedBytes - this.contents.liveBytes;
  }

  private startIfDue({ minBytes, share }: typeof QUIET): void {
    const { checkpoints, upkeep, reporter } = this.context;
    const { loggedBytes } = this.contents;
    const tailBytes = loggedBytes - this.coveredBytes;
    if (
      !checkpoints ||
      // One is made from the table, and a plug-in allocator may have spoilt that.
      this.context.onSpoilt ||
      tailBytes < minBytes ||
      tailBytes < share * this.contents.liveBytes ||
      this.isClosed ||
      this.journal.fault
    )
      return;
    this.writing = upkeep
      .run(() => this.write(checkpoints))
      .catch((error: unknown) => {
        if (!this.isClosed)
          reporter.warn(
            `No checkpoint of "${this.record.name}" could be written (${messageOf(error)}), so a start will take longer.`,
          );
      })
      .finally(() => (this.writing = undefined));
  }

  private async write(checkpoints: CheckpointFiles): Promise<void> {
    const { contents, committer, journal } = this;
    const { table } = contents;
    const { count, ...start } = await committer.alone(() => {
      // Whatever comes of it, it is not tried again until the tail has grown as much.
      this.coveredBytes = contents.loggedBytes;
      return {
        count: table.durable,
        from: journal.bookmark(),
        skips: [...contents.skips],
        unerasedBytes: contents.unerasedBytes,
      };
    });
    const endIds = table.segments.map(({ endId }) => Math.min(endId, count));
    await checkpoints.write(this.record.name, async (descriptor) => {
      let offset = 0;
      const sections: Section[] = [];
      for (const [segment, endId] of endIds.entries()) {
        const blocks: Section['blocks'] = [];
        const samples: number[] = [];
        let path: Uint8Array = new Uint8Array();
        do {
          if (this.isClosed) throw new DroppedError();
          const block = await this.context.workers.ask({
            kind: 'image',
            table: table.address,
            segment,
            path,
            endId,
            descriptor,
            offset,
          });
          offset += block.stored.sizeBytes;
          if (block.stored.sizeBytes > 0)
            blocks.push({
              ...block.stored,
              bound: bufferOf(block.bound).toString('base64'),
            });
          ({ path } = block);
          samples.push(...block.samples);
        } while (path.length > 0);
        const { ownedBytes, garbageBytes } = table.segments[segment];
        const step = Math.ceil(samples.length / MAX_QUANTILES);
        const quantiles = samples
          .sort((left, right) => left - right)
          .filter((_, at) => at % step === 0);
        sections.push({
          endId,
          quantiles,
          ownedBytes: Math.max(0, ownedBytes - garbageBytes / 2),
          blocks,
        });
      }
      const needs = await committer.alone(() => journal.bookmark());
      return {
        ...start,
        epoch: this.record.epoch,
        needs,
        compactions: this.compactions(),
        secret: bufferOf(table.secret).toString('base64'),
        sections,
      };
    });
  }

  /** Whatever goes wrong, in `accept` too, the checkpoint is given up, and the log will be replayed. */
  private async read(
    accept: (summary: Summary) => Promise<void>,
    keys?: readonly Uint8Array[],
  ): Promise<{ table: Table; summary: Summary } | undefined> {
    const { checkpoints, workers, reporter } = this.context;
    const { name, epoch, compactions } = this.record;
    if (!checkpoints?.has(name)) return undefined;
    let table: Table | undefined;
    try {
      const file = await open(checkpoints.pathOf(name));
      try {
        const summary = await readSummary(file);
        if (summary.compactions !== compactions)
          throw new Error('the namespace has been compacted since');
        if (summary.epoch !== epoch || !(await this.journal.has(summary.needs)))
          throw new Error('it is from another history of the store');
        table = await newTable(
          this.context,
          this.contents.table.idLimit,
          new Uint8Array(Buffer.from(summary.secret, 'base64')),
        );
        for (const section of summary.sections)
          await this.loadSection(
            table,
            file.fd,
            section,
            keys ? blocksFor(section, keys) : section.blocks,
          );
        table.markDurable(table.count);
        await accept(summary);
        return { table, summary };
      } finally {
        await file.close();
      }
    } catch (error) {
      if (table) await workers.ask({ kind: 'destroy', table: table.address });
      const why = isCode(error, 'OUT_OF_MEMORY') ? 'it does not fit in memory' : messageOf(error);
      reporter.warn(
        `Ignored the checkpoint ${checkpoints.pathOf(name)}, and replaying the log instead: ${why}.`,
      );
      await checkpoints.remove(name);
      return undefined;
    }
  }

  /** With less memory than it was written under, a segment is loaded as several, by its ids. */
  private async loadSection(
    table: Table,
    descriptor: number,
    { endId, ownedBytes, quantiles }: Section,
    blocks: readonly StoredBlock[],
  ): Promise<void> {
    const { workers, maxLoadedBytes } = this.context;
    const pieces = Math.max(1, Math.ceil(ownedBytes / maxLoadedBytes));
    for (let piece = 1; piece <= pieces; piece++) {
      const pieceEnd = quantiles.at(Math.floor((quantiles.length * piece) / pieces)) ?? endId;
      if (pieceEnd <= table.count) continue;
      await workers.ask({
        kind: 'extend',
        table: table.address,
        endId: pieceEnd,
        neededBytes: ownedBytes / pieces,
      });
      for (let at = 0; at < blocks.length; at += LOAD_JOB_BLOCKS) {
        this.context.checkpoints?.onLoading();
        await workers.ask({
          kind: 'load',
          table: table.address,
          descriptor,
          blocks: blocks.slice(at, at + LOAD_JOB_BLOCKS),
        });
      }
    }
  }
}
