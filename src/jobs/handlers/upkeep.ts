/* Jobs that bring a table in step with its log, or with the table that it is to replace. */
import { crc32 } from 'node:zlib';
import { OutOfMemoryError } from '../../allocators/allocator.js';
import type { BlockIo } from '../../system/system.js';
import type { ResultOf, TableJob } from '../jobs.js';
import { KIB } from '../../allocators/primitives/heap.js';
import type { TableContext } from '../../table/context.js';
import { forIdRuns, measureRange } from '../../table/reading.js';
import { sealExcess, sealNextPage } from '../../table/sealing.js';
import { append } from '../../table/staging.js';
import type { Table } from '../../table/table.js';
import { type Pointer, unsigned } from '../../table/wasm/exports.js';
import { RUN_KEYS } from '../../table/wasm/kernel.js';
import { InterndError, MalformedChunkError } from '../../wire/errors.js';

/** A job of a copy is short, so that requests get their turn on its worker. */
const COPY_RUNS = 16;
const COPY_BYTES = 256 * KIB;

export function replay(table: Table, job: TableJob<'replay'>): void {
  const { kernel } = table;
  const { call, keys } = kernel;
  if (job.body.length === 0) table.withLock(() => table.skipTo(job.firstId + job.count));
  let at = kernel.load(job.body);
  for (const stop = (at + job.body.length) as Pointer; at < stop;) {
    keys.resize(0);
    at = unsigned(call.readPayload(at, stop, keys.pointer, RUN_KEYS));
    for (let first = 0, count = kernel.keyCount; first < count;) {
      const end = kernel.runEnd(first, count);
      table.withLock(() => append(table, first, end));
      first = end;
    }
  }
  if (table.count !== job.firstId + job.count) {
    throw new MalformedChunkError(`The chunk at id ${job.firstId} does not hold what it counts.`);
  }
  sealExcess(table);
}

export function extend(
  table: Table,
  { endId, neededBytes }: TableJob<'extend'>,
  thread: TableContext,
): void {
  const place = thread.heapFor(neededBytes);
  if (!place) throw new OutOfMemoryError(neededBytes);
  table.withLock(() => table.addSegment(place).skipTo(endId));
}

export function load(table: Table, { descriptor, blocks }: TableJob<'load'>, io: BlockIo): void {
  const { segments } = table;
  for (const { offset, sizeBytes, crc } of blocks) {
    segments[segments.length - 1].loadImage(sizeBytes, (block) => {
      if (io.readSync(descriptor, block, offset) === sizeBytes && crc32(block) === crc) return;
      throw new InterndError(
        'STORAGE_UNAVAILABLE',
        `the block at offset ${offset} fails its checksum`,
      );
    });
  }
}

export function retire(table: Table, { body }: TableJob<'retire'>): void {
  table.kernel.ids.set(body);
  forIdRuns(table, () => table.withLock(() => table.retire(0, table.kernel.keyCount)));
}

/** Each run is read under the copy's lock, so a delete either comes before it or finds it copied. */
export function copy(table: Table, source: Table, { endId }: TableJob<'copy'>): number {
  for (
    let runs = 0, sizeBytes = 0;
    table.count < endId && runs < COPY_RUNS && sizeBytes < COPY_BYTES;
    runs++
  ) {
    table.withLock(() => {
      table.skipTo(source.nextLiveId(table.count, endId));
      if (table.count === endId) return;
      measureRange(source, table.count, endId);
      append(table, 0, source.fill(0));
    });
    sizeBytes += table.kernel.text.length;
  }
  // A copy takes only ids that are durable in its source.
  sealExcess(table, table.count);
  return table.count;
}

export function seal(table: Table, { maxPages }: TableJob<'seal'>): void {
  for (let pages = 0; pages < maxPages && sealNextPage(table); pages++);
}

/** A block is copied out under the writer lock, so it is kept small. */
const IMAGE_BLOCK_BYTES = 512 * KIB;

/** Straight from the heap: a copy of each block would stay resident long after it was written. */
export function writeImage(table: Table, job: TableJob<'image'>, io: BlockIo): ResultOf<'image'> {
  const { descriptor, offset } = job;
  return table.segments[job.segment].writeImage(
    { ...job, minBytes: IMAGE_BLOCK_BYTES },
    (copy) => table.withLock(copy),
    (block) => {
      io.writeSync(descriptor, block, offset);
      return { offset, sizeBytes: block.length, crc: crc32(block) };
    },
  );
}
