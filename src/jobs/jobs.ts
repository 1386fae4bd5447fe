/* What the HTTP thread asks of workers, and what they answer. */
import { AssertionError } from 'node:assert';
import { OutOfMemoryError } from '../allocators/allocator.js';
import { AllocatorFault } from '../allocators/guarded.js';
import type { MemoryHandle } from '../table/heaps/shared-memory.js';
import { KIB } from '../allocators/primitives/heap.js';
import type { ImageBlock } from '../table/segment.js';
import type { Overtaken, Progress, Rules } from '../table/staging.js';
import type { TableAddress } from '../table/table.js';
import { NoAddressSpaceError } from '../table/wasm/module.js';
import { type ErrorCode, InterndError } from '../wire/errors.js';
import type { Limits } from '../wire/limits.js';
import type { Operation, Quota } from '../wire/wire.js';
import type { Answer } from './answer.js';
import type { Body } from './formats.js';

export interface WorkerLimits extends Limits {
  /** A few ids can stand for a great many bytes. */
  readonly maxAnswerBytes: number;
  readonly maxInflightBytes: number;
}

export interface WorkerData {
  readonly memory: MemoryHandle;
  readonly inflight: SharedArrayBuffer;
  readonly limits: WorkerLimits;
}

/** An error's class does not survive the way between threads. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly index: number | undefined;
  readonly stack: string | undefined;
  readonly retryAfterSeconds?: number;
}

export interface Found {
  /** Undefined if there were misses, and the job was not to answer then. */
  readonly answer: Answer | undefined;
  readonly count: number;
  /** The batch's ids, if it has an answer and the job `wantsIds`. */
  readonly ids?: Uint32Array;
}

/** A limit on the rate of new strings, which acts as a quota that moves. */
export interface RateLimit {
  readonly perMinute: number;
  /** The most strings that the table may hold for now. */
  readonly maxStrings: number;
}

export interface WriteLimits {
  readonly quota: Quota;
  readonly rate: RateLimit | undefined;
}

/** The new strings that a limit has refused, or left with no id. */
export interface Refused {
  readonly reason: 'quota' | 'rate';
  readonly strings: number;
}

/** The strings that start with a prefix, or those of the ids from one up to another. */
export type Selection =
  { readonly prefix: Uint8Array } | { readonly fromId: number; readonly toId: number };

/** A write's failure is part of its result, since what it did before stays, and must be logged. */
export interface Staged extends Progress {
  answer: Answer;
  count: number;
  /** Where its next step starts, if it has one. */
  resumeAt: number | undefined;
  failure: Failure | undefined;
  refused?: Refused;
  /** The batch's ids, if it has an answer and the job `wantsIds`. */
  ids?: Uint32Array;
  /** For an import: the entries whose ids have been deleted here. */
  overtaken?: Overtaken[];
}

export interface Entry {
  readonly id: number;
  readonly bytes: Uint8Array;
}

export interface SearchRequest {
  readonly prefix: Uint8Array;
  /** The string to go on after. It is found by its id, unless its bytes are given. */
  readonly after: { readonly id: number; readonly bytes: Uint8Array | undefined } | undefined;
  readonly limit: number;
}

export interface DeleteRequest extends Body {
  /** What a body with no field names holds. */
  readonly by: 'strings' | 'ids';
  /** An import has no limit on a batch. */
  readonly isUnlimited?: boolean;
}

export interface ImportBlock {
  readonly firstLine: number;
  /** Whether it may add entries, as against only check those that are there. */
  readonly mayAdd: boolean;
  body: Uint8Array;
}

export interface StoredBlock {
  readonly offset: number;
  readonly sizeBytes: number;
  readonly crc: number;
}

/** A table's segments, from the first up to the end. */
export type SegmentRange = readonly [first: number, end: number];

interface IdRange {
  readonly firstId: number;
  readonly endId: number;
}

