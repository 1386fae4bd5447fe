/*
 * The feed of changes. A page has, in this order:
 *
 *   1. the ids that the follower holds and that have been deleted since its cursor;
 *   2. if the order of those is no longer known, all the deleted ids that it may hold, as runs;
 *   3. the ids that it does not have yet, as an export has them.
 *
 * Deletes come first, so a string that was deleted and interned again never has two ids in the copy.
 */
import { MIB } from '../../allocators/primitives/heap.js';
import type { Inflight } from '../../jobs/inflight.js';
import { BASE_TIMELINE } from '../../log/timelines.js';
import { bufferOf } from '../../wire/bytes.js';
import { InterndError, isCode } from '../../wire/errors.js';
import { readPage } from '../export.js';
import type { Namespace } from '../namespace.js';
import { checkCount, type Stamp } from '../requests.js';
import { type Cursor, decodeCursor, encodeCursor } from './cursor.js';
import { withIds } from './recent-deletions.js';

export const MAX_CHANGES = 10_000;
const PAGE_BYTES = MIB;

const DROPPED = 'was dropped after the cursor was given, or the cursor is for another';

export interface FeedParameters {
  readonly cursor: string | undefined;
  readonly limit: number;
  /** How long to wait for a change if there is none. An abort of the signal ends the wait. */
  readonly waitMs: number;
  readonly signal?: AbortSignal;
}

/** The changes of one answer, as JSON with a comma after each. */
class Page {
  text = '';
  private count = 0;

  /** Its text counts against the bound on requests until `release`, so that many followers can't take more. */
  constructor(
    private readonly limit: number,
    private readonly inflight: Inflight,
  ) {}

  /** How many more changes it can take. */
  get room(): number {
    return this.text.length < PAGE_BYTES ? this.limit - this.count : 0;
  }

  addRetired(id: number, count?: number): void {
    this.add(`${JSON.stringify({ id, string: null, count })},`, 1);
  }

  /** The bytes stay as they are, since the text is read and written as Latin-1. */
  addLines(lines: Buffer, count: number): void {
    this.add(lines.toString('latin1').replaceAll('\n', ','), count);
  }

  release(): void {
    this.inflight.hold(-this.text.length);
  }

  private add(text: string, count: number): void {
    this.inflight.check(this.text.length + text.length, text.length);
    this.inflight.hold(text.length);
    this.text += text;
    this.count += count;
  }
}

/** Tries to take the checksum of the deleted ids again, after a restart or a compaction has lost it. */
async function takeChecksum(namespace: Namespace): Promise<void> {
  const { contents, committer } = namespace.serving;
  const { recent } = contents;
  const { losses } = recent;
  await committer.amend(async () => {
    // Holes from a shared log may be ahead of their deletions, until a read brings no more of them.
    if (recent.losses !== losses || recent.checksum !== undefined) return undefined;
    let checksum = 0;
    for (let id = 0, endId = contents.table.durable; id < endId;) {
      const { ids, nextId } = await deletedFrom(namespace, id, endId);
      [checksum, id] = [withIds(checksum, ids), nextId];
    }
    recent.checksum = checksum;
    return undefined;
  });
}

/** Some of the deleted ids in a range, and the id that it got up to. */
function deletedFrom(
  namespace: Namespace,
  firstId: number,
  endId: number,
): Promise<{ ids: number[]; nextId: number }> {
  const run = namespace.contents.runFrom(firstId, endId);
  return run.isSkip
    ? Promise.resolve({ ids: [], nextId: run.endId })
    : readPage(namespace, 'retired', firstId, run.endId);
}

function skippedBelow({ contents }: Namespace, endId: number): number {
  return contents.skips.reduce(
    (sum, [first, end]) => sum + Math.max(0, Math.min(end, endId) - first),
    0,
  );
}

function mismatch(name: string, problem: string): InterndError {
  return new InterndError(
    'EPOCH_MISMATCH',
    `The namespace "${name}" ${problem}. Discard your copy, and start again with no cursor.`,
  );
}

/** A follower with a cursor must discard its copy after a drop, whether or not the name is in use again. */
export function feedErrorOf(error: unknown, name: string, { cursor }: FeedParameters): unknown {
  return cursor && isCode(error, 'UNKNOWN_NAMESPACE') ? mismatch(name, DROPPED) : error;
}

