/* Jobs that show what a table holds: a page of an export or a search, or one string. */
import type { Answer, AnswerBuilder } from '../answer.js';
import type { ResultOf, TableJob } from '../jobs.js';
import { CHUNK_BYTES } from '../../log/chunk.js';
import { KIB, MIB } from '../../allocators/primitives/heap.js';
import { forIdRuns, measureRange, search } from '../../table/reading.js';
import type { Table } from '../../table/table.js';
import { describe } from '../../wire/text/display.js';
import { NONE } from '../../table/wasm/contract.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { InterndError } from '../../wire/errors.js';

const EXPORT_PAGE_BYTES = 192 * KIB;
const SEARCH_PAGE_BYTES = MIB;
const RETIRED_PAGE_IDS = 65_536;
const LIST_PAGE_IDS = 16_384;

/** A page is bounded as it is written, so it needs only to claim its room. */
function taken({ out }: Kernel, answers: AnswerBuilder, heldBytes = 0): Buffer {
  answers.claim(out.length, heldBytes);
  return out.toBuffer();
}

export function exportPage(
  table: Table,
  job: TableJob<'export'>,
  answers: AnswerBuilder,
): ResultOf<'export'> {
  const { kernel } = table;
  const { call, keys, out } = kernel;
  let count = 0;
  while (job.firstId + count < job.endId && out.length < EXPORT_PAGE_BYTES) {
    measureRange(table, job.firstId + count, job.endId);
    const end = table.fill(0);
    call.writeEntries(out.pointer, keys.pointer, 0, end, true);
    count += end;
  }
  return { answer: taken(kernel, answers, 2 * EXPORT_PAGE_BYTES), count };
}

export function chunkPage(table: Table, { firstId, endId }: TableJob<'chunk'>): ResultOf<'chunk'> {
  const pieces: Buffer[] = [];
  let id = firstId;
  for (
    let sizeBytes = 0;
    id < endId && sizeBytes < CHUNK_BYTES;
    sizeBytes += table.kernel.text.length
  ) {
    measureRange(table, id, endId);
    id += table.fill(0);
    pieces.push(table.kernel.text.toBuffer());
  }
  return { answer: Buffer.concat(pieces), count: id - firstId };
}

export function retiredPage(
  table: Table,
  { firstId, endId }: TableJob<'retired'>,
): ResultOf<'retired'> {
  const { call, keys } = table.kernel;
  const stop = Math.min(endId, firstId + RETIRED_PAGE_IDS);
  const ids: number[] = [];
  for (let id = firstId; id < stop; id += table.kernel.keyCount) {
    measureRange(table, id, stop);
    for (let at = 0, count = table.kernel.keyCount; at < count; at++) {
      if (call.keyLength(keys.pointer, at) === NONE) ids.push(id + at);
    }
  }
  return { ids, nextId: stop };
}

export function listPage(
  table: Table,
  { selection, endId, after }: TableJob<'list'>,
): ResultOf<'list'> {
  if ('prefix' in selection) {
    const { prefix } = selection;
    const bound = after instanceof Uint8Array ? after : prefix;
    const query = {
      bound,
      prefixBytes: prefix.length,
      leavesBoundOut: after !== undefined,
      limit: LIST_PAGE_IDS,
    };
    const ids = Uint32Array.from(search(table, query, endId));
    return {
      ids,
      next: ids.length < LIST_PAGE_IDS ? undefined : table.stringOf(ids[ids.length - 1])?.bytes,
    };
  }
  const ids: number[] = [];
  const stop = Math.min(selection.toId, endId);
  let id = typeof after === 'number' ? after : selection.fromId;
  while (id < stop && ids.length < LIST_PAGE_IDS && (id = table.nextLiveId(id, stop)) < stop)
    ids.push(id++);
  return { ids: Uint32Array.from(ids), next: id < stop ? id : undefined };
}

function boundOf(table: Table, { prefix, after }: TableJob<'search'>): Uint8Array {
  if (!after) return prefix;
  const isGiven = after.id < table.durable;
  const bytes = after.bytes ?? (isGiven ? table.stringOf(after.id)?.bytes : undefined);
  if (bytes && Buffer.compare(bytes.subarray(0, prefix.length), prefix) === 0) return bytes;
  const problem =
    isGiven && !bytes
      ? 'names a string that has been erased'
      : 'is not from a search for this prefix';
  throw new InterndError('INVALID_REQUEST', `The cursor ${problem}. Start again without it.`);
}

export function searchPage(
  table: Table,
  job: TableJob<'search'>,
  answers: AnswerBuilder,
): ResultOf<'search'> {
  const { kernel, durable } = table;
  const { call, keys, ids, out } = kernel;
  const query = {
    bound: boundOf(table, job),
    prefixBytes: job.prefix.length,
    leavesBoundOut: !!job.after,
  };
  // One more than the page tells whether there is a next.
  const found = search(table, { ...query, limit: job.limit + 1 }, durable);
  ids.set(new Uint8Array(Uint32Array.from(found.slice(0, job.limit)).buffer));

  let count = 0;
  let sizeBytes = 0;
  forIdRuns(table, () => {
    if (sizeBytes >= SEARCH_PAGE_BYTES) return;
    table.measure(durable);
    for (
      let first = 0, end;
      first < kernel.keyCount && sizeBytes < SEARCH_PAGE_BYTES;
      first = end
    ) {
      call.writeEntries(out.pointer, keys.pointer, first, (end = table.fill(first)), false);
      sizeBytes += call.totalLength(keys.pointer, first, end);
      count += end - first;
    }
  });
  const answer = taken(kernel, answers).subarray(0, -1);
  const id = found[count - 1];
  const bytes = count < found.length ? table.stringOf(id)?.bytes : undefined;
  return { answer, last: bytes && { id, bytes } };
}

export function describeString(
  table: Table,
  { id, isRaw }: TableJob<'describe'>,
  answers: AnswerBuilder,
): Answer | undefined {
  const string = table.stringOf(id);
  if (!string?.isLive) return undefined;
  const answer = isRaw
    ? string.bytes
    : new TextEncoder().encode(JSON.stringify({ id, ...describe(string.bytes) }));
  answers.claim(answer.length);
  return answer;
}
