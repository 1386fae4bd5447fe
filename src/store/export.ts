/* A namespace on its way out, a page at a time. The table is held only while a page is worked on. */
import type { Answer } from '../jobs/answer.js';
import { type LogEntry, skipFrom } from '../log/chunk.js';
import type { Snapshot } from '../log/log.js';
import type { TimelinePosition } from '../wire/timeline.js';
import { MAX_LINE_DELETES, NO_SETTINGS, type Quota } from '../wire/wire.js';
import type { IdRange } from './contents.js';
import type { Namespace } from './namespace.js';
import type { Registry, Target } from './registry.js';
import type { Stamp } from './requests.js';

/** The namespace as it is now, and pinned to that: a drop part way fails the transfer. */
export interface Pinned extends Stamp {
  readonly name: string;
  readonly count: number;
  readonly quota: Quota;
  readonly positions: readonly TimelinePosition[];
}

export function pin(registry: Registry, target: Target): Promise<Pinned> {
  return registry.use(target, async (namespace) => {
    await namespace.catchUp();
    const { name, strings: count, maxStrings, maxBytes } = namespace.info;
    return {
      ...namespace.stamp,
      name,
      count,
      quota: { maxStrings, maxBytes },
      positions: namespace.journal.timelines.all,
    };
  });
}

/** A walk over a range of ids. A run of skipped ones is one step, however long it is. */
async function* walk<T>(
  registry: Registry,
  pinned: Pinned,
  [firstId, endId]: IdRange,
  step: (
    namespace: Namespace,
    id: number,
    run: { endId: number; isSkip: boolean },
  ) => Promise<[T, nextId: number]>,
): AsyncGenerator<T> {
  for (let id = firstId, result; id < endId;) {
    [result, id] = await registry.use(pinned, (namespace) =>
      step(namespace, id, namespace.runFrom(id, endId)),
    );
    yield result;
  }
}

/** Lines that name the deleted ids below `endId`, for an increment to carry. */
async function* deleteLines(
  registry: Registry,
  pinned: Pinned,
  endId: number,
): AsyncGenerator<string> {
  const ids: number[] = [];
  const line = (): string => `${JSON.stringify({ deletes: ids.splice(0, MAX_LINE_DELETES) })}\n`;
  const pages = walk<number[]>(registry, pinned, [0, endId], async (namespace, id, run) => {
    const page = run.isSkip
      ? { ids: [], nextId: run.endId }
      : await namespace.page('retired', id, run.endId);
    return [page.ids, page.nextId];
  });
  for await (const page of pages) {
    for (const id of page) ids.push(id);
    while (ids.length > MAX_LINE_DELETES) yield line();
  }
  if (ids.length > 0) yield line();
}

export async function* exportPages(
  registry: Registry,
  pinned: Pinned,
  from: number,
  hasDeletes: boolean,
): AsyncGenerator<Answer> {
  if (hasDeletes && pinned.deleted > 0)
    yield* deleteLines(registry, pinned, Math.min(from, pinned.count));
  yield* walk<Answer>(
    registry,
    pinned,
    [from, pinned.count],
    async (namespace, id, { endId, isSkip }) => {
      if (isSkip) return [`${JSON.stringify({ id, string: null, count: endId - id })}\n`, endId];
      const { answer, count } = await namespace.page('export', id, endId);
      return [answer, id + count];
    },
  );
}

/** It is made from the table, so it holds no string that has been deleted. */
export function snapshotOf(registry: Registry, pinned: Pinned): Snapshot {
  async function* entries(): AsyncGenerator<LogEntry> {
    let start = 0;
    for (const { timeline, count } of pinned.positions) {
      const range = [start, (start = Math.min(count, pinned.count))] as const;
      yield* walk<LogEntry>(
        registry,
        pinned,
        range,
        async (namespace, firstId, { endId, isSkip }) => {
          if (isSkip) return [skipFrom(firstId, endId - firstId, timeline), endId];
          const { answer: payload, count } = await namespace.page('chunk', firstId, endId);
          return [{ firstId, count, payload, timeline }, firstId + count];
        },
      );
    }
  }
  return { ...pinned, settings: { ...NO_SETTINGS, ...pinned.quota }, entries: entries() };
}