/** Throws unless the namespace has all that the cursor covers. Returns the deleted ids that have come since. */
function deletedSince(namespace: Namespace, cursor: Cursor): Uint32Array {
  const { name, epoch, journal, contents } = namespace;
  const { count, checksum = 0 } = contents.recent;
  if (!epoch.startsWith(cursor.epoch)) throw mismatch(name, DROPPED);
  const ids =
    cursor.nextId > 0 && cursor.deletions <= count
      ? contents.recent.from(cursor.deletions)
      : undefined;
  const isContained =
    journal.timelines.has({ timeline: cursor.timeline, count: cursor.nextId }) &&
    cursor.skipped === skippedBelow(namespace, cursor.nextId) &&
    cursor.deletions <= count &&
    (!ids || withIds(checksum, ids, -1) === cursor.checksum);
  if (cursor.nextId > 0 && !isContained)
    throw mismatch(
      name,
      'has lost ids or deletes that the cursor covers: it was restored or repaired',
    );
  if (!ids) Object.assign(cursor, { deletions: count, checksum, resentId: 0 });
  return ids ?? new Uint32Array();
}

function addDeleted(page: Page, cursor: Cursor, ids: Uint32Array): void {
  let taken = 0;
  for (; taken < ids.length && page.room > 0; taken++)
    if (ids[taken] < cursor.nextId) page.addRetired(ids[taken]);
  cursor.deletions += taken;
  cursor.checksum = withIds(cursor.checksum, ids.subarray(0, taken));
}

async function addResent(page: Page, cursor: Cursor, namespace: Namespace): Promise<void> {
  while (cursor.resentId < cursor.nextId && page.room > 0) {
    const { ids, nextId } = await deletedFrom(namespace, cursor.resentId, cursor.nextId);
    let at = 0;
    for (let count; at < ids.length && page.room > 0; at += count) {
      for (count = 1; ids[at + count] === ids[at] + count;) count++;
      page.addRetired(ids[at], count > 1 ? count : undefined);
    }
    cursor.resentId = ids.at(at) ?? nextId;
  }
}

async function addNew(
  page: Page,
  cursor: Cursor,
  namespace: Namespace,
  endId: number,
): Promise<void> {
  while (cursor.nextId < endId && page.room > 0) {
    const { nextId } = cursor;
    const run = namespace.contents.runFrom(nextId, endId);
    let count = run.endId - nextId;
    if (run.isSkip) {
      page.addRetired(nextId, count);
    } else {
      const lines = await readPage(
        namespace,
        'export',
        nextId,
        nextId + Math.min(count, page.room),
      );
      page.addLines(bufferOf(lines.answer), (count = lines.count));
    }
    cursor.resentId = cursor.nextId += count;
  }
  cursor.skipped = skippedBelow(namespace, cursor.nextId);
  cursor.timeline =
    namespace.journal.timelines.all.find(({ count }) => count >= cursor.nextId)?.timeline ??
    BASE_TIMELINE;
}

function firstCursor({ epoch }: Namespace): Cursor {
  return {
    epoch,
    nextId: 0,
    timeline: BASE_TIMELINE,
    skipped: 0,
    deletions: 0,
    checksum: 0,
    resentId: 0,
  };
}

/** The answer is JSON, with `changes` and `cursor`. It has no changes only if the follower is up to date. */
export async function changesPage(
  namespace: Namespace,
  parameters: FeedParameters,
): Promise<Stamp & { answer: Buffer }> {
  const { limit, waitMs, signal } = parameters;
  const { clock } = namespace.context.environment;
  checkCount('limit', limit, 1, MAX_CHANGES);
  const cursor = parameters.cursor ? decodeCursor(parameters.cursor) : firstCursor(namespace);
  const untilMs = clock.nowMs() + waitMs;
  await namespace.catchUp();
  for (;;) {
    while (namespace.contents.recent.checksum === undefined) await takeChecksum(namespace);
    const { stamp, contents, serving } = namespace;
    const page = new Page(limit, namespace.context.inflight);
    const endId = contents.table.durable;
    try {
      addDeleted(page, cursor, deletedSince(namespace, cursor));
      await addResent(page, cursor, namespace);
      await addNew(page, cursor, namespace, endId);
    } finally {
      page.release();
    }
    const leftMs = signal?.aborted ? 0 : untilMs - clock.nowMs();
    if (page.text !== '' || leftMs <= 0) {
      const json = `{"changes":[${page.text.slice(0, -1)}],"cursor":"${encodeCursor(cursor)}"}`;
      return { ...stamp, answer: Buffer.from(json, 'latin1') };
    }
    await serving.followers.waitPast(cursor.nextId + cursor.deletions, leftMs, signal);
  }
}
