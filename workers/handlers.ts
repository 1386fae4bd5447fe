import { viewOf } from '../src/codec/ascii.js';
import { describe } from '../src/codec/display.js';
import { CHARSET_REMEDY, checkUtf8Lines } from '../src/codec/encoding.js';
import { InterndError } from '../src/codec/errors.js';
import { readEntries } from '../src/codec/json-reader.js';
import { writeEntries } from '../src/codec/json-writer.js';
import { NO_LIMITS, onLine } from '../src/codec/limits.js';
import { bytesOf, ID, LENGTH, type Packed, sharedBytes } from '../src/codec/packed.js';
import { MalformedChunkError, PayloadReader } from '../src/log/chunk.js';
import { KIB, MIB, NULL } from '../src/memory/heap.js';
import { runBatch, Workspace } from '../src/service/batch.js';
import {
  type ExportJob,
  type ImportJob,
  type Job,
  newOutcome,
  type Outcome,
  type ReplayJob,
  type SearchJob,
  toFailure,
  type WorkerLimits,
} from '../src/service/jobs.js';
import type { ThreadMemory } from '../src/service/thread-memory.js';
import { append, assign, SLICE_KEYS } from '../src/table/staging.js';
import { Table } from '../src/table/table.js';

const REPLAY_SLICE_BYTES = 128 * KIB;
const EXPORT_PAGE_BYTES = 256 * KIB;
const SEARCH_PAGE_BYTES = MIB;
const ENTRY_OVERHEAD_BYTES = 32;

/** One worker's answers to jobs. */
export class Handlers {
  /** For users' batches; for their imports, which have no batch limit; and for what is stored. */
  private readonly batches: Workspace;
  private readonly imports: Workspace;
  private readonly stored: Workspace;

  constructor(
    private readonly thread: ThreadMemory,
    limits: WorkerLimits,
  ) {
    this.batches = new Workspace(thread, limits);
    this.imports = new Workspace(thread, { ...limits, maxBatch: NO_LIMITS.maxBatch });
    this.stored = new Workspace(thread, { ...limits, ...NO_LIMITS });
  }

  run(job: Job): Outcome {
    const outcome = newOutcome();
    const space =
      job.kind === 'batch' ? this.batches : job.kind === 'import' ? this.imports : this.stored;
    try {
      try {
        this.dispatch(space, job, outcome);
      } finally {
        space.reset();
      }
    } catch (error) {
      outcome.failure = toFailure(error);
    }
    return outcome;
  }

  private dispatch(space: Workspace, job: Job, outcome: Outcome): void {
    const { thread } = this;
    if (job.kind === 'create') {
      outcome.next = thread.withHeadroom(() => Table.init(thread.context, job.idLimit).address);
      return;
    }
    const table = new Table(thread.context, job.table);
    switch (job.kind) {
      case 'batch':
        return runBatch(space, table, job, outcome);
      case 'import':
        return importLines(space, table, job, outcome);
      case 'replay':
        return thread.withHeadroom(() => replay(space, table, job, outcome));
      case 'export':
        return exportPage(space, table, job, outcome);
      case 'search':
        return searchPage(space, table, job, outcome);
      case 'describe': {
        const description = describe(bytesOf(thread.context.heap, table.recordOf(job.id)));
        outcome.answer = new TextEncoder().encode(JSON.stringify({ id: job.id, ...description }));
        return;
      }
      case 'revoke':
        return table.withLock(() => table.revoke());
      case 'destroy':
        return table.deinit();
    }
  }
}

function importLines(space: Workspace, table: Table, job: ImportJob, outcome: Outcome): void {
  const { keys, ids } = space;
  try {
    checkUtf8Lines(job.body, CHARSET_REMEDY);
    keys.expect(job.body.length);
    readEntries(job.body, keys, ids);
    outcome.count = keys.count;
    assign(table, keys, ids, job.quota, outcome);
  } catch (error) {
    throw onLine(error, job.firstLine);
  }
}

/** In slices, so that a store which fills the heap needs next to no scratch to open. */
function replay(space: Workspace, table: Table, job: ReplayJob, outcome: Outcome): void {
  const { keys } = space;
  const reader = new PayloadReader(job.body);
  while (!reader.isDone) {
    keys.clear();
    reader.read(keys, SLICE_KEYS, REPLAY_SLICE_BYTES);
    outcome.count += keys.count;
    append(table, keys, outcome);
  }
  if (outcome.count !== job.count || outcome.needsDurable !== job.firstId + job.count) {
    throw new MalformedChunkError(`The chunk at id ${job.firstId} does not hold what it counts.`);
  }
}

function exportPage(space: Workspace, table: Table, job: ExportJob, outcome: Outcome): void {
  const { ids: records, out } = space;
  let sizeBytes = 0;
  for (let id = job.firstId; id < job.endId && sizeBytes < EXPORT_PAGE_BYTES; id++) {
    records.push(table.recordOf(id));
    sizeBytes += ENTRY_OVERHEAD_BYTES + records.words[table.recordOf(id) + LENGTH];
  }
  out.reserve(sizeBytes);
  writeEntries(out, records, '\n');
  out.pushAscii('\n');
  outcome.count = records.count;
  outcome.answer = out.toBuffer();
}

function searchPage(space: Workspace, table: Table, job: SearchJob, outcome: Outcome): void {
  const { keys, ids: records, out } = space;
  const { words } = keys;
  const { afterId = -1, limit } = job;
  const { durable } = table;
  keys.push(viewOf(job.prefix), 0, job.prefix.length);
  const prefix = keys.first;
  const after = afterId >= 0 && afterId < durable ? table.recordOf(afterId) : (NULL as Packed);
  const { length } = job.prefix;
  if (afterId >= 0 && (after === NULL || sharedBytes(words, after, prefix, 0, length) < length)) {
    const message = 'The cursor is not from a search for this prefix. Start again without it.';
    throw new InterndError('INVALID_REQUEST', message);
  }
  // One more than the page tells whether there is a next.
  const found = table.search({ prefix, after, limit: limit + 1 }, durable);
  let sizeBytes = 0;
  for (const record of found) {
    if (records.count === limit || sizeBytes >= SEARCH_PAGE_BYTES) break;
    records.push(record);
    sizeBytes += words[record + LENGTH];
  }
  if (records.count < found.length) outcome.next = words[found[records.count - 1] + ID] >>> 0;
  writeEntries(out, records, ',');
  outcome.answer = out.toBuffer();
}
