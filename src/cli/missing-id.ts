/* Keeps `encode --missing ID` from silently sharing its id with a string that the run interns. */
import type { Connection } from '../client/interner/session.js';
import type { Mapper } from '../formats/table.js';
import { isCode } from '../wire/errors.js';
import { WORD_BYTES } from '../wire/frames.js';
import { MISSING } from '../wire/wire.js';
import type { CommandPlan } from './column-flags.js';

/** `request` is in the binary format. Missing values are not counted. */
function countStrings(request: Buffer): number {
  let count = 0;
  for (let at = 0; at < request.length; at += WORD_BYTES) {
    const length = request.readUInt32LE(at);
    if (length === MISSING) continue;
    at += length;
    count++;
  }
  return count;
}

/** In a dry run, the store or the namespace may not exist yet. */
async function nextIdOf(connection: Connection | undefined, namespace: string): Promise<number> {
  try {
    return (await connection?.info(namespace))?.strings ?? 0;
  } catch (error) {
    if (isCode(error, 'UNKNOWN_NAMESPACE')) return 0;
    throw error;
  }
}

/**
 * Warns before the first request that could give a new string the id of --missing. An id that the
 * namespace has given already is taken for the user's placeholder, and one out of reach is safe.
 */
export async function guardingMissingId(
  mapper: Mapper,
  connection: Connection | undefined,
  { operation, missingId, namespaces, warn }: CommandPlan,
): Promise<Mapper> {
  if (operation !== 'intern' || missingId === undefined) return mapper;
  /** For each group, how many more strings can be sent before one could get the id. */
  const room: number[] = [];
  for (const name of namespaces) {
    const nextId = await nextIdOf(connection, name);
    room.push(missingId < nextId ? Infinity : missingId - nextId);
  }
  return {
    takesEmpty: mapper.takesEmpty,
    async map(group, request) {
      if (room[group] < Infinity) room[group] -= countStrings(request);
      if (room[group] < 0) {
        warn(
          `The namespace "${namespaces[group]}" has not given the id ${missingId} yet, so a new string may get it, and look like a missing value. Intern a placeholder such as <missing> first, and pass its id to --missing.`,
        );
        room[group] = Infinity;
      }
      return mapper.map(group, request);
    },
    resolve: (group, ids) => mapper.resolve(group, ids),
    originOf: (group) => mapper.originOf(group),
  };
}
