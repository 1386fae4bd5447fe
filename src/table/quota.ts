/*
 * A batch fits a quota whole, or is refused whole. So it counts its new strings first, and reserves
 * their room; it can then insert them a run at a time, while other writers take what room is left.
 */
import { NONE } from './wasm/contract.js';
import { RUN_KEYS } from './wasm/kernel.js';
import { sleepFor } from '../allocators/primitives/mutex.js';
import { InterndError } from '../wire/errors.js';
import type { Quota } from '../wire/wire.js';
import { findAll } from './reading.js';
import type { Room } from './segment.js';
import { ALL_IDS, type Table } from './table.js';

/** A large batch counts with no lock. If others keep changing the answer, it counts under it. */
const UNLOCKED_TRIES = 2;
const RESERVATION_POLL_MS = 1;

export function isLimited(quota: Quota): boolean {
  return quota.maxStrings !== null || quota.maxBytes !== null;
}

function roomIn(table: Table, quota: Quota): Room {
  return {
    strings: quota.maxStrings === null ? Infinity : quota.maxStrings - table.strings,
    bytes: quota.maxBytes === null ? Infinity : quota.maxBytes - table.stringBytes,
  };
}

/** What is neither used nor reserved. Needs the writer lock. */
export function freeRoom(table: Table, quota: Quota): Room {
  const { strings, bytes } = roomIn(table, quota);
  return { strings: strings - table.reserved.blocks, bytes: bytes - table.reserved.bytes };
}

export function quotaExceeded(quota: Quota, index?: number): InterndError {
  const limits = [
    quota.maxStrings === null ? [] : `${quota.maxStrings} strings`,
    quota.maxBytes === null ? [] : `${quota.maxBytes} bytes`,
  ].flat();
  return new InterndError(
    'QUOTA_EXCEEDED',
    `The new strings would take the namespace past its quota of ${limits.join(' and ')}. Raise the quota, or intern with ?onQuota=null to get null for them.`,
    index,
  );
}

/**
 * The batch's new strings, each counted once. A refusal holds even with no lock: the room is taken
 * before the lookups, and the table only grows while a batch runs.
 */
function countNew(table: Table, quota: Quota): Room {
  const { call, keys, spare } = table.kernel;
  const { strings, bytes } = roomIn(table, quota);
  const index = call.countNew(keys.pointer, findAll(table, ALL_IDS), spare.pointer, strings, bytes);
  if (index !== NONE) throw quotaExceeded(quota, index);
  return { strings: call.countedStrings(), bytes: call.countedBytes() };
}

/** Reserves room for all the new keys, or throws. The table is not touched either way. */
export function reserve(table: Table, quota: Quota): Room {
  for (let tries = 0; ; tries++) {
    const isUnlocked = table.kernel.keyCount > RUN_KEYS && tries < UNLOCKED_TRIES;
    const counted = isUnlocked ? countNew(table, quota) : undefined;
    const granted = table.withLock(() => {
      const needed = counted ?? countNew(table, quota);
      const free = freeRoom(table, quota);
      const fits = needed.strings <= free.strings && needed.bytes <= free.bytes;
      if (!fits && needed.strings > 0) return undefined;
      table.reserved.add(needed.bytes, needed.strings);
      return needed;
    });
    if (granted) return granted;
    // The room may be reserved for some of the same strings, so only its use can tell.
    while (table.reserved.blocks > 0) sleepFor(RESERVATION_POLL_MS);
  }
}
