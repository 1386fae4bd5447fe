/* Answers on the HTTP thread, for the requests that need no lock and no log. */
import type { AnswerBuilder } from '../jobs/answer.js';
import { find } from '../jobs/batch.js';
import type { Found, TableJob } from '../jobs/jobs.js';
import { KIB } from '../allocators/primitives/heap.js';
import type { TableContext } from '../table/context.js';
import type { Table } from '../table/table.js';
import type { Limits } from '../wire/limits.js';
import type { BatchRequest } from './requests.js';

/**
 * Up to these sizes a body costs the HTTP thread about as much to look up as to hand to a worker.
 * An intern is tried only if it is small, or the last one had nothing new.
 */
const MAX_INLINE_BYTES = { intern: 256 * KIB, lookup: 256 * KIB, resolve: 16 * KIB };
export const MAX_HOPEFUL_BYTES = 4 * KIB;

export interface InlineContext {
  readonly thread: TableContext;
  /** For the HTTP thread's own answers. */
  readonly answers: AnswerBuilder;
  readonly limits: Limits;
  readonly onTrap: (error: unknown) => void;
}

export function fitsInline({ operation, body }: BatchRequest, isGrowing: boolean): boolean {
  return (
    body.length <=
    (operation === 'intern' && isGrowing ? MAX_HOPEFUL_BYTES : MAX_INLINE_BYTES[operation])
  );
}

export function findInline(
  { thread, answers, limits, onTrap }: InlineContext,
  table: Table,
  job: TableJob<'find'>,
): Found | undefined {
  try {
    table.kernel.limit(limits);
    return find(table, job, answers);
  } catch (error) {
    if (error instanceof WebAssembly.RuntimeError) onTrap(error);
    // This thread's limits are lower, so a worker has the last word on errors.
    return undefined;
  } finally {
    thread.home.endRequest();
  }
}
