/* A namespace on its way out, a page at a time. The table is held only while a page is worked on. */
import type { Answer } from '../jobs/answer.js';
import type { ResultOf, TableJob } from '../jobs/jobs.js';
import { MAX_LINE_DELETES } from '../wire/wire.js';
import type { IdRange } from './contents.js';
import type { Namespace } from './namespace.js';
import type { Registry, Target } from './registry.js';
import type { Stamp } from './requests.js';

/** The namespace as it is now, and pinned to that: a drop part way fails the transfer. */
export interface Pinned extends Stamp {
  readonly name: string;
  readonly count: number;
}

type PageKind = 'export' | 'chunk' | 'retired';

/** Reads the start of a run of ids: as lines, as a chunk, or those of them that are retired. */
type ReadPage = <Kind extends PageKind>(kind: Kind) => Promise<ResultOf<Kind>>;

export function readPage<Kind extends PageKind>(
  { contents, context }: Namespace,
  kind: Kind,
  firstId: number,
  endId: number,
): Promise<ResultOf<Kind>> {
  return contents.view.use((table) => {
    const job: TableJob<PageKind> = { kind, table, firstId, endId };
    return context.workers.ask(job);
  });
}

export function pin(registry: Registry, target: Target): Promise<Pinned> {
  return registry.use(target, async (namespace) => {
    await namespace.catchUp();
    return { ...namespace.stamp, name: namespace.name, count: namespace.contents.table.durable };
  });
}

/** A walk over a range of ids. A run of skipped ones is one step, however long it is. */
export async function* walk<T>(
  registry: Registry,
  pinned: Target,
  [firstId, endId]: IdRange,
  step: (
    page: ReadPage,
    id: number,
    run: { endId: number; isSkip: boolean },
  ) => Promise<[T, nextId: number]>,
): AsyncGenerator<T> {
  for (let id = firstId, result; id < endId;) {
    [result, id] = await registry.use(pinned, (namespace) => {
      const run = namespace.contents.runFrom(id, endId);
      const page: ReadPage = (kind) => readPage(namespace, kind, id, run.endId);
      return step(page, id, run);
    });
    yield result;
  }
}

/** The deleted ids in the range, some at a time. */
function deletedIds(registry: Registry, pinned: Target, range: IdRange): AsyncGenerator<number[]> {
  return walk<number[]>(registry, pinned, range, async (page, _id, run) => {
    const { ids, nextId } = run.isSkip ? { ids: [], nextId: run.endId } : await page('retired');
    return [ids, nextId];
  });
}

/** Lines that name the deleted ids below `endId`, for an increment to carry. */
async function* deleteLines(
  registry: Registry,
  pinned: Pinned,
  endId: number,
): AsyncGenerator<string> {
  const ids: number[] = [];
  const line = (): string => `${JSON.stringify({ deletes: ids.splice(0, MAX_LINE_DELETES) })}\n`;
  for await (const page of deletedIds(registry, pinned, [0, endId])) {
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
    async (page, id, { endId, isSkip }) => {
      if (isSkip) return [`${JSON.stringify({ id, string: null, count: endId - id })}\n`, endId];
      const { answer, count } = await page('export');
      return [answer, id + count];
    },
  );
}
