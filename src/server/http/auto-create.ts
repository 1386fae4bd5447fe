/* A token that has "create" in the tokens file creates a missing namespace with its first intern. */
import type { FastifyRequest } from 'fastify';
import type { Target } from '../../store/registry.js';
import type { BatchRequest, BatchResult } from '../../store/requests.js';
import { isCode } from '../../wire/errors.js';
import type { NamespaceSettings } from '../../wire/wire.js';
import { settingsChange } from './change-log.js';
import type { RouteContext } from './context.js';

/** A caller that holds ids of a namespace must hear that it is gone, and not get an empty one. */
function expectsHistory({ epoch, seen }: Target): boolean {
  return epoch !== undefined || (seen !== undefined && seen.positions.length + seen.deleted > 0);
}

export class AutoCreator {
  /** The creations under way, by name. First interns that race share one. */
  private readonly creating = new Map<string, Promise<unknown>>();

  constructor(private readonly context: Pick<RouteContext, 'engine' | 'logChange'>) {}

  /** `Engine.batch`, which creates the namespace if that is missing and the request may create it. */
  batch(
    request: FastifyRequest,
    target: Target,
    batch: BatchRequest,
  ): BatchResult | Promise<BatchResult> {
    const { engine } = this.context;
    const answer = engine.batch(target, batch);
    const settings = batch.operation === 'intern' ? request.token?.create : undefined;
    if (!settings || !(answer instanceof Promise) || expectsHistory(target)) return answer;
    return answer.catch(async (error: unknown) => {
      if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
      await (this.creating.get(target.name) ?? this.create(request, target.name, settings));
      return engine.batch(target, batch);
    });
  }

  /** A namespace that another node or an operator has just created keeps its own settings. */
  private create(
    request: FastifyRequest,
    name: string,
    settings: Partial<NamespaceSettings>,
  ): Promise<unknown> {
    const { engine, logChange } = this.context;
    const done = logChange(
      request,
      engine.put(name, settings, 'create'),
      settingsChange(name),
    ).finally(() => this.creating.delete(name));
    this.creating.set(name, done);
    return done;
  }
}
