/* What one run is like. Thresholds are drawn small, so that a short run meets all that a long life does. */
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { ROUTING } from '#dist/src/jobs/route.js';
import { UPKEEP } from '#dist/src/store/upkeep.js';
import { OPERATIONS } from './operations.js';

function drawRouting(random) {
  const size = () => random.pick([0, 40, 400, MIB]);
  return {
    ...ROUTING,
    lockFreeBytes: { intern: size(), lookup: size(), resolve: size() },
    speculativeBytes: size(),
    callerBytes: { server: size(), library: size() },
    bulkBytes: random.pick([100, MIB, MIB]),
    offloadBytes: size(),
    startThreads: { afterMs: random.pick([-1, -1, Infinity]), forBytes: random.pick([200, MIB]) },
  };
}

function drawUpkeep(random) {
  const tail = () => ({ minBytes: random.pick([1, 300, 3000]), share: random.pick([0, 1 / 8]) });
  return {
    ...UPKEEP,
    minGarbageBytes: random.pick([1, 200, 2000]),
    garbageShare: {
      usual: random.pick([1 / 50, 1 / 2]),
      pressed: 1 / 50,
      log: random.pick([1 / 50, 1 / 4]),
    },
    maxPausedIds: random.pick([0, 0, 3, 10_000]),
    settleMs: random.pick([0, 5, 300]),
    tail: { quiet: tail(), busy: tail(), closing: tail() },
    quietAfterMs: random.pick([5, 300]),
    lookMs: random.pick([1, 10, 200]),
    sealedPagesPerJob: random.pick([1, 4]),
    retryMs: { first: 20, most: 400 },
  };
}

/** Pages of 24 or 48 ids, and samples of a few strings, so that a namespace is trained on again and again. */
function drawSealing(random) {
  return {
    pageShift: random.pick([0, 0, 1]),
    sampleBytes: random.pick([64, 400]),
    maxRawBytes: random.pick([0, 500, MIB]),
  };
}

export function drawProfile(random) {
  const nodes = random.pick([1, 1, 1, 1, 2, 3]);
  const isTight = random.below(8) === 0;
  const memory = {
    tableLimitBytes: isTight ? random.pick([768 * KIB, 1024 * KIB]) : undefined,
    maxSegmentBytes: random.pick([undefined, undefined, isTight ? 200 * KIB : 6 * KIB]),
    sealing: drawSealing(random),
  };
  const allocator = isTight ? 'locked' : random.pick(['smp', 'smp', 'locked', 'pool', 'page']);
  // A run that leaves some operations out meets the others in more of their combinations.
  const scale = (name) => (name === 'intern' ? 1 : random.pick([0, 1, 1, 3]));
  return {
    nodes,
    isTight,
    expires: random.below(6) === 0,
    names: ['default', 'a', 'b'].slice(0, random.pick([1, 2, 2, 3])),
    maxStringBytes: isTight ? 40 * KIB : random.pick([0, 30, 300]),
    weights: Object.entries(OPERATIONS).map(([name, [weight]]) => [name, weight * scale(name)]),
    drawStore: (random) => ({
      settings: {
        memoryBytes: 16 * MIB,
        workers: 1 + random.below(2),
        allocator,
        autoCompact: random.below(5) > 0,
      },
      environment: {
        ...memory,
        kernel: 'checked',
        recentDeletions: random.pick([2, 1000]),
        isLazy: random.below(2) === 0,
        cores: random.pick([2, 8]),
        routing: drawRouting(random),
        upkeep: drawUpkeep(random),
      },
    }),
  };
}
