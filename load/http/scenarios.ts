import { indexes } from '../lists.js';
import { mixed, tenants } from './allocating.js';
import { batches, dealt, type Plan, type Shape, type Step } from './plan.js';

const KEYS_PER_SINGLE = 25;
const NEW_SINGLE_EVERY = 10;
const NAMESPACES_PER_CONNECTION = 4;

function singles(shape: Shape): Plan {
  const count = Math.ceil(shape.keys / KEYS_PER_SINGLE);
  const known = Math.ceil(count / 2);
  const measured = indexes(count).map((index): Step => {
    const isNew = index % NEW_SINGLE_EVERY === NEW_SINGLE_EVERY - 1;
    const key = isNew ? known + index : shape.random.below(known);
    return { kind: 'single', namespace: 0, keys: [key] };
  });
  return { setUp: batches(indexes(known), shape), measured };
}

function namespaceChurn(shape: Shape): Plan {
  const { connections } = shape;
  const keys = indexes(Math.ceil(shape.keys / (connections * NAMESPACES_PER_CONNECTION)));
  const lanes = indexes(connections).map((connection) =>
    indexes(NAMESPACES_PER_CONNECTION).flatMap((turn): Step[] => {
      const namespace = 1 + turn * connections + connection;
      const filling = batches(keys, shape, namespace);
      return [{ kind: 'create', namespace }, ...filling, { kind: 'drop', namespace }];
    }),
  );
  return { setUp: [], measured: dealt(lanes) };
}

export const SCENARIOS = {
  new: {
    description: 'every string is new',
    plan: (shape) => ({ setUp: [], measured: batches(indexes(shape.keys), shape) }),
  },
  known: {
    description: 'every string is known',
    plan: (shape) => ({
      setUp: batches(indexes(shape.keys), shape),
      measured: batches(shape.random.shuffle(indexes(shape.keys)), shape),
    }),
  },
  zipf: {
    description: 'a few strings are common, and most are rare',
    plan: (shape) => {
      const drawn = indexes(shape.keys).map(() => shape.random.zipf(shape.keys));
      return { setUp: [], measured: batches(drawn, shape) };
    },
  },
  single: { description: 'one string a request, a tenth of them new', plan: singles },
  namespaces: {
    description: 'each connection creates, fills and drops namespaces',
    plan: namespaceChurn,
  },
  mixed: {
    description: "small reads beside large batches and long strings; the latencies are the reads'",
    plan: mixed,
  },
  tenants: {
    description:
      'many namespaces of uneven size are created, grown, thinned, compacted and dropped',
    plan: tenants,
  },
} satisfies Record<string, { description: string; plan: (shape: Shape) => Plan }>;

export type ScenarioName = keyof typeof SCENARIOS;
