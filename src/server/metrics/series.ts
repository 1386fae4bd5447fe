/* The catalogue of metrics: each one's name, meaning, and place in a snapshot. */
import type { AllocatorStats } from '../../wire/stats.js';
import type { Durations, Stats } from './snapshot.js';

type Labels = Record<string, string | number>;

export interface Sample {
  readonly labels: Labels;
  readonly value: number;
  readonly suffix?: string;
}

export interface Series {
  readonly name: string;
  readonly type: 'gauge' | 'counter' | 'histogram';
  readonly help: string;
  readonly samples: (stats: Stats) => Sample[];
}

/** A null value leaves the sample out. */
type Define<Item> = (name: string, help: string, value: (item: Item) => number | null) => Series;

function over<Item>(items: (stats: Stats) => Item[], labels: (item: Item) => Labels): Define<Item> {
  return (name, help, valueOf) => ({
    name: `internd_${name}`,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    help,
    samples: (stats) =>
      items(stats).flatMap((item) => {
        const value = valueOf(item);
        return value === null ? [] : { labels: labels(item), value };
      }),
  });
}

function histogram(
  name: string,
  help: string,
  items: (stats: Stats) => [Labels, Durations][],
): Series {
  const samples = (stats: Stats): Sample[] =>
    items(stats).flatMap(([labels, { counts, sumSeconds }]) => {
      let total = 0;
      const buckets = counts.map((count, index) => ({
        suffix: '_bucket',
        labels: { ...labels, le: stats.bucketBoundsSeconds.at(index) ?? '+Inf' },
        value: (total += count),
      }));
      const sum = { suffix: '_sum', labels, value: sumSeconds };
      return [...buckets, sum, { suffix: '_count', labels, value: total }];
    });
  return { name: `internd_${name}`, type: 'histogram', help, samples };
}

function allocatorLabels({ allocator, role, thread }: AllocatorStats): Labels {
  return thread === null ? { allocator, role } : { allocator, role, thread };
}

const once = over(
  (stats) => [stats],
  () => ({}),
);
const namespace = over(
  (stats) => stats.namespaces,
  ({ name }) => ({ namespace: name }),
);
const refusal = over(
  ({ namespaces }) =>
    namespaces.flatMap(({ name, refused }) =>
      Object.entries(refused).map(([reason, count]) => ({ name, reason, count })),
    ),
  ({ name, reason }) => ({ namespace: name, reason }),
);
const operation = over(
  ({ strings }) =>
    (['intern', 'lookup', 'resolve'] as const).map((name) => ({ name, count: strings[name] })),
  ({ name }) => ({ operation: name }),
);
const allocator = over((stats) => stats.allocators, allocatorLabels);
const sizeClass = over(
  (stats) => stats.allocators.flatMap((of) => of.sizeClasses.map((usage) => ({ of, ...usage }))),
  ({ of, sizeBytes }) => ({ ...allocatorLabels(of), size: sizeBytes }),
);
const lock = over(
  (stats) => stats.locks,
  (each) => ({ lock: each.lock }),
);

const token = over(
  (stats) => stats.tokens,
  (each) => ({ token: each.token, status: each.status }),
);

const build = over(
  (stats) => [stats.build],
  ({ version, id, node }) => ({ version, build: id, node }),
);

