/* Intern, lookup and resolve, from a body's bytes to an answer's. Any thread can run them. */
import { ByteList } from '../allocators/byte-list.js';
import { InterndError } from '../codec/errors.js';
import { CODECS } from '../codec/formats.js';
import { KeyList } from '../codec/key-list.js';
import { onLine } from '../codec/limits.js';
import { LENGTH } from '../codec/packed.js';
import { WordList } from '../codec/word-list.js';
import { KIB, NULL, WORD_BYTES } from '../memory/heap.js';
import { intern } from '../table/staging.js';
import type { Table } from '../table/table.js';
import type { BatchJob, Outcome, WorkerLimits } from './jobs.js';
import type { ThreadMemory } from './thread-memory.js';

/** A small ASCII answer travels as a string, which is cheaper to make and to send than a buffer. */
const MAX_STRING_ANSWER_BYTES = 64 * KIB;
const ENVELOPE_BYTES = 64;

/** The lists of one request, all from its thread's scratch allocator. */
export class Workspace {
  readonly keys: KeyList;
  readonly ids: WordList;
  readonly out: ByteList;

  constructor(
    readonly thread: ThreadMemory,
    readonly limits: WorkerLimits,
  ) {
    const { heap } = thread.context;
    this.keys = new KeyList(heap, thread.scratch, limits);
    this.ids = new WordList(heap, thread.scratch, limits);
    this.out = new ByteList(heap, thread.scratch);
  }

  /** Frees everything, and resets the arena. The workspace can then serve the next request. */
  reset(): void {
    this.thread.notePeak();
    this.out.deinit();
    this.ids.deinit();
    this.keys.deinit();
    this.thread.endRequest();
  }
}

/** Also fetches each record into the cache, with loads that overlap. */
function totalBytes(records: WordList): number {
  const { words } = records;
  let bytes = 0;
  for (let at = records.start, end = at + records.count; at < end; at++) {
    if (words[at] !== NULL) bytes += words[words[at] + LENGTH];
  }
  return bytes;
}

function checkAnswerSize(sizeBytes: number, limits: WorkerLimits): void {
  if (sizeBytes <= limits.maxAnswerBytes) return;
  const message = `The answer would be over ${limits.maxAnswerBytes} bytes. Resolve fewer ids at a time.`;
  throw new InterndError('BATCH_TOO_LARGE', message);
}

function resolveIds(space: Workspace, table: Table, job: BatchJob, outcome: Outcome): void {
  const { ids, out, limits } = space;
  const codec = CODECS[job.format];
  const shape = codec.readIds(job.body, job.charset, ids);
  outcome.count = ids.count;
  outcome.misses = table.resolve(ids, outcome.seenDurable);
  const stringBytes = totalBytes(ids);
  checkAnswerSize(stringBytes, limits);
  out.reserve(stringBytes + ids.count * (WORD_BYTES + 1) + ENVELOPE_BYTES);
  codec.writeStrings(out, ids, shape);
  checkAnswerSize(out.length, limits);
  outcome.answer = out.toBuffer();
}

function findIds(space: Workspace, table: Table, job: BatchJob, outcome: Outcome): void {
  const { keys, out } = space;
  const { quota, onQuota } = job;
  const codec = CODECS[job.format];
  const isIntern = job.operation === 'intern';
  keys.expect(job.body.length);
  const shape = codec.readKeys(job.body, job.charset, keys);
  outcome.count = keys.count;
  if (isIntern && quota !== null) {
    intern(table, keys, { quota, onQuota }, space.thread.scratch, outcome);
  } else {
    outcome.misses = table.find(keys.first, keys.end, outcome.seenDurable);
    if (isIntern && outcome.misses > 0) return;
  }
  codec.writeIds(out, keys, shape, isIntern ? outcome.created : undefined);
  const asString = job.format !== 'frames' && out.length <= MAX_STRING_ANSWER_BYTES;
  outcome.answer = asString ? out.toAscii() : out.toBuffer();
}

export function runBatch(space: Workspace, table: Table, job: BatchJob, outcome: Outcome): void {
  outcome.seenDurable = table.durable;
  try {
    if (job.operation === 'resolve') resolveIds(space, table, job, outcome);
    else findIds(space, table, job, outcome);
  } catch (error) {
    throw job.format === 'lines' ? onLine(error) : error;
  }
}
