/* The three calls that go in batches, within one session: how each checks, caches and sends its items. */

import { isBytes } from '../../wire/bytes.js';
import { atIndex, InterndError } from '../../wire/errors.js';
import { decodeStrings } from '../../wire/frames.js';
import { MAX_ID } from '../../wire/wire.js';
import { now } from './answer-cache.js';
import { Batcher } from './batcher.js';
import { decodeIds, encodeIds, encodeValues, frameWeight, toValue } from './framing.js';
import type { Session } from './session.js';
import type { StringId, Value } from './types.js';

const REQUESTS_IN_FLIGHT = 4;
export const ID_BYTES = 4;

export interface Loader<In, Out> {
  readonly session: Session;
  /** Checks an item, and returns it in a form that its caller can't change. */
  readonly take: (item: unknown, index: number) => In;
  readonly cached: (item: In) => Out | undefined;
  readonly batcher: Batcher<In, Out>;
}

export function takeValue(item: unknown, index: number): Value {
  if (typeof item === 'string') return item;
  if (isBytes(item)) return new Uint8Array(item);
  const message = `A value is a string or a Uint8Array, not ${item === null ? 'null' : typeof item}.`;
  throw new InterndError('INVALID_REQUEST', message, index);
}

export function takeId(item: unknown, index: number): StringId {
  if (typeof item === 'number' && Number.isInteger(item) && item >= 0 && item <= MAX_ID)
    return item as StringId;
  throw new InterndError('INVALID_REQUEST', `An id is a whole number from 0 to ${MAX_ID}.`, index);
}

export function idLoader(
  session: Session,
  operation: 'intern' | 'lookup',
  maxBatch: number,
): Loader<Value, StringId | null> {
  const send = async (values: Value[]): Promise<(StringId | null)[]> => {
    const sent = session.cache && now();
    const reply = await session.batch(operation, 'frames', encodeValues(values));
    const ids = decodeIds(reply.body, values.length);
    if (sent) session.cache?.remember(reply, operation, sent, ids, values);
    return ids;
  };
  const areStored = async (values: Value[]): Promise<boolean[]> => {
    const reply = await session.batch('lookup', 'frames', encodeValues(values));
    return decodeIds(reply.body, values.length).map((id) => id !== null);
  };
  return {
    session,
    take: takeValue,
    cached: (value) =>
      typeof value === 'string' ? session.cache?.answers.idOf(value, operation) : undefined,
    batcher: new Batcher({
      maxBatch,
      concurrency: REQUESTS_IN_FLIGHT,
      weigh: frameWeight,
      send,
      areStored: operation === 'intern' ? areStored : undefined,
    }),
  };
}

export function valueLoader(session: Session, maxBatch: number): Loader<StringId, Value | null> {
  const send = async (ids: StringId[]): Promise<(Value | null)[]> => {
    const sent = session.cache && now();
    const reply = await session.batch('resolve', 'frames', encodeIds(ids));
    const values = decodeStrings(reply.body, ids.length).map((bytes) => bytes && toValue(bytes));
    if (sent) session.cache?.remember(reply, 'resolve', sent, ids, values);
    return values;
  };
  return {
    session,
    take: takeId,
    cached: (id) => session.cache?.answers.stringOf(id),
    batcher: new Batcher({
      maxBatch,
      concurrency: REQUESTS_IN_FLIGHT,
      weigh: () => ID_BYTES,
      send,
    }),
  };
}

export function callOne<In, Out>(
  loader: Loader<In, Out>,
  input: unknown,
  onError: (error: unknown) => Error,
): Promise<Out> {
  return new Promise((resolve, reject) => {
    const item = loader.take(input, 0);
    const cached = loader.cached(item);
    if (cached !== undefined) return resolve(cached);
    loader.batcher.addOne(
      item,
      (results) => resolve(results[0]),
      (error) => reject(onError(error)),
    );
  });
}

export async function callMany<In, Out>(
  loader: Loader<In, Out>,
  input: readonly unknown[],
): Promise<Out[]> {
  const { session } = loader;
  const items = Array.from(input, loader.take);
  const { cache } = session;
  if (!cache) return loader.batcher.addMany(items).finally(() => session.check());
  const { deleted } = cache;
  const results = items.map(loader.cached) as Out[];
  const fetch = async (indexes: number[]): Promise<void> => {
    const fetched = await loader.batcher
      .addMany(indexes.map((index) => items[index]))
      .catch((error: unknown) => {
        throw atIndex(error, (at) => indexes[at]);
      });
    indexes.forEach((index, at) => (results[index] = fetched[at]));
  };
  const hits: number[] = [];
  const misses: number[] = [];
  results.forEach((result, index) => (result === undefined ? misses : hits).push(index));
  await fetch(misses);
  // The answers may have told of a delete that the cache did not know of.
  if (cache.deleted > deleted) await fetch(hits);
  // Under expiry, a hit may have grown too old while the misses were fetched.
  else if (cache.answers.expires && misses.length > 0)
    await fetch(hits.filter((index) => loader.cached(items[index]) === undefined));
  session.check();
  return results;
}
