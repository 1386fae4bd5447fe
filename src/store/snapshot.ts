/* A namespace as a backup or a listing needs it. Both read the log, so they need no table in memory. */
import {
  census,
  type Deletion,
  idsOf,
  isSkip,
  type LogEntry,
  RetiredIds,
  skipFrom,
} from '../log/chunk.js';
import { DroppedError, type Log, type NamespaceRecord, type Snapshot } from '../log/log.js';
import { isCode } from '../wire/errors.js';
import { infoOf, type NamespaceInfo } from '../wire/wire.js';
import { pin, walk } from './export.js';
import type { Namespace } from './namespace.js';
import { type Registry, type Target, unlessDropped } from './registry.js';
import type { Stamp } from './requests.js';

/** Reads a whole log once, for the ids that it has deleted. Undefined if it does not keep its entries. */
async function retiredIn(log: Log, record: NamespaceRecord): Promise<RetiredIds | undefined> {
  const deletions: Deletion[] = [];
  let count = 0;
  for await (const entry of log.entries(record)) {
    if ('ids' in entry) deletions.push({ ids: new Uint8Array(entry.ids) });
    if ('payload' in entry) count += entry.count;
  }
  return count < record.count ? undefined : new RetiredIds(deletions);
}

/** The log with holes for the retired ids. It keeps only the deletions that have come since. */
async function* scrubbed(
  log: Log,
  record: NamespaceRecord,
  retired: RetiredIds,
): AsyncGenerator<LogEntry> {
  for await (const entry of log.entries(record)) {
    if ('payload' in entry) yield { ...entry, payload: retired.scrub(entry) ?? entry.payload };
    else if ('ids' in entry && !retired.touches({ firstId: idsOf(entry)[0], count: 1 }))
      yield entry;
  }
}

async function* tableEntries(registry: Registry, namespace: Namespace): AsyncGenerator<LogEntry> {
  const pinned = await pin(registry, namespace);
  let start = 0;
  for (const { timeline, count } of namespace.journal.timelines.all) {
    const range = [start, (start = Math.min(count, pinned.count))] as const;
    yield* walk<LogEntry>(registry, pinned, range, async (page, firstId, { endId, isSkip }) => {
      if (isSkip) return [skipFrom(firstId, endId - firstId, timeline), endId];
      const { answer: payload, count } = await page('chunk');
      return [{ firstId, count, payload, timeline }, firstId + count];
    });
  }
}

/**
 * The namespace without the strings that were deleted before the call. It comes from the table only if
 * the log can't be read, so that a running store can still be saved from a disk that has failed.
 */
export async function snapshotOf(
  log: Log,
  registry: Registry,
  namespace: Namespace,
): Promise<Snapshot> {
  const { head } = namespace;
  const retired = await retiredIn(log, head).catch((error: unknown) => {
    if (error instanceof DroppedError || !namespace.isServing) throw error;
    return undefined;
  });
  return {
    ...head,
    entries: retired ? scrubbed(log, head, retired) : tableEntries(registry, namespace),
  };
}

/** Counts a namespace that is not loaded. */
async function infoFromLog(log: Log, record: NamespaceRecord): Promise<NamespaceInfo> {
  const { name, epoch, settings } = record;
  const retired = (record.deletions > 0 && (await retiredIn(log, record))) || new RetiredIds([]);
  const counts = { name, epoch, strings: 0, deleted: 0, bytes: 0 };
  for await (const entry of scrubbed(log, record, retired)) {
    if (!('payload' in entry)) continue;
    const { holes, bytes } = census(entry.payload);
    counts.strings += entry.count;
    counts.deleted += isSkip(entry) ? entry.count : holes;
    counts.bytes += bytes;
  }
  return infoOf(counts, settings);
}

function unlessFull(error: unknown): false {
  if (!isCode(error, 'OUT_OF_MEMORY')) throw error;
  return false;
}

/** Brings a loaded table up to the namespace's head. Returns false if there is none, or no room. */
async function reachHeadIfLoaded(namespace: Namespace): Promise<boolean> {
  return namespace.isServing && namespace.reachHead().then(() => true, unlessFull);
}

export async function infoNow(log: Log, namespace: Namespace): Promise<NamespaceInfo> {
  const isInTable = namespace.journal.halted
    ? namespace.isServing
    : await reachHeadIfLoaded(namespace);
  return isInTable ? namespace.info : infoFromLog(log, namespace.head);
}

/** It says nothing of deletes or timelines, which only a table knows. */
function stampWithoutTable({ epoch }: Namespace): Stamp {
  return { epoch, deleted: 0, timelines: { header: '' }, expireAfterSeconds: null };
}

/** Runs `work` on the namespace as its log has it now. A lazy store does not load it for that. */
export async function withLatest<T extends Stamp>(
  registry: Registry,
  target: Target,
  work: (namespace: Namespace, stamp: Stamp) => Promise<T>,
): Promise<T> {
  const run = async (namespace: Namespace): Promise<T> => {
    await registry.refreshOne(namespace);
    await reachHeadIfLoaded(namespace);
    return work(namespace, namespace.isServing ? namespace.stamp : stampWithoutTable(namespace));
  };
  return (
    (registry.isEager && (await registry.use(target, run).catch(unlessFull))) ||
    registry.find(target, run)
  );
}

export async function listNamespaces(
  { log, registry }: { log: Log; registry: Registry },
  isWanted: (name: string) => boolean,
): Promise<NamespaceInfo[]> {
  const infos = new Map<string, NamespaceInfo>();
  // A namespace that is dropped meanwhile may have a successor, which the next round finds.
  for (let isWhole = false; !isWhole;) {
    await (registry.isEager ? registry.loadAll().catch(unlessFull) : registry.refresh());
    isWhole = true;
    for (const namespace of registry.all.filter(({ name }) => isWanted(name) && !infos.has(name))) {
      const info = await infoNow(log, namespace).catch(unlessDropped);
      if (info) infos.set(info.name, info);
      else isWhole = false;
    }
  }
  return [...infos.values()].sort((left, right) => (left.name < right.name ? -1 : 1));
}
