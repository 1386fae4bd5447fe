/* The answer of /v1/stats. docs/metrics.md says what each figure means. */
import { ACCESS_LEVELS } from '../../store/config/tokens.js';
import {
  arrayOf,
  COUNT,
  described,
  FLAG,
  INTEGER,
  NAMESPACE_FIELDS,
  NUMBER,
  OPTIONAL_NAMESPACE_FIELDS,
  orNull,
  result,
  type Schema,
  TEXT,
} from './schemas.js';

function all(schema: Schema, ...names: string[]): Record<string, Schema> {
  return Object.fromEntries(names.map((name) => [name, schema]));
}

const ALLOCATOR = result('AllocatorStats', {
  allocator: TEXT,
  role: described('table, scratch or pages.', TEXT),
  thread: orNull(TEXT),
  ...all(INTEGER, 'liveBytes', 'reservedBytes', 'leakedBytes', 'leakedAllocations'),
  ...all(COUNT, 'allocations', 'frees', 'failures', 'remoteFrees'),
  seconds: orNull(NUMBER),
  sizeClasses: arrayOf(
    result('SizeClassStats', all(INTEGER, 'sizeBytes', 'liveBlocks', 'reservedBytes')),
  ),
});

const HEAP = result('HeapStats', {
  ...all(COUNT, 'usedBytes', 'limitBytes', 'tableLimitBytes', 'touchedBytes'),
  ...all(COUNT, 'count', 'largestFreeRunBytes'),
});

const LOCK = result('LockStats', {
  lock: TEXT,
  ...all(COUNT, 'acquisitions', 'contended'),
  ...all(NUMBER, 'waitSeconds', 'longestWaitSeconds'),
});

const DURATIONS = {
  counts: described('One for each of bucketBoundsSeconds, and one for the rest.', arrayOf(COUNT)),
  sumSeconds: NUMBER,
};

const CALLER = orNull(
  result(
    'CallerToken',
    { name: TEXT, access: described(`${ACCESS_LEVELS.join(', ')}.`, TEXT) },
    { mayCreate: described('There, and true, if its interns create namespaces.', FLAG) },
  ),
);

export const STATS = result('Stats', {
  heap: HEAP,
  allocators: arrayOf(ALLOCATOR),
  locks: arrayOf(LOCK),
  arena: result('ArenaStats', all(COUNT, 'resets', 'peakBytes')),
  queue: result('QueueStats', all(COUNT, 'workers', 'running', 'queued', 'tasks', 'jobs')),
  storage: result('StorageStats', { available: FLAG }),
  strings: result('StringStats', all(COUNT, 'intern', 'lookup', 'resolve', 'created')),
  namespaces: arrayOf(
    result(
      'NamespaceStats',
      {
        ...NAMESPACE_FIELDS,
        halted: FLAG,
        reclaimableBytes: COUNT,
        refused: result('RefusedStats', all(COUNT, 'quota', 'rate')),
        expired: COUNT,
      },
      OPTIONAL_NAMESPACE_FIELDS,
    ),
  ),
  tokens: arrayOf(result('TokenStats', { token: TEXT, ...all(COUNT, 'status', 'requests') })),
  token: described("The caller's token. Null on a server that takes none.", CALLER),
  loading: described('While the tables load, namespaces is empty.', FLAG),
  build: result('Build', all(TEXT, 'version', 'id', 'node')),
  startedAt: described('The time of the start, in ISO 8601.', TEXT),
  ...all(NUMBER, 'uptimeSeconds', 'cpuSeconds'),
  ...all(COUNT, 'residentBytes', 'inflightBytes', 'waitingFollowers'),
  bucketBoundsSeconds: arrayOf(NUMBER),
  requests: arrayOf(result('RequestStats', { route: TEXT, status: COUNT, ...DURATIONS })),
  logSyncs: result('Durations', DURATIONS),
});
