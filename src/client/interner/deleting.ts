/* Checks what `delete` was given, and sends it. */
import { isBytes } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import { Batcher } from './batcher.js';
import { decodeIds, encodeIds, encodeValues, frameWeight, toBytes } from './framing.js';
import { ID_BYTES, takeId, takeValue } from './loaders.js';
import type { Selection, Session } from './session.js';
import type { StringId, Value } from './types.js';

function isBound(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** Any other field is refused, since it may be a `dryRun` in the wrong place. */
function takeSelection(input: object): Selection {
  const { prefix, fromId, toId } = input as Record<string, unknown>;
  const fields = Object.values(input).filter((value) => value !== undefined).length;
  if (fields === 1 && prefix !== undefined) return { prefix: toBytes(takeValue(prefix, 0)) };
  if (fields === 2 && isBound(fromId) && isBound(toId)) return { fromId, toId };
  throw new InterndError(
    'INVALID_REQUEST',
    'delete takes values, ids, { prefix }, or { fromId, toId } with whole numbers. Options go in its second argument.',
  );
}

/** The ids of those values that have one, straight from the store. */
async function idsOf(session: Session, values: Value[], maxBatch: number): Promise<StringId[]> {
  const send = async (part: Value[]): Promise<(StringId | null)[]> =>
    decodeIds((await session.batch('lookup', 'frames', encodeValues(part))).body, part.length);
  const batcher = new Batcher({ maxBatch, concurrency: 1, weigh: frameWeight, send });
  return (await batcher.addMany(values)).filter((id) => id !== null);
}

/** Returns how many strings were there. */
export async function deleteFrom(
  session: Session,
  input: unknown,
  isDryRun: boolean,
  maxBatch: number,
): Promise<number> {
  if (typeof input === 'object' && input !== null && !Array.isArray(input) && !isBytes(input))
    return session.delete(takeSelection(input), isDryRun);

  async function sendAll<In>(
    items: In[],
    by: 'strings' | 'ids',
    encode: (part: In[]) => Buffer,
    weigh: (item: In) => number,
  ): Promise<number> {
    let deleted = 0;
    const send = async (part: In[]): Promise<In[]> => {
      deleted += await session.delete({ by, body: encode(part) }, isDryRun);
      return part;
    };
    await new Batcher({ maxBatch, concurrency: 1, weigh, send }).addMany(items);
    return deleted;
  }

  const given: readonly unknown[] = Array.isArray(input) ? input : [input];
  const values = typeof given[0] === 'number' ? undefined : Array.from(given, takeValue);
  if (values && !isDryRun) return sendAll(values, 'strings', encodeValues, frameWeight);
  const ids = values ? await idsOf(session, values, maxBatch) : Array.from(given, takeId);
  // A dry run would count a string again in each request that names it.
  const sent = isDryRun ? Array.from(withoutRepeats(ids)) : ids;
  return sendAll(sent, 'ids', encodeIds, () => ID_BYTES);
}

function withoutRepeats(ids: readonly number[]): Uint32Array {
  return Uint32Array.from(ids)
    .sort()
    .filter((id, index, sorted) => id !== sorted[index - 1]);
}
