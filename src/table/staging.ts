/* Batches of writes. The ids that they give stay invisible until the caller makes them durable. */
import { MIB } from '../allocators/primitives/heap.js';
import { NONE } from './wasm/contract.js';
import { unsigned } from './wasm/exports.js';
import { InterndError } from '../wire/errors.js';
import type { Quota } from '../wire/wire.js';
import { freeRoom, isLimited, quotaExceeded, reserve } from './quota.js';
import { findAll } from './reading.js';
import { ALL_IDS, ANY_ROOM, type Table } from './table.js';

/** If most of a run's first keys are new, the rest are not looked up before the lock. */
const SAMPLE_KEYS = 32;

/** A step of a batch ends once it has added this much. */
const STEP_STRINGS = 250_000;
const STEP_BYTES = 8 * MIB;

/** What a batch has done so far. It is kept up to date, since a batch may throw part way. */
export interface Progress {
  created: number;
  /** The first id that it gave. */
  firstId: number;
  /** Keys that were left without an id. */
  misses: number;
  /** The durable count at which all that the batch saw or gave may be shown. */
  needsDurable: number;
}

export type OnQuota = 'error' | 'null';

export interface Rules {
  readonly quota: Quota;
  readonly onQuota: OnQuota;
  /** The keys before this index got their ids in earlier steps. */
  readonly from: number;
  /** Whether to stop after one step, where no quota needs the batch to be whole. */
  readonly isStep: boolean;
}

export function noProgress(): Progress {
  return { created: 0, firstId: Infinity, misses: 0, needsDurable: 0 };
}

export function stage(table: Table, progress: Progress, write: () => void): void {
  table.withLock(() => {
    const before = table.count;
    try {
      write();
    } finally {
      progress.needsDurable = table.count;
      progress.created += progress.needsDurable - before;
      if (progress.created > 0) progress.firstId = Math.min(progress.firstId, before);
    }
  });
}

/** Hashes a run, gives it what ids are worth finding with no lock, and says if any may be new. */
function lookAhead(table: Table, first: number, end: number): boolean {
  const rest = Math.min(end, first + SAMPLE_KEYS);
  table.hash(first, end);
  const misses = table.find(first, rest, table.durable);
  if (misses > SAMPLE_KEYS / 2) return true;
  return misses + (rest < end ? table.find(rest, end, table.durable) : 0) > 0;
}

/** Interns what fits, a run at a time. Returns where it stopped. */
function internRuns(
  table: Table,
  rules: Rules,
  from: number,
  to: number,
  progress: Progress,
): number {
  const { kernel } = table;
  const { call, keys } = kernel;
  const isStep = rules.isStep && !isLimited(rules.quota);
  let stepBytes = 0;
  for (let first = from; first < to;) {
    if (isStep && (progress.created >= STEP_STRINGS || stepBytes >= STEP_BYTES)) return first;
    const end = kernel.runEnd(first, to);
    if (lookAhead(table, first, end)) {
      stage(table, progress, () => table.intern(first, end, () => freeRoom(table, rules.quota)));
      if (isLimited(rules.quota)) progress.misses += call.countMisses(keys.pointer, first, end);
      if (isStep) stepBytes += call.totalLength(keys.pointer, first, end);
    }
    first = end;
  }
  return to;
}

function internWhole(table: Table, quota: Quota, progress: Progress): void {
  const { kernel, reserved } = table;
  const count = kernel.keyCount;
  if (findAll(table, table.durable, true) === 0) return;
  let { strings, bytes } = reserve(table, quota);
  const release = (releasedStrings: number, releasedBytes: number): void => {
    reserved.add(-releasedBytes, -releasedStrings);
    strings -= releasedStrings;
    bytes -= releasedBytes;
  };
  try {
    for (let first = 0; first < count;) {
      const end = kernel.runEnd(first, count);
      stage(table, progress, () => {
        const before = { strings: table.strings, bytes: table.stringBytes };
        table.intern(first, end, () => ANY_ROOM);
        release(table.strings - before.strings, table.stringBytes - before.bytes);
      });
      first = end;
    }
  } finally {
    table.withLock(() => release(strings, bytes));
  }
}

