/* What the HTTP thread asks of workers, and what they answer. */
import { OutOfMemoryError } from '../allocators/allocator.js';
import { type ErrorCode, InterndError } from '../codec/errors.js';
import type { Limits } from '../codec/limits.js';
import type { Format, Quota } from '../codec/wire.js';
import { KIB } from '../memory/heap.js';
import type { OnQuota, Progress } from '../table/staging.js';
import type { TableAddress } from '../table/table.js';
import type { MemoryPlan } from './shared-memory.js';

export type Operation = 'intern' | 'lookup' | 'resolve';

export interface WorkerLimits extends Limits {
  /** A few ids can stand for a great many bytes. */
  readonly maxAnswerBytes: number;
}

export interface WorkerData {
  readonly buffer: SharedArrayBuffer;
  readonly plan: MemoryPlan;
  readonly limits: WorkerLimits;
}

export interface BatchRequest {
  readonly operation: Operation;
  readonly format: Format;
  readonly charset: string | undefined;
  readonly onQuota: OnQuota;
  body: Uint8Array;
}

export interface BatchJob extends BatchRequest {
  readonly kind: 'batch';
  readonly table: TableAddress;
  /** Null when the job may not insert: an intern with any new string then has no answer. */
  quota: Quota | null;
}

export interface ImportJob {
  readonly kind: 'import';
  readonly table: TableAddress;
  readonly firstLine: number;
  quota: Quota;
  body: Uint8Array;
}

export interface SearchRequest {
  readonly prefix: Uint8Array;
  readonly afterId: number | undefined;
  readonly limit: number;
}

type OnTable<Kind extends string, Fields = unknown> = Fields & {
  readonly kind: Kind;
  readonly table: TableAddress;
};

export type ReplayJob = OnTable<'replay', { firstId: number; count: number; body: Uint8Array }>;
export type ExportJob = OnTable<'export', { firstId: number; endId: number }>;
export type SearchJob = OnTable<'search', SearchRequest>;
type DescribeJob = OnTable<'describe', { id: number }>;

export type Job =
  | BatchJob
  | ImportJob
  | ReplayJob
  | ExportJob
  | SearchJob
  | DescribeJob
  | OnTable<'revoke'>
  | OnTable<'destroy'>
  | { readonly kind: 'create'; readonly idLimit: number | undefined };

/** An error's class does not survive the way between threads. */
interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly index: number | undefined;
  readonly stack: string | undefined;
}

export interface Outcome extends Progress {
  /** A string is ASCII. */
  answer: string | Uint8Array;
  /** How many elements or entries the job dealt with. */
  count: number;
  /** The durable count that its misses were judged by. */
  seenDurable: number;
  /** A new table's address; or the id that a search goes on after, if it does. */
  next: number | undefined;
  failure: Failure | undefined;
  /** A body that was moved to the worker, on its way back, so that the job can be run again. */
  body: Uint8Array | undefined;
}

export function newOutcome(): Outcome {
  return {
    answer: '',
    count: 0,
    created: 0,
    misses: 0,
    needsDurable: 0,
    seenDurable: 0,
    next: undefined,
    failure: undefined,
    body: undefined,
  };
}

/** Bytes up to this size are copied between threads, and larger ones moved, unless shared. */
const MAX_COPIED_BYTES = 64 * KIB;

export function isMoved(bytes: unknown): bytes is Uint8Array<ArrayBuffer> {
  if (!(bytes instanceof Uint8Array)) return false;
  return bytes.length > MAX_COPIED_BYTES && !(bytes.buffer instanceof SharedArrayBuffer);
}

export function movedBuffers(values: readonly unknown[]): ArrayBuffer[] {
  return values.filter(isMoved).map((bytes) => bytes.buffer);
}

export function toFailure(error: unknown): Failure {
  if (error instanceof InterndError) {
    return { code: error.code, message: error.message, index: error.index, stack: undefined };
  }
  if (error instanceof OutOfMemoryError) {
    const message =
      'The heap is full. Known strings still work. Send a smaller batch, drop a namespace, or restart with more --memory.';
    return { code: 'OUT_OF_MEMORY', message, index: undefined, stack: undefined };
  }
  const stack = error instanceof Error ? error.stack : undefined;
  return { code: 'INTERNAL_ERROR', message: String(error), index: undefined, stack };
}

/** Throws the outcome's failure, if it has one. */
export function succeeded(outcome: Outcome): Outcome {
  if (!outcome.failure) return outcome;
  const { code, message, index, stack } = outcome.failure;
  throw Object.assign(new InterndError(code, message, index), stack && { stack });
}
