import { inBatches } from '../lists.js';
import type { Random } from '../random.js';

/** Namespaces and keys go by number; a run gives them their names. */
export type Step = {
  /** Namespaces with the same slot take turns at existing. The default is the namespace. */
  readonly slot?: number;
} & (
  | { readonly kind: 'create' | 'drop' | 'compact'; readonly namespace: number }
  | {
      readonly kind: 'batch' | 'single' | 'lookup' | 'delete';
      readonly namespace: number;
      readonly keys: number[];
      /** Each key is padded to this many characters. */
      readonly length?: number;
    }
);

export interface Shape {
  readonly keys: number;
  readonly batch: number;
  readonly connections: number;
  readonly random: Random;
}

/**
 * Namespace 0 exists throughout. The steps are dealt out to the connections in turn, and those in
 * any other namespace must keep their order.
 */
export interface Plan {
  /** Not measured. */
  readonly setUp: Step[];
  readonly measured: Step[];
  /** The kind of step whose latency is reported. The default is all. */
  readonly timed?: Step['kind'];
}

export function batches(keys: number[], { batch }: Pick<Shape, 'batch'>, namespace = 0): Step[] {
  return inBatches(keys, batch).map((each) => ({ kind: 'batch', namespace, keys: each }));
}

/** One step from each connection's lane in turn. A lane that ends early interns a known string. */
export function dealt(lanes: readonly Step[][]): Step[] {
  const length = Math.max(...lanes.map((lane) => lane.length));
  const idle: Step = { kind: 'single', namespace: 0, keys: [0] };
  return Array.from({ length }, (_, at) => lanes.map((lane) => lane.at(at) ?? idle)).flat();
}
