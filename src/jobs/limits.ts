/* A write under a quota and a limit on its rate. The table knows only of quotas, so it is given the tighter of the two. */
import { findAll } from '../table/reading.js';
import { quotaExceeded } from '../table/quota.js';
import type { Room } from '../table/segment.js';
import { ALL_IDS, type Table } from '../table/table.js';
import { InterndError } from '../wire/errors.js';
import type { Quota } from '../wire/wire.js';
import type { Refused, WriteLimits } from './jobs.js';

/** All that is known of a write that stopped at the first string with no room. */
export const ONE_STRING: Room = { strings: 1, bytes: 0 };

export function tighterQuota({ quota, rate }: WriteLimits): Quota {
  if (!rate) return quota;
  return {
    maxStrings: Math.min(rate.maxStrings, quota.maxStrings ?? Infinity),
    maxBytes: quota.maxBytes,
  };
}

/** The batch's strings that are not in the table, each counted once. */
export function newStringsOf(table: Table): Room {
  const { call, keys, spare } = table.kernel;
  call.countNew(keys.pointer, findAll(table, ALL_IDS), spare.pointer, Infinity, Infinity);
  return { strings: call.countedStrings(), bytes: call.countedBytes() };
}

/** Which limit has left no room for the strings. The quota comes first, since waiting would not help. */
export function reasonFor(
  table: Table,
  { quota, rate }: WriteLimits,
  needed: Room,
): Refused['reason'] {
  const strings = table.strings + table.reserved.blocks + needed.strings;
  const isOverQuota =
    strings > (quota.maxStrings ?? Infinity) ||
    table.stringBytes + needed.bytes > (quota.maxBytes ?? Infinity);
  return rate && !isOverQuota && strings > rate.maxStrings ? 'rate' : 'quota';
}

export function refusalOf(
  { quota, rate }: WriteLimits,
  { reason, strings }: Refused,
  index: number | undefined,
): InterndError {
  if (!rate || reason === 'quota') return quotaExceeded(quota, index);
  const limit = `the namespace's limit of ${rate.perMinute} new strings a minute`;
  const problem =
    strings > rate.perMinute
      ? `The batch has ${strings} new strings, and so can never fit ${limit}. Send smaller batches, raise the limit,`
      : `The new strings would go past ${limit}. Try again later,`;
  return new InterndError(
    'RATE_LIMITED',
    `${problem} or intern with ?onQuota=null to get null for those that do not fit.`,
    index,
  );
}
