import { inBatches, indexes } from '../lists.js';
import type { Random } from '../random.js';

/** Namespaces and keys go by number; a run gives them their names. */
export type Step =
  | { readonly kind: 'create' | 'drop'; readonly namespace: number }
  | { readonly kind: 'batch' | 'single'; readonly namespace: number; readonly keys: number[] };

export interface Shape {
  readonly keys: number;
  readonly batch: number;
  readonly connections: number;
  readonly random: Random;
}

/** Namespace 0 exists throughout. The steps are dealt out to the connections in turn. */
export interface Plan {
  /** Not measured. */
  readonly setUp: Step[];
  readonly measured: Step[];
}

const KEYS_PER_SINGLE = 25;
const NEW_SINGLE_EVERY = 10;
const NAMESPACES_PER_CONNECTION = 4;

function batches(keys: number[], { batch }: Shape, namespace = 0): Step[] {
  return inBatches(keys, batch).map((each) => ({ kind: 'batch', namespace, keys: each }));
}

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
  return { setUp: [], measured: lanes[0].flatMap((_, at) => lanes.map((lane) => lane[at])) };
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
} satisfies Record<string, { description: string; plan: (shape: Shape) => Plan }>;

export type ScenarioName = keyof typeof SCENARIOS;