/** Gives every key its id, left to right. After a step, returns the index to go on from. */
export function intern(table: Table, rules: Rules, progress: Progress): number | undefined {
  if (isLimited(rules.quota) && rules.onQuota === 'error') {
    internWhole(table, rules.quota, progress);
    return undefined;
  }
  const count = table.kernel.keyCount;
  const stop = internRuns(table, rules, rules.from, count, progress);
  if (stop < count) return stop;
  internRuns(table, { ...rules, isStep: false }, 0, rules.from, progress);
  return undefined;
}

/** Adds keys that a log or another table holds, and so are new. Needs the writer lock. */
export function append(table: Table, first: number, end: number): void {
  table.hash(first, end);
  for (let at = first, stop; at < end; at = stop) {
    stop = table.append(at, end, () => ANY_ROOM);
    if (stop > at) continue;
    throw new Error(
      `The string of id ${table.count} has an earlier id too. Run internd repair (see docs/backup.md).`,
    );
  }
}

/** An entry of an import whose id has been deleted here. It is right only if a later line deletes it too. */
export interface Overtaken {
  readonly id: number;
  readonly index: number;
}

interface ImportRules {
  readonly quota: Quota;
  readonly mayAdd: boolean;
}

export function importConflict(problem: string, index: number): InterndError {
  const remedy = 'Import into an empty namespace, or one that holds the start of the same export.';
  return new InterndError('IMPORT_CONFLICT', `${problem} ${remedy}`, index);
}

/** Why the entry at `index` can't have its id; or nothing, if that is retired here. */
function refusalOf(
  table: Table,
  index: number,
  quota: Quota,
  overtaken: Overtaken[],
): InterndError | undefined {
  const { call, keys, ids } = table.kernel;
  const id = ids.words[index];
  const actual = call.keyId(keys.pointer, index);
  const isHole = call.keyLength(keys.pointer, index) === NONE;
  const isLive = id < table.count && table.stringOf(id)?.isLive === true;
  if (id < table.count && !isLive) {
    if (!isHole) overtaken.push({ id, index });
    return undefined;
  }
  let problem: string;
  if (id > table.count) problem = `Id ${id} leaves a gap: the next id here is ${table.count}.`;
  else if (actual !== NONE)
    problem = `The string of id ${id} already has id ${unsigned(actual)} here.`;
  else if (id === table.count) return quotaExceeded(quota, index);
  else if (isHole)
    problem = `Id ${id} is retired in the export, and still stands for a string here.`;
  else problem = `Id ${id} already stands for another string here.`;
  return importConflict(problem, index);
}

function assignRun(
  table: Table,
  first: number,
  end: number,
  { quota, mayAdd }: ImportRules,
  overtaken: Overtaken[],
): void {
  const { call, keys, ids } = table.kernel;
  table.find(first, end, ALL_IDS);
  for (let at = first; (at = call.skipSettled(keys.pointer, ids.pointer, at, end)) < end;) {
    const runEnd = call.newRunEnd(keys.pointer, ids.pointer, at, end, table.count);
    const isAdded = runEnd > at && mayAdd && overtaken.length === 0;
    const stop = isAdded ? table.append(at, runEnd, () => freeRoom(table, quota)) : at;
    if (stop > at) {
      // An entry may repeat one that has just gone in.
      if (stop < end) table.find(stop, end, ALL_IDS);
      at = stop;
      continue;
    }
    const refusal = refusalOf(table, at++, quota, overtaken);
    if (refusal) throw refusal;
  }
}

/**
 * Gives each key the id that stands beside it in the kernel's ids, as an import does. Keys that
 * have theirs already are skipped. It stops at the first conflict, and keeps what came before.
 */
export function assign(
  table: Table,
  rules: ImportRules,
  progress: Progress,
  overtaken: Overtaken[],
): void {
  const { kernel } = table;
  for (let first = 0, count = kernel.keyCount; first < count;) {
    const end = kernel.runEnd(first, count);
    table.hash(first, end);
    stage(table, progress, () => assignRun(table, first, end, rules, overtaken));
    first = end;
  }
}