// prettier-ignore
export const SERIES: readonly Series[] = [
  build('build_info', 'Always 1. Its labels say what is running.', () => 1),

  namespace('strings', 'Strings held.', (each) => each.strings - each.deleted),
  namespace('strings_deleted', 'Ids that are retired.', (each) => each.deleted),
  namespace('reclaimable_bytes', 'About what compacting would free on this node.', (each) => each.reclaimableBytes),
  namespace('strings_limit', 'Strings allowed, where there is a quota.', (each) => each.maxStrings),
  namespace('string_bytes', 'Bytes of the strings held.', (each) => each.bytes),
  namespace('string_limit_bytes', 'Bytes of strings allowed, where there is a quota.', (each) => each.maxBytes),
  namespace('namespace_halted', '1 if the database has lost ids that this node holds.', (each) => Number(each.halted)),
  operation('strings_processed_total', 'Elements of the batches answered.', (each) => each.count),
  once('strings_created_total', 'Strings that interning on this node has added.', (stats) => stats.strings.created),
  refusal('strings_refused_total', 'Strings that were refused, or answered with null, for a limit.', (each) => each.count),
  namespace('strings_expired_total', 'Strings that this node has deleted because they expired.', (each) => each.expired),

  once('heap_used_bytes', 'Bytes in use, in all the heaps.', (stats) => stats.heap.usedBytes),
  once('heap_limit_bytes', 'What --memory allows.', (stats) => stats.heap.limitBytes),
  once('heap_table_limit_bytes', 'The part of that which tables may reserve.', (stats) => stats.heap.tableLimitBytes),
  once('heap_largest_free_run_bytes', 'The longest run of free pages, which bounds one allocation.', (stats) => stats.heap.largestFreeRunBytes),

  allocator('allocator_live_bytes', 'Bytes handed out.', (each) => each.liveBytes),
  allocator('allocator_reserved_bytes', 'Bytes held from the backing allocator.', (each) => each.reservedBytes),
  allocator('allocator_allocations_total', 'Allocations.', (each) => each.allocations),
  allocator('allocator_frees_total', 'Frees.', (each) => each.frees),
  allocator('allocator_failures_total', 'Allocations refused.', (each) => each.failures),
  allocator('allocator_remote_frees_total', "Frees of other threads' blocks.", (each) => each.remoteFrees),
  allocator('allocator_seconds_total', 'Time in the allocator, with its waits for locks.', (each) => each.seconds),
  allocator('allocator_leaked_bytes', 'Bytes live, but owned by no table and no running request.', (each) => each.leakedBytes),
  allocator('allocator_leaked_allocations', 'Blocks live, but owned by no table and no running request.', (each) => each.leakedAllocations),
  sizeClass('allocator_class_live_bytes', 'Bytes handed out in a size class.', (each) => each.liveBlocks * each.sizeBytes),
  sizeClass('allocator_class_reserved_bytes', 'Bytes of the slabs of a size class.', (each) => each.reservedBytes),

  lock('lock_acquisitions_total', 'Times the lock was taken.', (each) => each.acquisitions),
  lock('lock_contended_total', 'Times the lock had to be waited for.', (each) => each.contended),
  lock('lock_wait_seconds_total', 'Time spent waiting for the lock.', (each) => each.waitSeconds),
  lock('lock_longest_wait_seconds', 'The longest wait since the start.', (each) => each.longestWaitSeconds),

  once('arena_resets_total', 'Resets of the request arenas.', (stats) => stats.arena.resets),
  once('arena_peak_bytes', 'The most arena that one request has used.', (stats) => stats.arena.peakBytes),

  once('workers', 'Workers configured.', (stats) => stats.queue.workers),
  once('worker_running_tasks', 'Tasks on workers now.', (stats) => stats.queue.running),
  once('worker_queued_jobs', 'Jobs that wait for a worker.', (stats) => stats.queue.queued),
  once('worker_tasks_total', 'Tasks sent to workers.', (stats) => stats.queue.tasks),
  once('worker_jobs_total', 'Jobs sent to workers; small ones share a task.', (stats) => stats.queue.jobs),
  once('inflight_bytes', 'Bytes of requests and answers held now.', (stats) => stats.inflightBytes),
  once('waiting_followers', 'Requests that wait for a change now.', (stats) => stats.waitingFollowers),
  once('storage_available', '0 while the log fails.', (stats) => Number(stats.storage.available)),

  token('token_requests_total', "Requests, by their token's name.", (each) => each.requests),
  histogram('http_request_duration_seconds', 'Time from headers to the last byte sent.', (stats) =>
    stats.requests.map((each) => [{ route: each.route, status: each.status }, each])),
  histogram('log_sync_duration_seconds', 'Time to make one group of writes durable.', (stats) => [[{}, stats.logSyncs]]),
];