/** For each kind of job on a table: its fields, and its result. */
interface Kinds {
  /** A batch that inserts nothing. */
  find: [
    Body & {
      readonly operation: Operation;
      readonly answersMisses: boolean;
      readonly wantsIds?: boolean;
    },
    Found,
  ];
  intern: [
    Body & Rules & WriteLimits & { readonly createdBefore: number; readonly wantsIds: boolean },
    Staged,
  ];
  import: [ImportBlock & WriteLimits, Staged];
  /** The live ids that a request to delete names, in order and each once, as u32s. */
  select: [DeleteRequest, Uint8Array];
  /** The next of a selection's live ids below `endId`, and where to go on if there may be more: at an id, or after a string. */
  list: [
    {
      readonly selection: Selection;
      readonly endId: number;
      readonly after: number | Uint8Array | undefined;
    },
    { readonly ids: Uint32Array; readonly next: number | Uint8Array | undefined },
  ];
  retire: [{ body: Uint8Array }, void];
  replay: [{ readonly firstId: number; readonly count: number; body: Uint8Array }, void];
  /** Appends the next of another table's ids. The result is the id that it got up to. */
  copy: [{ readonly endId: number; readonly source: TableAddress }, number];
  /** A new table: this one, with those of another in place of a range of its segments. */
  splice: [{ readonly replaced: SegmentRange; readonly copy: TableAddress }, TableAddress];
  /** Some of the ids in the range that stand for no string, and the id that it got up to. */
  retired: [IdRange, { readonly ids: number[]; readonly nextId: number }];
  /** The ids in the range, as a chunk's payload: about a MiB of them. */
  chunk: [IdRange, { readonly answer: Uint8Array; readonly count: number }];
  export: [IdRange, { readonly answer: Uint8Array; readonly count: number }];
  /** The answer is the entries, with commas between. `last` is there if there is a next page. */
  search: [SearchRequest, { readonly answer: Answer; readonly last: Entry | undefined }];
  /** Undefined if the id is retired. */
  describe: [{ readonly id: number; readonly isRaw: boolean }, Answer | undefined];
  /** Writes the next block of the image of one segment, with the ids below `endId`, to an open file. */
  image: [
    {
      readonly segment: number;
      readonly path: Uint8Array;
      readonly endId: number;
      readonly descriptor: number;
      readonly offset: number;
    },
    ImageBlock<StoredBlock>,
  ];
  /** Adds a segment, with no strings yet, for the ids up to `endId`. */
  extend: [{ readonly endId: number; readonly neededBytes: number }, void];
  /** Gives the newest segment its strings, from blocks of an open file. */
  load: [{ readonly descriptor: number; readonly blocks: readonly StoredBlock[] }, void];
  /** Compresses the first of the table's full, durable pages that are still raw. */
  seal: [{ readonly maxPages: number }, void];
  revoke: [unknown, void];
  /** Another table has taken over the segments that it does not still own. The default is all. */
  destroy: [{ readonly owned?: SegmentRange }, void];
}

export type TableJob<Kind extends keyof Kinds = keyof Kinds> = {
  [Each in Kind]: Kinds[Each][0] & { readonly kind: Each; readonly table: TableAddress };
}[Kind];

export type Job =
  | TableJob
  | {
      readonly kind: 'create';
      readonly idLimit: number | undefined;
      readonly secret: Uint8Array;
      readonly firstId?: number;
    };

export type ResultOf<Kind extends Job['kind']> = (Kinds & { create: [Job, TableAddress] })[Kind][1];

export type Reply<Result = unknown> = ({ result: Result } | { failure: Failure }) & {
  /** The room that its answer has claimed, for whoever takes the answer to release. */
  readonly claimedBytes: number;
  /** A body that was moved to the worker, on its way back, so that the job can be run again. */
  body?: Uint8Array;
};

/** Bytes up to this size are copied between threads, and larger ones moved, unless shared. */
const MAX_COPIED_BYTES = 64 * KIB;

export function isMoved(bytes: unknown): bytes is Uint8Array<ArrayBuffer> {
  if (!(bytes instanceof Uint8Array)) return false;
  return bytes.length > MAX_COPIED_BYTES && !(bytes.buffer instanceof SharedArrayBuffer);
}

export function movedBuffers(values: readonly unknown[]): ArrayBuffer[] {
  return values.filter(isMoved).map((bytes) => bytes.buffer);
}

/** A trap or a failed assertion is no failure of one job: the table may be in any state, so the store halts. */
export function toFailure(error: unknown): Failure {
  if (
    [WebAssembly.RuntimeError, AllocatorFault, AssertionError].some((kind) => error instanceof kind)
  )
    throw error;
  const plain = { index: undefined, stack: undefined };
  if (error instanceof InterndError) {
    return { ...plain, code: error.code, message: error.message, index: error.index };
  }
  if (error instanceof NoAddressSpaceError)
    return { ...plain, code: 'OUT_OF_MEMORY', message: error.message };
  if (error instanceof OutOfMemoryError) {
    const message =
      'The heap is full. Known strings still work. Send a smaller batch, delete and compact, drop a namespace, or restart with more --memory.';
    return { ...plain, code: 'OUT_OF_MEMORY', message };
  }
  const stack = error instanceof Error ? error.stack : undefined;
  return { ...plain, code: 'INTERNAL_ERROR', message: String(error), stack };
}

export function errorOf({ code, message, index, stack, retryAfterSeconds }: Failure): InterndError {
  return Object.assign(
    new InterndError(code, message, index, retryAfterSeconds),
    stack && { stack },
  );
}
