/* From a plan's steps to requests, and from their answers to a verdict on the ids. */
import { parseJson } from '../../src/wire/errors.js';
import { IdCheck } from '../id-check.js';
import type { Call } from './drive.js';
import type { Step } from './plan.js';

const ROUTES = { batch: 'intern', single: 'intern', lookup: 'lookup', delete: 'delete' } as const;

/** Builds each step's body once, however often its plan is repeated. */
export class Calls {
  private readonly bodies = new Map<Step, Buffer>();

  constructor(private readonly keys: readonly string[]) {}

  of(step: Step, prefix: string): Call {
    const name = `${prefix}-${step.namespace}`;
    const order = step.namespace === 0 ? undefined : (step.slot ?? step.namespace);
    if ('keys' in step) {
      return {
        method: 'POST',
        path: `/v1/${ROUTES[step.kind]}?namespace=${name}`,
        body: this.bodyOf(step),
        order,
      };
    }
    if (step.kind === 'compact')
      return { method: 'POST', path: `/v1/namespaces/${name}/compact`, order };
    return {
      method: step.kind === 'create' ? 'PUT' : 'DELETE',
      path: `/v1/namespaces/${name}`,
      order,
    };
  }

  private bodyOf(step: Extract<Step, { keys: unknown }>): Buffer {
    let body = this.bodies.get(step);
    if (!body) {
      const strings = step.keys.map((key) =>
        step.length ? `${this.keys[key]}\t`.padEnd(step.length, '.') : this.keys[key],
      );
      body = Buffer.from(
        JSON.stringify(step.kind === 'single' ? { string: strings[0] } : { strings }),
      );
      this.bodies.set(step, body);
    }
    return body;
  }
}

/** No plan interns a string again once it has deleted it. */
export function checkAnswers(steps: readonly Step[], answers: readonly string[]): void {
  const keyCounts = new Map<number, number>();
  for (const step of steps) {
    if (!('keys' in step)) continue;
    keyCounts.set(
      step.namespace,
      step.keys.reduce((most, key) => Math.max(most, key + 1), keyCounts.get(step.namespace) ?? 0),
    );
  }
  const checks = new Map(
    Array.from(keyCounts, ([namespace, count]) => [namespace, new IdCheck(count)]),
  );
  steps.forEach((step, index) => {
    if (!('keys' in step)) return;
    const {
      id,
      ids = [id],
      deleted,
    } = parseJson<{ id: number; ids?: number[]; deleted?: number }>(answers[index]);
    if (step.kind !== 'delete') checks.get(step.namespace)?.see(step.keys, ids);
    else if (deleted !== step.keys.length)
      throw new Error(`${deleted} of ${step.keys.length} strings were deleted.`);
  });
  for (const check of checks.values()) check.checkDense();
}
