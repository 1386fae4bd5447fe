/* The scenarios in which allocation is the work. */
import { indexes } from '../lists.js';
import { sum } from '../statistics.js';
import { batches, dealt, type Plan, type Shape, type Step } from './plan.js';

/** Under the default --max-namespaces, with room for a few of the server's own. */
const MAX_TENANTS = 960;
const KEYS_PER_TENANT = 500;
const LIFETIMES = 3;
const MIN_TENANT_KEYS = 4;

/** A tenant is thinned once it has this share of its keys. */
const THINNED_AT = 3 / 4;

const READS_PER_WRITE = 24;
const MAX_READ_KEYS = 10;
const LARGE_BATCHES = 10;
const LONG_STRINGS = 16;
const MAX_LONG_LENGTH = 60_000;

function lifetime(namespace: number, size: number, shape: Shape): Step[] {
  const keys = indexes(size);
  const early = keys.slice(0, Math.ceil(size * THINNED_AT));
  const share = shape.random.fraction();
  const doomed = early.filter(() => shape.random.fraction() < share);
  return [
    { kind: 'create', namespace },
    ...batches(early, shape, namespace),
    ...batches(doomed, { batch: LARGE_BATCHES * shape.batch }, namespace).map(
      (step) => ({ ...step, kind: 'delete' }) as Step,
    ),
    { kind: 'compact', namespace },
    ...batches(keys.slice(early.length), shape, namespace),
    { kind: 'drop', namespace },
  ];
}

/** Each generation of tenants shares the keys by Zipf's law. A connection tends its tenants in any order. */
export function tenants(shape: Shape): Plan {
  const { connections, random } = shape;
  const count = Math.min(
    MAX_TENANTS,
    Math.max(2 * connections, Math.ceil(shape.keys / KEYS_PER_TENANT)),
  );
  const weights = indexes(count).map((rank) => 1 / (rank + 1));
  const scale = shape.keys / sum(weights);
  const generations = indexes(LIFETIMES).map(() => random.shuffle([...weights]));
  const histories = indexes(count).map((tenant) =>
    generations.flatMap((sizes, generation) =>
      lifetime(
        1 + generation * count + tenant,
        Math.max(MIN_TENANT_KEYS, Math.floor(sizes[tenant] * scale)),
        shape,
      ).map((step): Step => ({ ...step, slot: tenant })),
    ),
  );
  const lanes = indexes(connections).map((connection) => {
    const own = histories.filter((_, tenant) => tenant % connections === connection);
    const turns = random.shuffle(own.flatMap((steps) => steps.map(() => steps)));
    for (const steps of own) steps.reverse();
    return turns.flatMap((steps) => steps.pop() ?? []);
  });
  return { setUp: [], measured: dealt(lanes) };
}

/** A fifth of the keys are there to be read. The rest come in large batches, or made long. */
export function mixed(shape: Shape): Plan {
  const { random } = shape;
  const known = Math.ceil(shape.keys / 5);
  const fresh = indexes(shape.keys).slice(known);
  const writes: Step[] = [];
  for (let at = 0; at < fresh.length;) {
    const length = 1 + random.below(MAX_LONG_LENGTH);
    writes.push({
      kind: 'batch',
      namespace: 0,
      keys: fresh.slice(at, (at += LONG_STRINGS)),
      length,
    });
    const large = fresh.slice(at, (at += LARGE_BATCHES * shape.batch));
    if (large.length > 0) writes.push({ kind: 'batch', namespace: 0, keys: large });
  }
  const reads = indexes(READS_PER_WRITE * writes.length).map((): Step => ({
    kind: 'lookup',
    namespace: 0,
    keys: indexes(1 + random.below(MAX_READ_KEYS)).map(() => random.below(known)),
  }));
  return {
    setUp: batches(indexes(known), shape),
    measured: random.shuffle([...writes, ...reads]),
    timed: 'lookup',
  };
}
