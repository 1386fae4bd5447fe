/* Interning, looking up and resolving a batch in one namespace. `jobs/route.ts` says where each part runs. */
import { AssertionError } from 'node:assert';
import { find } from '../jobs/batch.js';
import { errorOf, type Found, type Staged, type TableJob } from '../jobs/jobs.js';
import { sameQuota } from '../log/log.js';
import type { TableAddress } from '../table/table.js';
import { isCode } from '../wire/errors.js';
import type { Namespace } from './namespace.js';
import type { BatchRequest, BatchResult, Stamp } from './requests.js';
import type { WriteRequest } from './write-queue.js';

function findJob(
  table: TableAddress,
  request: BatchRequest,
  answersMisses: boolean,
): TableJob<'find'> {
  const { operation, format, charset, body } = request;
  return { kind: 'find', table, operation, format, charset, answersMisses, body };
}

function resultOf(
  { epoch, deleted, timelines }: Stamp,
  { answer, count }: Found,
  created = 0,
): BatchResult | undefined {
  return answer === undefined ? undefined : { epoch, deleted, timelines, answer, count, created };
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
  const { table } = namespace.contents;
  const job = findJob(table.address, request, operation !== 'intern' && !namespace.isShared);
  try {
    table.kernel.limit(context.settings);
    return resultOf(namespace.stamp, find(table, job, context.answers));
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
): Promise<BatchResult | undefined> {
  const { stamp, contents, context } = namespace;
  return contents.view.use(async (table) => {
    const job = findJob(table, request, answersMisses);
    return resultOf(stamp, await context.workers.ask(job).finally(() => (request.body = job.body)));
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

/** Runs a write to its end. Its failure is in the result, since what it did before stays. */
export async function stage(namespace: Namespace, request: WriteRequest): Promise<Staged> {
  const { contents, committer } = namespace.serving;
  const { extent, settings } = contents;
  let staged = await committer.write(request);
  const code = staged.failure?.code;
  // On a shared log, catch up and try once more before refusing: our count or quota may be stale.
  if (
    namespace.isShared &&
    (staged.misses > 0 || code === 'QUOTA_EXCEEDED' || code === 'IMPORT_CONFLICT')
  ) {
    await namespace.catchUp();
    if (
      namespace.contents.extent !== extent + staged.created ||
      !sameQuota(contents.settings, settings)
    )
      staged = await committer.write(request, staged.created);
  }
  if (staged.failure?.code === 'OUT_OF_MEMORY' && (await namespace.context.reclaim()))
    staged = await committer.write(request, staged.created);
  return staged;
}

async function write(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  const { format, charset, onQuota, body } = request;
  const isLarge = body.length > namespace.context.environment.routing.speculativeBytes;
  const { epoch, deleted, timelines } = namespace.stamp;
  const wanted = { kind: 'intern' as const, format, charset, onQuota, body };
  const staged = await stage(namespace, wanted).finally(() => (request.body = wanted.body));
  if (staged.failure) throw errorOf(staged.failure);
  const { answer, count, created } = staged;
  if (isLarge) namespace.isGrowing = created > 0;
  return { epoch, deleted, timelines, answer, count, created };
}

/** A batch of known strings neither waits for paused writes nor fails with those of others. */
async function intern(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  if (!isCurrent(namespace)) await namespace.catchUp();
  const known =
    namespace.serving.committer.isPaused && (await findKnown(namespace, request, false));
  try {
    return known || (await write(namespace, request));
  } catch (error) {
    const mayBeKnown = isCode(error, 'STORAGE_UNAVAILABLE') && isCurrent(namespace);
    const result = mayBeKnown && (await findKnown(namespace, request, false));
    if (!result) throw error;
    return result;
  }
}

export function runBatch(namespace: Namespace, request: BatchRequest): Promise<BatchResult> {
  return (request.operation === 'intern' ? intern : read)(namespace, request);
}
