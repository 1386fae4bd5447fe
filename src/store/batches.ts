/* Interning, looking up and resolving a batch in one namespace. `jobs/route.ts` says where each part runs. */
import { AssertionError } from 'node:assert';
import type { Answer } from '../jobs/answer.js';
import { find, idsOfKeys } from '../jobs/batch.js';
import { errorOf, type Found, type Refused, type Staged, type TableJob } from '../jobs/jobs.js';
import { sameSettings } from '../log/log.js';
import type { TableAddress } from '../table/table.js';
import { isCode } from '../wire/errors.js';
import type { Namespace, Serving } from './namespace.js';
import type { BatchRequest, BatchResult, Stamp } from './requests.js';
import type { WriteRequest } from './write-queue.js';

/** A result, with its ids if expiry needs them. */
type Answered = BatchResult & Pick<Found, 'ids'>;

function findJob(
  table: TableAddress,
  request: BatchRequest,
  answersMisses: boolean,
  wantsIds = false,
): TableJob<'find'> {
  const { operation, format, charset, body } = request;
  return { kind: 'find', table, operation, format, charset, answersMisses, wantsIds, body };
}

function resultOf(stamp: Stamp, answer: Answer, { count, ids }: Found, created = 0): Answered {
  const { epoch, deleted, timelines, expireAfterSeconds } = stamp;
  return { epoch, deleted, timelines, expireAfterSeconds, answer, count, created, ids };
}

/** Whether a string that is known here is sure not to have been deleted through another node. */
function isCurrent({ journal, contents }: Namespace): boolean {
  return journal.isCurrent(contents.deletions);
}

/** Answers a request at once, if its route is the lock-free one and it needs nothing from the log. */
export function tryLockFree(namespace: Namespace, request: BatchRequest): BatchResult | undefined {
  const { context, isGrowing } = namespace;
  const { operation, body } = request;
  if (context.workers.route({ sizeBytes: body.length, operation, isGrowing }) !== 'lock-free')
    return undefined;
  if (operation === 'intern' && !isCurrent(namespace)) return undefined;
  const { contents, expirer } = namespace.serving;
  const { table, marks } = contents;
  const job = findJob(table.address, request, operation !== 'intern' && !namespace.isShared);
  try {
    table.kernel.limit(context.settings);
    const found = find(table, job, context.answers);
    if (found.answer === undefined) return undefined;
    if (operation === 'intern' && marks.isOn && !expirer.areKept(idsOfKeys(table.kernel)))
      return undefined;
    return resultOf(namespace.stamp, found.answer, found);
  } catch (error) {
    if (error instanceof WebAssembly.RuntimeError || error instanceof AssertionError)
      context.workers.halt(error);
    // This thread's scratch is small, so a worker has the last word on errors.
    return undefined;
  } finally {
    context.memory.httpThread.home.endRequest();
  }
}

/** Undefined if some of the batch is not there, and `answersMisses` is false. */
function findKnown(
  namespace: Namespace,
  request: BatchRequest,
  answersMisses: boolean,
): Promise<Answered | undefined> {
  const { stamp, contents, context } = namespace;
  return contents.view.use(async (table) => {
    const job = findJob(
      table,
      request,
      answersMisses,
      request.operation === 'intern' && contents.marks.isOn,
    );
    const found = await context.workers.ask(job).finally(() => (request.body = job.body));
    return found.answer === undefined ? undefined : resultOf(stamp, found.answer, found);
  });
}

/** A node says "not there" only once it has caught up. No answer is held while it does. */
async function read(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  for (let answersMisses = !namespace.isShared; ; answersMisses = true) {
    const result = await findKnown(namespace, request, answersMisses);
    if (result) return result;
    await namespace.catchUp();
  }
}

/** Counts the refused strings, and says when a batch that the rate limit has refused would fit. */
function noteRefusal(namespace: Namespace, staged: Staged, { reason, strings }: Refused): void {
  const { contents, context } = namespace;
  const room = (contents.settings.maxNewPerMinute ?? Infinity) - strings;
  namespace.refused[reason] += strings;
  if (staged.failure?.code !== 'RATE_LIMITED' || room < 0) return;
  const retryAfterSeconds = contents.created.secondsUntil(room, context.environment.clock.nowMs());
  staged.failure = { ...staged.failure, retryAfterSeconds };
}

/** Runs a write to its end. Its failure is in the result, since what it did before stays. */
export async function stage(
  namespace: Namespace,
  request: WriteRequest,
  created = 0,
): Promise<Staged> {
  const { contents, committer } = namespace.serving;
  const { extent, settings } = contents;
  let staged = await committer.write(request, created);
  // On a shared log, catch up and try once more before refusing: our count or limits may be stale.
  if (namespace.isShared && (staged.refused || staged.failure?.code === 'IMPORT_CONFLICT')) {
    await namespace.catchUp();
    if (
      namespace.contents.extent !== extent + staged.created - created ||
      !sameSettings(contents.settings, settings)
    )
      staged = await committer.write(request, staged.created);
  }
  // What a try has added is durable by now, so sealing it can make room for more.
  for (let before = -1; staged.failure?.code === 'OUT_OF_MEMORY' && staged.created > before;) {
    before = staged.created;
    await namespace.context.reclaim();
    staged = await committer.write(request, before);
  }
  if (staged.refused) noteRefusal(namespace, staged, staged.refused);
  return staged;
}

async function write(
  namespace: Namespace,
  request: BatchRequest,
  created: number,
): Promise<Answered> {
  const { format, charset, onQuota, body } = request;
  const { stamp, contents, context } = namespace;
  const isLarge = body.length > context.environment.routing.speculativeBytes;
  const wanted = {
    kind: 'intern' as const,
    format,
    charset,
    onQuota,
    body,
    wantsIds: contents.marks.isOn,
  };
  const staged = await stage(namespace, wanted, created).finally(
    () => (request.body = wanted.body),
  );
  if (staged.failure) throw errorOf(staged.failure);
  if (isLarge) namespace.isGrowing = staged.created > 0;
  return resultOf(stamp, staged.answer, staged, staged.created);
}

/** A batch of known strings neither waits for paused writes nor fails with those of others. */
async function findOrWrite(namespace: Namespace, request: BatchRequest): Promise<Answered> {
  const known =
    namespace.serving.committer.isPaused && (await findKnown(namespace, request, false));
  try {
    return known || (await write(namespace, request, 0));
  } catch (error) {
    const mayBeKnown = isCode(error, 'STORAGE_UNAVAILABLE') && isCurrent(namespace);
    const result = mayBeKnown && (await findKnown(namespace, request, false));
    if (!result) throw error;
    return result;
  }
}

/**
 * Marks an intern's ids as used, under expiry. Returns false if the batch must run again: one of its
 * strings was deleted before it was marked, or it began without expiry and so has no ids to mark.
 */
function markUsed(
  { contents, expirer }: Serving,
  { ids, deleted }: Answered,
): boolean | Promise<boolean> {
  return ids ? expirer.keep(ids, deleted) : contents.marks.tick.firstId === 0;
}

async function intern(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  if (!isCurrent(namespace)) await namespace.catchUp();
  const { serving } = namespace;
  let result = await findOrWrite(namespace, request);
  while (!(await markUsed(serving, result)))
    result = await write(namespace, request, result.created);
  return result;
}

export function runBatch(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  return (request.operation === 'intern' ? intern : read)(namespace, request);
}
