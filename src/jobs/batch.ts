/* Jobs on users' batches, from a body's bytes to an answer's. Any thread can run `find`. */
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { findAll, forIdRuns } from '../table/reading.js';
import { assign, intern, noProgress, stage } from '../table/staging.js';
import type { Table } from '../table/table.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { InterndError } from '../wire/errors.js';
import { onLine } from '../wire/limits.js';
import type { AnswerBuilder } from './answer.js';
import {
  type Body,
  ID_FIELDS,
  idsDraft,
  readBody,
  STRING_FIELDS,
  stringsDraft,
} from './formats.js';
import { type Found, type Staged, type TableJob, toFailure } from './jobs.js';
import { newStringsOf, ONE_STRING, reasonFor, refusalOf, tighterQuota } from './limits.js';

function located(error: unknown, { format }: Body): unknown {
  return format === 'lines' ? onLine(error) : error;
}

/** The ids of the kernel's keys, as a view that lasts until the request ends. */
export function idsOfKeys({ call, keys, spare, keyCount }: Kernel): Uint32Array {
  spare.resize(0);
  call.writeFrameIds(spare.pointer, keys.pointer, 0, keyCount);
  return spare.words;
}

function resolveIds(table: Table, job: TableJob<'find'>, answers: AnswerBuilder): Found {
  const { kernel, durable } = table;
  const field = readBody(kernel, job, ID_FIELDS);
  const misses = kernel.call.countIdsFrom(kernel.ids.pointer, durable);
  const answer =
    misses === 0 || job.answersMisses
      ? answers.build(stringsDraft(table, durable, job.format, field), job.body.length)
      : undefined;
  return { answer, count: kernel.ids.length / WORD_BYTES };
}

function findIds(table: Table, job: TableJob<'find'>, answers: AnswerBuilder): Found {
  const { kernel, durable } = table;
  const field = readBody(kernel, job, STRING_FIELDS);
  const misses = findAll(table, durable, !job.answersMisses);
  const created = job.operation === 'intern' ? 0 : undefined;
  const answer =
    misses === 0 || job.answersMisses
      ? answers.build(idsDraft(kernel, job.format, field, created), job.body.length)
      : undefined;
  const ids = job.wantsIds && answer !== undefined ? idsOfKeys(kernel).slice() : undefined;
  return { answer, count: kernel.keyCount, ids };
}

export function find(table: Table, job: TableJob<'find'>, answers: AnswerBuilder): Found {
  try {
    return (job.operation === 'resolve' ? resolveIds : findIds)(table, job, answers);
  } catch (error) {
    throw located(error, job);
  }
}

function staging(
  table: Table,
  job: TableJob<'intern' | 'import'>,
  write: (staged: Staged) => void,
  locate: (error: unknown) => unknown,
): Staged {
  const staged: Staged = Object.assign(noProgress(), {
    answer: '',
    count: 0,
    resumeAt: undefined,
    failure: undefined,
  });
  try {
    try {
      write(staged);
    } catch (error) {
      if (!(error instanceof InterndError && error.code === 'QUOTA_EXCEEDED')) throw error;
      const needed = job.kind === 'intern' ? newStringsOf(table) : ONE_STRING;
      const refused = { reason: reasonFor(table, job, needed), strings: needed.strings };
      // A refusal rests on the ids that are staged now, so it too must wait for them.
      stage(table, staged, () => undefined);
      throw refusalOf(job, (staged.refused = refused), error.index);
    }
    if (staged.misses > 0)
      staged.refused = { reason: reasonFor(table, job, ONE_STRING), strings: staged.misses };
  } catch (error) {
    staged.failure = toFailure(locate(error));
  }
  return staged;
}

export function internBatch(table: Table, job: TableJob<'intern'>, answers: AnswerBuilder): Staged {
  const { kernel } = table;
  const write = (staged: Staged): void => {
    const field = readBody(kernel, job, STRING_FIELDS);
    staged.count = kernel.keyCount;
    staged.resumeAt = intern(table, job.rate ? { ...job, quota: tighterQuota(job) } : job, staged);
    if (staged.resumeAt !== undefined) return;
    const created = job.createdBefore + staged.created;
    staged.answer = answers.build(idsDraft(kernel, job.format, field, created), job.body.length);
    if (job.wantsIds) staged.ids = idsOfKeys(kernel).slice();
  };
  return staging(table, job, write, (error) => located(error, job));
}

/** The body is checked lines of UTF-8. */
export function importLines(table: Table, job: TableJob<'import'>): Staged {
  const { kernel } = table;
  const write = (staged: Staged): void => {
    kernel.load(job.body);
    kernel.call.readEntries(kernel.text.pointer, kernel.keys.pointer, kernel.ids.pointer);
    staged.count = kernel.keyCount;
    assign(table, { ...job, quota: tighterQuota(job) }, staged, (staged.overtaken = []));
  };
  return staging(table, job, write, (error) => onLine(error, job.firstLine));
}

export function select(table: Table, job: TableJob<'select'>): Uint8Array {
  const { kernel, durable } = table;
  const { call, keys, out } = kernel;
  const pushKnown = (): void => call.pushKnownIds(out.pointer, keys.pointer, 0, kernel.keyCount);
  const hasIds = job.format === 'json' || job.by === 'ids';
  const fields = (job.by === 'ids' ? 0 : STRING_FIELDS) | (hasIds ? ID_FIELDS : 0);
  try {
    if ((readBody(kernel, job, fields) & STRING_FIELDS) !== 0) {
      findAll(table, durable);
      pushKnown();
    } else {
      forIdRuns(table, () => {
        table.measure(durable);
        pushKnown();
      });
    }
  } catch (error) {
    throw located(error, job);
  }
  const ids = new Uint32Array(out.toBuffer().buffer).sort();
  let count = 0;
  for (const id of ids) if (count === 0 || id !== ids[count - 1]) ids[count++] = id;
  return new Uint8Array(ids.buffer, 0, count * WORD_BYTES);
}
